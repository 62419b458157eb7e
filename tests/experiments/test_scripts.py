import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from clampkit.core import InputError, Session
from clampkit.modules.experiments.script import read_script
from support import SHARED, driven, needs_shared, network, on_channel
from support.oracles import PINNED

HH = {"type": "stdpc-hh", "p": 0, "q": 0, "g": 1, "reversal": 10}
CELLS = {
    "a": driven(PINNED, 0) | {"currents": {"hh": HH}},
    "b": PINNED,
    "spg": {"type": "spike-generator", "trigger_cell": "a", "triggered": False},
}
SYNAPSES = {
    "chem": {"type": "chemical", "pre": "spg", "post": "b", "on": False, "plasticity": "stdp"},
    "gap": {"type": "gap-junction", "pre": "a", "post": "b"},
}


def run_script(simulator, text, duration=10, **more):
    Path("s.txt").write_text(text, "utf-8")
    return simulator.run(network(CELLS, duration, SYNAPSES, settings={"script": Path("s.txt").resolve()} | more))


def test_each_change_lands_on_its_sample_and_is_logged(simulator):
    run = run_script(
        simulator, "0.00215 HH_0_Gmax 3\n0.001 cells.a.electrodes.dc.amplitude 0.005 nA\n0.004 HH 0 Er -1\n"
    )
    assert run.episodes[0]["a/I"].tolist() == [10] * 20 + [15] * 23 + [35] * 37 + [2] * 120
    assert [(line.sample, line.path, line.value) for line in run.log] == [
        (20, "cells.a.electrodes.dc.amplitude", "5.0 pA"),
        (43, "cells.a.currents.hh.g", "3.0 nS"),
        (80, "cells.a.currents.hh.reversal", "-1.0 mV"),
    ]


@needs_shared
def test_every_name_in_the_stdpc_manual_changes_a_parameter_of_its_own(simulator):
    manual = (SHARED / "manuals" / "stdpc.txt").read_text(errors="replace")
    listed = manual[manual.index("Elec i rectifying") : manual.index("learning on\n") + 11].splitlines()
    names = [name.replace("Elec i", "Elec 1").replace(" i ", " 0 ") for name in listed if len(name) > 1]
    values = {"Tau 0": 900, "period": 400, "channel": 0, "Cell#": 0}
    lines = [f"0.001 {name} {next((v for end, v in values.items() if name.endswith(end)), 1)}" for name in names]
    assert len(names) == 55
    assert len({line.path for line in run_script(simulator, "\n".join(lines)).log}) == 55


def test_a_current_moves_to_the_other_cell(simulator):
    script = "0.001 HH_0_Gmax 2\n0.002 HH_0_Cell# 1\n0.003 HH_0_on 0\n0.004 HH_0_on 1\n0.005 HH_0_Cell# 0\n"
    traces = run_script(simulator, script, 6).episodes[0]
    assert traces["a/I"][::20].tolist() == [10, 20, 0, 0, 0, 20]
    assert traces["b/I"][::20].tolist() == [0, 0, 20, 0, 20, 0]


def test_a_synapse_is_rewired_and_units_can_be_stated(simulator):
    script = "0.001 Elec_1_presyn_channel SPG\n0.002 Elec_1_G_s 2e-9\n0.003 Rest_pot -0.06\n"
    traces = run_script(simulator, script, 4, script_units={"conductance": "S", "voltage": "V"}).episodes[0]
    assert traces["b/I"][::20] == pytest.approx([0, -500, -100, -120])


@pytest.mark.parametrize(("go_on", "second"), [(False, 10), (True, 30)])
def test_repeats_start_from_the_files_values_unless_they_go_on(simulator, go_on, second):
    run = run_script(simulator, "0.001 HH_0_Gmax 3", 2, repeats=2, initialize_to_last_point=go_on)
    assert run.episodes[1]["a/I"][[0, 20]].tolist() == [second, 30]


def test_times_count_from_the_start_of_clamping():
    Path("s.txt").write_text("0.001 cells.a.electrodes.dc.amplitude 7\n9 cells.a.on off\n")
    with Session("model-cell", fast=True) as session:
        run = session.run(network({"a": on_channel(amplitude=0)}, 2, settings={"before": 5, "script": "s.txt"}))
    assert np.flatnonzero(run.episodes[0]["a/I"]).tolist() == list(range(120, 140))
    assert run.results["script_lines_after_the_end"] == 1


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("0.002 Chem_0_Gz 1", "Did you mean 'Chem_0_G_s'"),
        ("0.002 Chem_1_G_s 1", r"synapse 1 is synapses\.gap, of type gap-junction"),
        ("0.002 HH_4_Gmax 1", "no stdpc-hh current 4"),
        ("0.002 Chem_0_G_s 1 mV", "wrong kind of unit"),
        ("99 Chem_0_Tau_s -1", "must be greater than 0"),
        ("0.002 HH_0_activ_Tau_0 -5\n0.002 HH_0_activ_exponent 1", "tau is not above zero"),
        ("0.002 synapses.chm.g 1", r"Did you mean 'synapses\.chem'"),
        ("0.002 synapses.chem.tua 1", "Did you mean 'tau'"),
        ("0.002 Elec_1_presyn_channel 7", "no channel '7'"),
        ("O.002 Chem_0_G_s 1", "expected a time in s"),
        ("0.002 Chem_0_G_s", "expected a time in s"),
        ("-1 Chem_0_G_s 1", "negative"),
        ("1,500 Chem_0_G_s 1", "decimals or thousands"),
    ],
)
def test_the_whole_script_is_checked_before_the_run(simulator, line, complaint):
    with pytest.raises(InputError, match=rf"(?s)s\.txt, line 2\b.*{complaint}"):
        run_script(simulator, f"0.001 HH_0_Gmax 2\n{line}\n")


@pytest.mark.parametrize(
    "text",
    [
        "0.5 # of Spk 3\n1.25 synapses.my syn.g 2.5 nS\n",
        "My protocol\r\ntime\tname\tvalue\r\n\r\n1,25\tsynapses.my syn.g\t2,5 nS\r\n0,5\t# of Spk\t3\r\n",
        "# a comment\n500ms;# of Spk;3 # three\n1.25,synapses.my syn.g,2.5 nS,,\n",
        '"0.5","# of Spk","3"\n"1.25","synapses.my syn.g","2.5 nS"',
    ],
)
def test_scripts_as_people_save_them(text):
    Path("s.txt").write_text(text, "utf-16")
    lines = [(line.time_ms, line.name, line.value) for line in read_script(Path("s.txt"))]
    assert lines == [(500, "# of Spk", 3), (1250, "synapses.my syn.g", "2.5 nS")]


@settings(derandomize=True, max_examples=300, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(st.lists(st.sampled_from([*' \t\n,;.#-"1e[', "0.5", "period", "cells.a.b", "ms"]), max_size=12))
def test_any_text_gives_lines_or_an_error_that_names_the_file(tokens):
    Path("s.txt").write_text("".join(tokens))
    try:
        outcome = all(line.time_ms >= 0 for line in read_script(Path("s.txt")))
    except InputError as error:
        outcome = re.match(r"s\.txt", str(error))
    assert outcome
