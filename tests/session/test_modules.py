"""Several modules on one engine."""

import numpy as np
import psutil
import pytest

from clampkit.core import InputError, RunError, Session
from support import is_running, needs_signals, network, on_channel, scripted, wait_for_samples, wait_until


def endless(channel="ch1", amplitude=100, **top):
    return network({"a": on_channel(channel, amplitude), "n": {"type": "counter"}}, "10 min", **top)


def test_twenty_loads_and_unloads_leave_another_modules_run_undisturbed():
    with Session("model-cell") as session:
        steady = session.start(endless("ch1", 100))
        names = set(session.status().processes)
        for _ in range(20):
            module = session.load("network")
            process = psutil.Process(session.status().processes[module.name].pid)
            visitor = module.start(endless("ch2", -50))
            wait_for_samples(visitor, 20)
            module.unload()
            assert not is_running(process)
            assert visitor.wait().status == "aborted"
        status = session.status()
        assert set(status.processes) == names
        assert (status.leases, status.output_volts) == ({"ch1": "network"}, {"ch1": 0.1, "ch2": 0, "aux": 0})
        steady.abort()
        traces = steady.wait().episodes[0]
        assert np.array_equal(traces["n/V"], np.arange(traces.samples) + 1)
        assert np.all(traces["a/I"] == 100)
        assert np.ptp(traces["a/V"][10_000:]) == 0


def test_a_held_channel_or_clock_names_its_holder_and_watchers_need_no_lease(probe):
    with Session(probe.rig) as session:
        first = session.start(endless("ch1"))
        with pytest.raises(InputError, match=r"'ch1' is held by module 'network' \(run 1\)"):
            session.start(endless("ch1"))
        with pytest.raises(InputError, match="runs at 20000 Hz for module 'network'"):
            session.start(endless("ch2", rate="10 kHz"))
        second = session.start(endless("ch2", -200))
        watcher = session.start({"module": "watcher", "cells": {"a": on_channel("ch1")}})
        wait_for_samples(watcher, 100)
        assert session.run(network({"n": {"type": "counter"}}, rate="1 kHz")).timing["ticks"] == 100
        watcher.abort()
        assert probe.volts() == [0.1, -0.2]
        first.abort()
        assert probe.volts() == [0, -0.2]
        assert np.isin(watcher.wait().episodes[0]["a/V"], first.wait().episodes[0]["a/V"]).all()
        second.abort()
        assert session.run(network({"a": on_channel()}, 10, rate="10 kHz")).timing["ticks"] == 100


@pytest.mark.parametrize("fate", ["kill", "suspend"])
def test_a_dead_or_frozen_module_loses_its_lease_and_currents(probe, fate):
    with Session(probe.rig) as session:
        victim, bystander = session.start(endless("ch1")), session.start(endless("ch2"))
        wait_until(lambda: probe.volts() == [0.1, 0.1])
        getattr(psutil.Process(session.status().processes["network"].pid), fate)()
        with pytest.raises(RunError, match=r"Module 'network' (ended unexpectedly|stopped responding)"):
            victim.wait()
        assert probe.volts() == [0, 0.1]
        assert victim.saved().episodes[0].samples > 0
        assert session.run(network({"a": on_channel("ch1")}, 1)).status == "finished"
        bystander.abort()
        assert np.all(np.diff(bystander.wait().episodes[0]["n/V"]) == 1)


@pytest.mark.parametrize(
    ("then", "complaint"),
    [
        ("raise", r"protocols\.py, line \d+: ZeroDivisionError: a bug in the protocol"),
        ("exit", "SystemExit"),
        ("unstorable", "result 'bad' cannot be stored"),
    ],
)
def test_a_failing_protocol_is_reported_and_its_module_stays_usable(probe, then, complaint):
    with Session(probe.rig) as session:
        module = session.load("episodes")
        experiment = scripted({"a": on_channel(amplitude=100)}, [{"duration": 5}])
        run = module.start(experiment, {"settings.then": then})
        with pytest.raises(RunError, match=complaint):
            run.wait()
        assert probe.volts() == [0, 0]
        assert run.saved().episodes[0].complete
        assert run.saved().results["sums"][0]["a/I"] == 100 * 100
        assert module.run(experiment).status == "finished"


@pytest.mark.parametrize("then", ["linger", "spin"])
def test_a_hung_protocol_loses_its_channel_and_the_others_have_no_gap(probe, then):
    with Session(probe.rig) as session:
        bystander, module = session.start(endless("ch2")), session.load("episodes")
        run = module.start(scripted({"a": on_channel(amplitude=500)}, [{"duration": 1}], settings={"then": then}))
        wait_until(lambda: session.status().leases == {"ch2": "network"})
        assert probe.volts() == [0, 0.1]
        module.unload()
        with pytest.raises(RunError, match="stopped responding"):
            run.wait()
        bystander.abort()
        traces = bystander.wait().episodes[0]
        assert np.array_equal(traces["n/V"], np.arange(traces.samples) + 1)


@needs_signals
@pytest.mark.parametrize("then", ["think", "think in C"])
def test_a_protocol_that_says_it_will_be_busy_keeps_its_channel(probe, then):
    with Session(probe.rig) as session:
        assert len(session.run(scripted({"a": on_channel()}, [{"duration": 1}], settings={"then": then})).episodes) == 2


def test_a_module_does_one_run_at_a_time_and_only_its_own_kind(probe):
    with Session(probe.rig) as session:
        with pytest.raises(InputError, match=r"unknown module 'netwrok'\. Did you mean 'network'"):
            session.load("netwrok")
        module = session.load("network")
        with pytest.raises(InputError, match="written for 'watcher'"):
            module.start({"module": "watcher"})
        module.start(endless("ch1"))
        with pytest.raises(InputError, match="is busy"):
            module.start(endless("ch2"))
