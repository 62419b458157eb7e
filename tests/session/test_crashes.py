"""A dead logger, a full disk, and `clampkit recover`."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from clampkit.core import ClampkitError, InputError, RunError, Session, read_session
from clampkit.core.recording.recovery import recover
from support import CLAMPKIT, crash, invoke, network, on_channel, passive, wait_for_samples, wait_until

COUNTING = network({"n": {"type": "counter"}, "a": on_channel(amplitude=500)}, "10 min")


@pytest.fixture(autouse=True)
def _own_list_of_unfinished_files(tmp_path, monkeypatch):
    monkeypatch.setenv("CLAMPKIT_CONFIG", str(tmp_path / "config"))


def counted(run):
    counts = run.episodes[0]["n/V"]
    assert np.array_equal(counts, np.arange(len(counts)) + 1)
    return len(counts)


def test_a_killed_logger_is_replaced_and_nothing_is_lost(probe):
    Path("in.evt").write_text("5")
    with Session(probe.rig) as session:
        first = session.run(network({"a": passive()}, 10, {"s": {"type": "alpha", "post": "a", "file": "in.evt"}}))
        before = first.episodes[0]["a/V"]
        Path("in.evt").unlink()
        run = session.start(COUNTING)
        for _ in range(2):
            session._connection.wait_for_logger()
            psutil.Process(session.status().processes["logger"].pid).kill()
            session.note("while it was away")
        assert probe.volts() == [0.5, 0]
        run.abort()
        assert counted(run.wait()) == run.saved().timing["ticks"]
    saved = read_session(session.file)
    assert [text for _, text in saved.notes] == ["while it was away"] * 2
    assert np.array_equal(saved.runs[0].episodes[0]["a/V"], before)
    assert invoke("rerun", session.file, "--run", 1).returncode == 0
    assert not list(Path().glob("*.journal"))


def test_recovery_is_offered_says_what_was_lost_and_keeps_what_it_found():
    with Session(out="x.h5") as session:
        session.run(network({"n": {"type": "counter"}}, 5))
        wait_for_samples(session.start(network({"n": {"type": "counter"}}, "10 min", paced=True)), 4000)
        session.note("saved")
        assert "still running" in invoke("recover", "x.h5").stderr
        assert "unfinished" not in invoke("run", "absent").stderr
        crash(session)
    Path("x.h5").write_bytes(b"rubbish")
    assert "clampkit recover" in invoke("info", "x.h5").stderr
    assert "left unfinished by a crash" in invoke("run", "absent").stderr
    assert invoke("recover", "x.h5", "--out", "elsewhere.h5").returncode == 0
    Path("x.h5").rename("moved")
    with pytest.raises(InputError, match="holds an earlier session"):
        Session(out="x.h5")
    Path("moved").rename("x.h5")
    said = invoke("recover", "x.h5").stdout
    whole, cut_short = read_session("x.h5").runs
    assert (whole.status, counted(whole), cut_short.status) == ("finished", 100, "failed")
    assert f"Run 2 was cut short, with {counted(cut_short) / 20_000:.3f} s of traces kept" in said
    assert counted(read_session("elsewhere.h5").runs[1]) == counted(cut_short) > 3000
    assert Path("x.h5.damaged").read_bytes() == b"rubbish"
    assert "needs no recovery" in invoke("recover", "x.h5").stdout
    assert "unfinished" not in invoke("run", "absent").stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_at_a_terminal_the_next_start_asks():
    with Session(out="x.h5") as session:
        session.note("saved")
        crash(session)
    user, terminal = os.openpty()
    with subprocess.Popen([*CLAMPKIT, "run", "absent"], stdin=terminal, stderr=terminal):
        os.write(user, b"y\n")
    os.close(user)
    os.close(terminal)
    assert (len(read_session("x.h5").notes), Path("x.h5.journal").exists()) == (1, False)


def test_a_journal_cut_or_damaged_anywhere_gives_a_true_beginning():
    with Session(out="x.h5") as session:
        session.run(network({"n": {"type": "counter"}}, 5, settings={"repeats": 5}))
        crash(session)
    whole, chance, lengths = Path("x.h5.journal").read_bytes(), np.random.default_rng(0), set()
    for case, place in enumerate(chance.integers(200, len(whole), 60)):
        Path(f"{case}.h5.journal").write_bytes(
            whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :] * (case % 2)
        )
        recover(Path(f"{case}.h5"))
        episodes = [traces for run in read_session(f"{case}.h5").runs for traces in run.episodes]
        assert all(np.array_equal(traces["n/V"], np.arange(traces.samples) + 1) for traces in episodes)
        assert all(traces.samples for traces in episodes)
        lengths.add(len(episodes))
    assert lengths == set(range(6))


def test_without_a_journal_what_can_be_read_is_kept():
    with Session(out="x.h5") as session:
        run = session.start(network({"n": {"type": "counter"}}, "10 min", paced=True))
        wait_for_samples(run, 2000)
        session.note("saved")
        psutil.Process(session.status().processes["engine"].pid).suspend()
        wait_until(
            lambda: (
                run.saved().episodes[0].samples == read_session(shutil.copy("x.h5", "y.h5")).runs[0].episodes[0].samples
            )
        )
        crash(session)
    assert "no journal" in recover(Path("y.h5")).account()
    (kept,) = read_session("y.h5").runs
    assert (kept.status, counted(kept) > 1000) == ("failed", True)
    Path("z.h5").write_text("rubbish")
    assert (invoke("recover", "z.h5").returncode, Path("z.h5").read_text()) == (2, "rubbish")


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's files")
def test_a_write_that_fails_stops_the_run_and_the_journal_has_it(probe):
    with Session(probe.rig, "x.h5") as session:
        run = session.start(COUNTING)
        wait_for_samples(run, 2000)
        session.note("saved")
        psutil.Process(session.status().processes["logger"].pid).rlimit(psutil.RLIMIT_FSIZE, (10**5, 10**5))
        wait_until(lambda: not session._connection.is_recording() and not run.progress())
        assert probe.volts() == [0, 0]
        with pytest.raises(ClampkitError, match="logger"):
            session.start(COUNTING)
    recover(Path("x.h5"))
    assert counted(read_session("x.h5").runs[0]) > 1000


@contextlib.contextmanager
def small_disk(folder, megabytes):
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "none", folder]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("needs the right to mount a small disk")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_disk_that_fills_warns_stops_cleanly_and_needs_no_restart(probe, tmp_path):
    with small_disk(tmp_path / "disk", 120) as disk:
        with Session(probe.rig, disk / "x.h5", fast=True) as session:
            assert "runs stop at 100 MB" in wait_until(lambda: session.status().disk_warning)
            with pytest.raises(RunError, match="too little to record"):
                session.run(COUNTING)
            assert probe.volts() == [0, 0]
            with pytest.raises(RunError, match="too little to record"):
                session.run(COUNTING)
            assert invoke("run", "demo", "--out", disk / "y.h5").returncode == 2
            subprocess.run(["mount", "-o", "remount,size=300m", disk], check=True)
            wait_until(lambda: "too little" not in session.status().disk_warning)
            assert session.run(COUNTING, {"settings.duration": 1}).status == "finished"
        stopped = read_session(disk / "x.h5").runs[0]
        assert counted(stopped) == stopped.timing["ticks"] > 100_000
