"""The model cell, PID, noise, calcium and Markov currents."""

import numpy as np
import pytest
from scipy import signal, stats

from clampkit.core import Session
from support import driven, network, on_channel, passive
from support.oracles import DT, PINNED, assert_close, impose, integrate, rate_gate, sigma, sweep


@pytest.mark.parametrize("g", [-2, 10, 1e7])
def test_a_model_cell_follows_its_exponential_however_stiff(simulator, g):
    traces = simulator.run(network({"a": driven(passive(g=g), 100)})).episodes[0]
    assert_close(traces["a/V"][2:], 100 / g * (1 - np.exp(-traces.time_ms * g / 100))[2:], 1e-6)


@pytest.mark.parametrize("rate", ["50 kHz", "200 kHz"])
def test_pid_matches_its_transfer_function_at_any_rate(simulator, rate):
    pid = {"type": "pid", "v_command": 10, "kp": 40, "ki": 10, "kd": 50, "tau": 2}
    traces = simulator.run(network({"a": passive(g=10, x=pid)}, 60, rate=rate)).episodes[0]
    s = np.poly1d([1, 0])
    control, lag = 40 * s + 10, 2 * s + 1
    system = signal.lti(control * lag, ((100 * s + 10) * s + control) * lag + 50 * s * s)
    assert_close(traces["a/V"], 10 * signal.step(system, T=traces.time_ms)[1], 3e-3)


def test_pid_limits_its_integral_and_does_not_wind_up_before_clamping():
    pid = {"type": "pid", "v_command": 50, "kp": 1, "ki": 1, "i_max": 40}
    with Session("model-cell", fast=True) as session:
        traces = session.run(network({"a": on_channel(x=pid)}, 200, settings={"before": 100})).episodes[0]
    assert traces["a/I"][2000] == pytest.approx(50 + 50 * 0.05)
    assert traces["a/V"][-1] == pytest.approx((50 + 40) / (2 + 1), abs=0.1)


def test_netclamp_pid_gives_netclamps_current_at_its_rate(simulator):
    old = {"Vcommand": -60, "Pgain": 0.002, "Igain": 1e-5, "Dgain": -5, "Imin": -9000, "Imax": 3000, "tau": 2}
    table = {"type": "netclamp-pid", "tuned_rate": 1e3 / DT} | old
    t, traces = impose(simulator, {"a": sweep}, ["a.currents.x.I"], {"x": table})
    v, total, expected_nA = sweep(t), 0, []
    for now, before in zip(v, [v[0], *v], strict=False):
        total = np.clip(total - 60 - now, -9000, 3000)
        expected_nA.append(15 * (0.002 * (-60 - now) + 1e-5 * total - 5 * (now - before) * DT / 2))
    assert_close(traces["a/currents/x/I"], 1e3 * np.array(expected_nA))


def noise(simulator, duration, rate="1 kHz", seed=0, repeats=1, **table):
    cell = PINNED | {"currents": {name: {"type": "ou-noise"} | table for name in "xy"}}
    record, settings = ["a.currents.x.G", "a.currents.y.G"], {"repeats": repeats}
    run = simulator.run(network({"a": cell}, duration, record=record, rate=rate, seed=seed, settings=settings))
    return [trace for traces in run.episodes for trace in traces.values()]


@pytest.mark.parametrize("step_ms", [0.1, 10])
def test_ou_noise_has_its_mean_sd_and_correlation_at_any_step(simulator, step_ms):
    g, other = noise(simulator, "400 s", 1e3 / step_ms)
    lag = round(10 / step_ms)
    assert g.mean() == pytest.approx(58, abs=0.2)
    assert g.std() == pytest.approx(6.6, rel=0.02)
    assert np.corrcoef(g[:-lag], g[lag:])[0, 1] == pytest.approx(np.exp(-10 / 11), abs=0.02)
    assert abs(np.corrcoef(g, other)[0, 1]) < 0.025
    assert stats.kstest(g[:: 10 * lag], stats.norm(58, 6.6).cdf).pvalue > 0.001


def test_ou_noise_is_seeded_and_can_be_rectified(simulator):
    first, _, repeat, _ = noise(simulator, 1000, repeats=2, g=1)
    assert np.array_equal(noise(simulator, 1000, g=1, rectify=True)[0], np.maximum(first, 0))
    assert first.min() < 0
    assert not np.allclose(first, repeat)
    assert not np.allclose(first, noise(simulator, 1000, seed=1, g=1)[0])


def test_calcium_links_two_currents_to_a_third(simulator):
    calcium = {"type": "gated", "reversal": 120, "gates": {"m": {"inf": "1 / (1 + exp(-(V + 20) / 8))", "tau": 2}}}
    currents = {
        "kca": {"type": "calcium-k", "g": 50, "kd": 0.3, "hill": 2.5, "tau": 3},
        "pool": {
            "type": "calcium-pool",
            "sources": ["l", "cells.a.currents.n"],
            "gain": 2,
            "tau": 30,
            "rest": "100 nM",
        },
        "l": calcium | {"g": 4},
        "n": calcium | {"g": 2},
    }
    t, traces = impose(simulator, {"a": sweep}, ["a.currents.kca.G", "a.currents.pool.Ca"], currents)

    def bound(ca):
        return ca**2.5 / (ca**2.5 + 0.3**2.5)

    def derivative(time, y):
        (m, ca, c), v = y, sweep(time)
        return [(sigma(-(v + 20) / 8) - m) / 2, (0.1 + 2e-3 * 6 * m * (120 - v) - ca) / 30, (bound(ca) - c) / 3]

    start = [sigma(50 / 8), 0.1, bound(0.1)]
    assert_close(traces["a/currents/pool/Ca"], integrate(derivative, start, t + DT)[1])
    assert_close(traces["a/currents/kca/G"], 50 * integrate(derivative, start, t + DT / 2)[2])


def test_a_markov_chain_equals_the_gates_that_it_expands(simulator):
    alpha, beta = "0.01 * (V + 55) / (1 - exp(-(V + 55) / 10))", "0.125 * exp(-(V + 65) / 80)"
    rates = {f"n{n}": {} for n in range(5)}
    for n in range(4):
        rates[f"n{n}"][f"n{n + 1}"], rates[f"n{n + 1}"][f"n{n}"] = f"{4 - n} * {alpha}", f"{n + 1} * {beta}"
    table = {"type": "markov", "g": 36, "reversal": -77, "rates": rates, "open": ["n4"]}
    t, traces = impose(simulator, {"a": sweep}, ["a.currents.x.I", "a.currents.x.p_n0"], {"x": table})
    n = rate_gate(
        lambda v: 0.01 * (v + 55) / (1 - np.exp(-(v + 55) / 10)), lambda v: 0.125 * np.exp(-(v + 65) / 80), sweep, t
    )
    assert_close(traces["a/currents/x/I"], 36 * n**4 * (-77 - sweep(t)), 1e-4)
    assert_close(traces["a/currents/x/p_n0"], (1 - n) ** 4, 1e-4)


def test_a_one_way_markov_scheme_from_a_given_state_survives_an_edit(simulator):
    table = {"type": "markov", "g": 1, "rates": {"C": {"O": 0.2}, "O": {"I": 0.05}}, "initial": "C"}
    edits = [(30, "cells.a.currents.x.rates.C.O", 0)]
    t, traces = impose(simulator, {"a": sweep}, ["a.currents.x.p_O"], {"x": table}, edits=edits)
    opening = np.minimum(t + DT, 30)
    expected = 0.2 / 0.15 * (np.exp(-0.05 * opening) - np.exp(-0.2 * opening)) * np.exp(-0.05 * (t + DT - opening))
    assert_close(traces["a/currents/x/p_O"], expected, 1e-9)
