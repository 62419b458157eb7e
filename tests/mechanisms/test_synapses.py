"""Synapses against closed forms and SciPy."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from clampkit.core import InputError
from support import driven, network, passive, wait_for_samples
from support.oracles import DT, PINNED, assert_close, bumps, impose, integrate, sigma, sweep

SPIKES = bumps(20, 35, 50, 90)


def synapse(simulator, variable="I", pre_voltage=SPIKES, episode=None, **table):
    synapses = {"s": {"pre": "b", "post": "a"} | table}
    t, traces = impose(
        simulator, {"a": sweep, "b": pre_voltage}, [f"synapses.s.{variable}"], None, synapses, **episode or {}
    )
    return t, traces[f"synapses/s/{variable}"]


def chemical_s(t, v_pre=SPIKES, tau=10):
    def derivative(time, s):
        steady = max(np.tanh((v_pre(time) + 20) / 25), 0)
        return (steady - s) / ((1 - steady) * tau)

    return integrate(derivative, [0], t + DT / 2)[0]


def test_chemical(simulator):
    t, actual = synapse(simulator, type="chemical", G_s="0.02 uS", V_s=-80, Tau_s=5)
    assert_close(actual, 20 * chemical_s(t, tau=5) * (-80 - sweep(t)))


def test_chemical_with_depression_fixed_v_post_and_mg_block(simulator):
    t, actual = synapse(simulator, type="chemical", STD_a=1, Fix_Vpost=True, Vpost=-50, mg_block=True)

    def derivative(time, h):
        return (sigma((SPIKES(time) + 20) / 5) - h) / (500 - 490 * sigma((SPIKES(time) + 20) / -5))

    h = integrate(derivative, [1], t + DT / 2)[0]
    assert h[-1] < 0.5
    assert_close(actual, 10 * chemical_s(t) * h * 50 / (1 + 0.5602 * np.exp(0.062 * 50)))


def test_chemical_at_its_singularity(simulator):
    _, s = synapse(simulator, "S", lambda t: 0 * t + 50, type="chemical", v_slope=0.001)
    assert np.all(s == 1)


def test_stdpcs_unusable_depression_defaults_are_refused(simulator):
    with pytest.raises(InputError, match=r"s\.h_tau0: the time constant of gate h is -.* at V = -200 mV"):
        synapse(simulator, type="chemical", STD_a=1, STD_Tau_0=-20, STD_a_T=25)


def test_a_delay_that_is_no_whole_number_of_samples(simulator):
    t, actual = synapse(simulator, "S", type="chemical", delay=7.31)
    assert_close(actual, chemical_s(t, lambda time: SPIKES(time - 7.31)))


def test_a_delay_holds_in_both_directions_of_a_compound_synapse_and_can_be_edited(simulator):
    one_way = {"j": {"type": "junction", "g": 1}}
    synapses = {"s": {"type": "compound", "pre": "b", "post": "a", "delay": 3, "forward": one_way, "backward": one_way}}
    record, edits = ["synapses.s.forward.j.I", "synapses.s.backward.j.I"], [(70, "synapses.s.delay", 5)]
    t, traces = impose(simulator, {"a": sweep, "b": SPIKES}, record, None, synapses, edits=edits)
    then = np.maximum(t - np.where(t < 70 - DT / 2, 3, 5), 0)
    assert_close(traces["synapses/s/forward/j/I"], SPIKES(then) - sweep(t), 1e-9)
    assert_close(traces["synapses/s/backward/j/I"], sweep(then) - SPIKES(t), 1e-9)


@pytest.mark.parametrize("rectifying", [False, True])
def test_gap_junction(simulator, rectifying):
    synapses = {"s": {"type": "gap-junction", "pre": "b", "post": "a", "g": 3, "rectifying": rectifying}}
    t, traces = impose(
        simulator, {"a": sweep, "b": SPIKES}, ["a", "b"], None, synapses, edits=[(100, "synapses.s.on", False)]
    )
    expected = 3 * (SPIKES(t) - sweep(t)).clip(0 if rectifying else None) * (t < 100 - DT / 2)
    assert_close(traces["a/I"] - traces["a/command"], expected, 1e-12)
    assert_close(traces["b/I"] - traces["b/command"], -expected, 1e-12)


def test_two_coupled_cells_share_a_current_as_theory_says(simulator):
    synapses = {"s": {"type": "gap-junction", "pre": "a", "post": "b", "g": 5}}
    traces = simulator.run(network({"a": driven(passive(), 100), "b": passive()}, 100, synapses)).episodes[0]
    common, difference = (50 / g * (1 - np.exp(-traces.time_ms * g / 100)) for g in (10, 20))
    assert_close(traces["a/V"], common + difference, 5 * 0.05 / 100)
    assert_close(traces["b/V"], common - difference, 5 * 0.05 / 100)


def test_destexhe_restarts_its_pulse_while_above_threshold(simulator):
    def v_pre(t):
        return np.where(((t > 9.99) & (t < 10.5)) | ((t > 49.99) & (t < 53)), 0, -60)

    t, actual = synapse(simulator, "S", v_pre, type="destexhe", t_rel=2.01)

    def derivative(time, s):
        return 0.1 * (10 <= time < 12.01 or 50 <= time < 54.02) * (1 - s) - 0.02 * s

    assert_close(actual, integrate(derivative, [0], t + DT)[0], 1e-5)


def test_alpha_beta(simulator):
    t, actual = synapse(simulator, type="alpha-beta")

    def derivative(time, y):
        s, r = y
        return [0.1 * r * (1 - s) - 0.02 * s, 0.2 * sigma((SPIKES(time) + 5) / -5) * (1 - r) - 0.04 * r]

    assert_close(actual, 10 * integrate(derivative, [0, 0], t + DT / 2)[0] * -sweep(t))


def double_exponential(t, times, rise, fall, k):
    since = np.maximum(t[:, None] - np.array(times), 0)
    return k * (np.exp(-since / fall) - np.exp(-since / rise)).sum(axis=1)


B_CELL_K = 1 / (5**-0.25 - 5**-1.25)  # the peak, at t = 1.25 ln 5; Neurosim's sampled one is 0.534985
EVENTS = [50, 0, 12.5, 12.5, 14, 500]


def test_alpha_events_overlap_and_start_together(simulator):
    t, actual = synapse(simulator, "G", type="alpha", pre=None, tau=3, times=EVENTS)
    since = np.maximum(t[:, None] - np.array(EVENTS), 0)
    assert_close(actual, 10 * (since / 3 * np.exp(1 - since / 3)).sum(axis=1), 1e-9)


@pytest.mark.parametrize("source", ["file", "module"])
def test_double_exponential_has_the_published_scale(simulator, source):
    Path("x.evt").write_text("\n".join(map(str, EVENTS)))
    table = {"file": Path("x.evt").resolve()} if source == "file" else {"episode": {"events": {"synapses.s": EVENTS}}}
    t, actual = synapse(simulator, "G", type="double-exponential", pre=None, **table)
    assert_close(actual, 10 * double_exponential(t, EVENTS, 1, 5, B_CELL_K), 1e-9)


def test_nmda_with_a_delay(simulator):
    t, actual = synapse(simulator, type="nmda", pre=None, times=EVENTS, Mg=1.5, delay=2)
    g = 10 * double_exponential(t - 2, EVENTS, 0.67, 80, 1.05002) / (1 + 0.33 * 1.5 * np.exp(-0.06 * sweep(t)))
    assert_close(actual, -g * sweep(t), 1e-5)


def test_a_noisy_spike_is_one_event(simulator):
    def v_pre(t):
        return np.interp(t, [10, 30, 50, 60, 80, 100], [-20, 20, -20, -20, 20, -20]) + 2 * np.cos(np.pi * t / DT)

    t, actual = synapse(simulator, "G", v_pre, type="double-exponential", delay=1)
    crossings = [t[(v_pre(t) >= 0) & (t > start)][0] + 1 for start in (0, 55)]
    assert_close(actual, 10 * double_exponential(t, crossings, 1, 5, B_CELL_K), 1e-9)


def test_an_edited_event_list_replays_nothing(simulator):
    episode = {"edits": [(40, "synapses.s.times", [5, 39, 40, 70])]}
    t, events = synapse(
        simulator, "G", type="double-exponential", pre=None, times=[10, 20, 30, 35, 36, 60], episode=episode
    )
    assert_close(events, 10 * double_exponential(t, [10, 20, 30, 35, 36, 40, 70], 1, 5, B_CELL_K), 1e-9)


def test_a_synapse_added_in_mid_run_does_not_fire_its_past_events(simulator):
    run = simulator.start(network({"a": PINNED | {"level": -60}}, "10 min", paced=True))
    wait_for_samples(run, 100)
    run.set("synapses.s", {"type": "alpha", "post": "a", "times": [0, 1, 2]})
    wait_for_samples(run, 100)
    run.abort()
    assert not run.wait().episodes[0]["a/I"].any()


def test_poisson_trains_are_seeded_with_exponential_intervals(simulator):
    def counts(rate, duration, seed=0):
        synapses = {"s": {"type": "alpha", "post": "a", "rate": rate}}
        experiment = network({"a": PINNED}, duration, synapses, ["synapses.s.poisson"], rate="10 kHz", seed=seed)
        return simulator.run(experiment).episodes[0]["synapses/s/poisson"]

    intervals_ms = np.diff(np.flatnonzero(counts("20 Hz", "200 s"))) / 10
    assert stats.kstest(intervals_ms, stats.expon(scale=50).cdf).pvalue > 0.001
    dense = counts("30 kHz", "5 s")
    assert (dense.mean(), dense.var()) == pytest.approx((3, 3), rel=0.03)
    assert np.array_equal(dense, counts("30 kHz", "5 s"))
    assert not np.array_equal(dense, counts("30 kHz", "5 s", seed=1))


def release_sizes(simulator, **table):
    """The peak after each of 4000 spikes, relative to that of a synapse that never varies."""
    cells = {"a": PINNED, "b": {"type": "spike-generator", "period": 20, "times": [3], "width": 0.5}}
    steady = table | {"probability": 1, "quantal_variance": 0}
    synapses = {name: {"pre": "b", "post": "a", "tau": 0.7} | each for name, each in (("s", table), ("t", steady))}
    traces = simulator.run(network(cells, "80 s", synapses, ["synapses.s.G", "synapses.t.G"], rate="10 kHz")).episodes[
        0
    ]
    peaks, unit = (traces[f"synapses/{name}/G"].reshape(4000, -1).max(axis=1) for name in "st")
    return peaks / unit


@pytest.mark.parametrize("kind", ["alpha", "stochastic"])
def test_release_is_binomial_with_a_mean_of_g(simulator, kind):
    quanta = release_sizes(simulator, type=kind, sites=4, probability=0.3) * 4 * 0.3
    assert quanta == pytest.approx(quanta.round(), abs=1e-3)
    observed = np.bincount(quanta.round().astype(int), minlength=5)
    assert stats.chisquare(observed, 4000 * stats.binom(4, 0.3).pmf(range(5))).pvalue > 0.001
    sizes = release_sizes(simulator, type=kind, sites=3, probability=1, quantal_variance=0.04)
    assert stats.kstest(sizes, stats.norm(1, 0.2).cdf).pvalue > 0.001


def test_stochastic_releases_add_up(simulator):
    t, actual = synapse(simulator, "G", bumps(20, 35), type="stochastic", probability=1)
    first, second = chemical_s(t, bumps(20)), chemical_s(t, bumps(35))
    assert_close(actual, 10 * (first + second))
