"""No sample is lost between the loop and the file."""

import numpy as np
import psutil
import pytest

from clampkit.core import Session, read_session
from clampkit.core.actors import entries
from clampkit.core.actors.streams import History
from support import network, on_channel, wait_for_samples, wait_until

COUNTER = {"n": {"type": "counter"}}


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_a_counter_at_100_kHz_survives_a_stalled_logger(transport, monkeypatch):
    monkeypatch.setenv("CLAMPKIT_TRANSPORT", transport)
    with Session("model-cell") as session:
        run = session.start(network(COUNTER | {"a": on_channel()}, "9 s", rate="100 kHz"))
        wait_for_samples(run, 10_000)
        logger = psutil.Process(session.status().processes["logger"].pid)
        logger.suspend()
        try:
            wait_until(lambda: session.status().processes["logger"].state == "unresponsive")
            wait_until(lambda: run.progress().samples > 800_000)  # longer than the ring and the socket's queue
        finally:
            logger.resume()
        run.wait()
    traces = read_session(session.file).runs[0].episodes[0]
    assert np.array_equal(traces["n/V"], np.arange(1, 900_001))
    assert traces.complete


def test_an_unpaced_run_waits_for_the_logger():
    with Session() as session:
        run = session.start(network(COUNTER, "3000 s", record=["n.V"]))
        logger = psutil.Process(session.status().processes["logger"].pid)
        logger.suspend()
        try:
            wait_until(lambda: session.status().processes["logger"].state == "unresponsive")
            held_at = run.progress().samples
            wait_until(lambda: [session.status() for _ in range(50)])
            assert run.progress().samples == held_at < 60_000_000
        finally:
            logger.resume()
        traces = run.wait().episodes[0]
        for start in range(0, 60_000_000, 10_000_000):
            assert np.array_equal(traces.read("n/V", start, start + 10**7), np.arange(start, start + 10**7) + 1)
    session.file.unlink()


def test_history_is_kept_until_every_reader_has_it():
    history = History("s", lambda _: None, ["a", "b"])
    for index in range(5):
        history.publish(entries.Block(1, index, np.zeros((1, 10))))
    history.acknowledge("a", 5)
    history.acknowledge("b", 2)
    assert [numbered.index for numbered in history.since(3)] == [3, 4]
    assert [numbered.index for numbered in history.since(0)] == [2, 3, 4]
    assert (history.read_by("a"), history.read_by("b"), history.slowest()) == (True, False, "b")
    history.forget("b")
    assert history.bytes == 0
