import numpy as np
import pytest

from clampkit.core import InputError
from support import network
from support.oracles import DT, PINNED, assert_close, bumps, impose, integrate

PRE, POST = [10, 30, 72, 100], [18, 26, 72, 90, 95]


def square_spikes(times, top=20):
    return lambda t: np.where(np.any([(t > time - DT / 2) & (t < time + 2) for time in times], axis=0), top, -60)


def weight(simulator, rule, pre=None, post=None, edits=(), **synapse):
    synapses = {"s": {"type": "chemical", "pre": "b", "post": "a", "plasticity": rule} | synapse}
    voltages = {"a": post or square_spikes(POST), "b": pre or square_spikes(PRE)}
    t, traces = impose(simulator, voltages, ["*"], None, synapses, edits=list(edits))
    assert traces.units["synapses/s/g"] == "nS"
    return t, traces["synapses/s/g"]


def raw_change(t, pre=PRE, history=1, shift=0, q=1, a_plus=0.04, a_minus=0.02):
    def curve(d):
        x = d / 15 if d > 0 else -d / 30
        return 0 if d == 0 else (a_plus if d > 0 else -a_minus) * x**q * np.exp(-x)

    changes = [(new, new - old) for new in POST for old in [time for time in pre if time <= new][-history:]]
    changes += [(new, old - new) for new in pre for old in [time for time in POST if time < new][-history:]]
    return sum(curve(d - shift) * (t > when - DT / 2) for when, d in changes)


@pytest.mark.parametrize(("history", "shift", "q"), [(1, 0, 1), (3, 10, 0.5), (50, 0, 0)])
def test_the_additive_curve(simulator, history, shift, q):
    t, g = weight(simulator, {"type": "stdp", "bounded": False, "History": history, "Shift": shift, "q": q})
    assert_close(g - 10, raw_change(t, PRE, history, shift, q), 1e-9)


def test_the_tanh_bound_starts_from_the_synapses_own_g(simulator):
    t, g = weight(simulator, {"type": "stdp", "a_plus": 30, "a_minus": 9, "g_max": 14, "g_mid": 3, "g_slope": 8})
    raw = 3 + 8 * np.arctanh(2 * 10 / 14 - 1) + raw_change(t, a_plus=30, a_minus=9)
    assert_close(g, 7 * (1 + np.tanh((raw - 3) / 8)), 1e-9)


def test_spikes_that_never_reach_the_threshold_are_found_by_slope(simulator):
    low = {"pre": square_spikes(PRE, -30), "post": square_spikes(POST, -30)}
    assert np.all(weight(simulator, {"type": "stdp"}, **low)[1] == 10)
    t, g = weight(simulator, {"type": "stdp", "bounded": False, "detect": "slope"}, **low)
    assert_close(g - 10, raw_change(t), 1e-9)


def test_the_spikes_that_the_rule_has_seen_can_be_recorded(simulator):
    synapses = {"s": {"type": "chemical", "pre": "b", "post": "a", "plasticity": {"type": "stdp"}}}
    counts = ["synapses.s.plasticity.pre_count", "synapses.s.plasticity.post_count"]
    t, traces = impose(simulator, {"a": square_spikes(POST), "b": square_spikes(PRE)}, counts, None, synapses)
    for name, times in zip(counts, (PRE, POST), strict=True):
        assert t[1:][np.diff(traces[name.replace(".", "/")]) == 1] == pytest.approx(times)


def test_a_smooth_spike_counts_once_by_slope(simulator):
    rule = {"type": "stdp", "bounded": False, "detect": "slope", "history": 20}
    _, g = weight(simulator, rule, bumps(20), bumps(35))
    assert g[-1] - 10 == pytest.approx(0.04 / np.e)


def test_an_event_driven_synapse_learns_from_its_delayed_events(simulator):
    t, g = weight(simulator, {"type": "stdp", "bounded": False}, type="alpha", times=[1, 50], delay=3)
    assert_close(g - 10, raw_change(t, sorted(time + 3 for time in [1, 50, *PRE])), 1e-9)


def test_setting_g_and_switching_learning_off_in_mid_run(simulator):
    edits = [(50, "synapses.s.tau", 3), (60, "synapses.s.g", 10), (93, "synapses.s.plasticity.on", False)]
    t, g = weight(simulator, {"type": "stdp", "bounded": False}, edits=edits)
    learned = raw_change(np.minimum(t, 93))
    assert_close(g - 10, learned - raw_change(60) * (t > 60 - DT / 2), 1e-9)


def test_the_current_uses_the_learned_weight_and_a_restart_forgets_it(simulator):
    cells = {name: {"type": "spike-generator", "times": [time], "period": 50} for name, time in (("b", 10), ("a", 25))}
    synapses = {"s": {"type": "chemical", "pre": "b", "post": "a", "plasticity": {"type": "stdp", "a_plus": 3}}}
    record = ["a", "synapses.s.G", "synapses.s.S"]
    first, second = simulator.run(network(cells, 500, synapses, record, settings={"repeats": 2})).episodes
    assert first["synapses/s/G"] == pytest.approx(first["synapses/s/g"] * first["synapses/s/S"])
    assert first["synapses/s/g"][-1] > 15
    assert np.array_equal(first["synapses/s/g"], second["synapses/s/g"])


def test_the_ode_rule_against_scipy(simulator):
    pre, post = bumps(20, 70), bumps(28, 60)
    t, g = weight(simulator, {"type": "abarbanel", "gamma": 0.01}, pre, post)

    def derivative(time, y):
        p, d, _ = y
        drive_p, drive_d = (np.clip((v(time) + 20) / 40, 0, 1) for v in (pre, post))
        return [drive_p - 0.1 * p, drive_d - 0.035 * d, 0.01 * (p * d**4 - d * p**4)]

    assert_close(g - 10, 10 * np.tanh(integrate(derivative, [0, 0, 0], t + DT / 2)[2] / 10))


def test_the_ode_rule_against_the_closed_form_for_impulses(simulator):
    def impulse(time):
        return lambda t: np.where(np.abs(t - time) < DT / 2, 100, -60)

    _, g = weight(simulator, {"type": "abarbanel", "gamma": DT**-5, "bounded": False}, impulse(1), impulse(6))
    expected = np.exp(-0.1 * 5) / (0.1 + 4 * 0.035) - np.exp(-4 * 0.1 * 5) / (0.035 + 4 * 0.1)
    assert g[-1] - 10 == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("synapse", "complaint"),
    [
        ({"plasticity": {"type": "stdp", "g_max": 0.02}}, r"g \(10 nS\) must lie above 0 and below g_max"),
        ({"plasticity": {"type": "abarbanel", "beta_p": -20}}, "beta_p: must be greater than 0"),
        ({"plasticity": {"type": "abarbanel", "low_d": 25, "high_d": 25}}, "low_d: must lie below high_d"),
        ({"plasticity": "abarbanel", "pre": None}, "needs a presynaptic voltage"),
    ],
)
def test_unusable_settings_are_refused(simulator, synapse, complaint):
    with pytest.raises(InputError, match=complaint):
        simulator.start(network({"a": PINNED}, 1, {"s": {"type": "alpha", "pre": "a", "post": "a"} | synapse}))


def test_a_longer_history_keeps_the_learned_weight(simulator):
    t, g = weight(simulator, {"type": "stdp", "bounded": False}, edits=[(110, "synapses.s.plasticity.history", 50)])
    assert_close(g - 10, raw_change(t), 1e-9)
