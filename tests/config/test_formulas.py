import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clampkit.core import InputError
from clampkit.core.model.formula import Formula
from clampkit.core.model.tables import tabulate


def test_arithmetic_follows_the_usual_rules():
    assert Formula("-2^2 + 3 * V / 2 + max(V, 10)")(V=4.0) == -4 + 6 + 10
    assert Formula("150 if V < -80 else 50")(V=np.array([-81, -80])).tolist() == [150, 50]


@pytest.mark.parametrize("text", ["__import__('os')", "V.real", "[V]", "lambda: 1", "'a'", "exp(x=V)", "V; V"])
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError):
        Formula(text)


def test_an_unknown_name_gets_a_caret_and_a_suggestion():
    with pytest.raises(InputError) as caught:
        Formula("1 + exp(v)")
    assert str(caught.value).splitlines() == ["unknown name 'v'. Did you mean 'V'?", "    1 + exp(v)", "            ^"]


def test_limits_on_size_and_depth():
    with pytest.raises(InputError, match="nests more than"):
        Formula("-" * 150 + "V")
    with pytest.raises(InputError, match="characters long"):
        Formula("V+" * 2000 + "V")
    assert Formula("9^9^9^9")(V=0.0) == np.inf


@pytest.mark.parametrize("text", ["0.1 * (V + 40) / (1 - exp(-(V + 40) / 10))", "(0.1*V + 4) / (1 - exp(-V/10 - 4))"])
def test_zero_over_zero_takes_its_limit(text):
    assert tabulate(text, np.array([-40.0, -40 + 1e-14])) == pytest.approx([1, 1], abs=1e-8)


@pytest.mark.parametrize("text", ["1 / (V + 40)", "1 / (V + 40)^2", "sqrt(-V - 41)"])
def test_a_pole_is_refused_with_its_voltage(text):
    with pytest.raises(InputError, match=r"not finite .* at V = -40"):
        tabulate(text)


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.lists(st.sampled_from([*"V+-*/^(),.<", "exp", "min", "1", "2.5", " if ", " else "]), max_size=10))
def test_any_text_gives_numbers_or_an_input_error(tokens):
    try:
        values = Formula("".join(tokens))(V=np.arange(3.0))
    except InputError:
        return
    assert (values.shape, values.dtype) == ((3,), np.float64)
