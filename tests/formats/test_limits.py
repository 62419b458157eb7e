"""Input beyond the stated limits is refused before it is worked on."""

from pathlib import Path

import pytest

from clampkit.core import InputError
from clampkit.core.config import text
from clampkit.modules.experiments.script import read_script
from support import clampkit

DEEP = "[" * 2000 + "]" * 2000


def test_a_text_file_that_is_too_large_is_not_read(monkeypatch):
    Path("x.txt").write_text("1\n" * 6)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 10)
    monkeypatch.setattr(Path, "read_bytes", None)
    with pytest.raises(InputError, match="too large"):
        text.read_text(Path("x.txt"))


def test_deep_values_are_refused_wherever_they_are_given():
    Path("x.toml").write_text(f"seed = {DEEP}")
    for arguments in (["x.toml"], ["demo", f"--set=seed={DEEP}"]):
        done = clampkit("run", *arguments)
        assert (done.returncode, "nested too deeply" in done.stderr) == (2, True)
    Path("s.txt").write_text(f"1 cells.a.b {DEEP}")
    with pytest.raises(InputError, match="line 1: its value is nested too deeply"):
        read_script(Path("s.txt"))
