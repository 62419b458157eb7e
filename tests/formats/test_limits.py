"""Input beyond the stated limits is refused before it is worked on."""

from pathlib import Path

import pytest

from clampkit.core import InputError
from clampkit.core.config import text
from clampkit.core.formats import delimited
from clampkit.modules.experiments.script import read_script
from support import invoke

DEEP = "[" * 2000 + "]" * 2000


def test_a_text_file_that_is_too_large_is_not_read(monkeypatch):
    Path("x.txt").write_text("1\n" * 6)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 10)
    monkeypatch.setattr(Path, "open", None)
    with pytest.raises(InputError, match="too large"):
        text.read_text(Path("x.txt"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_where_the_pieces_of_a_file_end_makes_no_difference(monkeypatch, encoding, end):
    lines = ["t (µs);V (mV);remark", *(f"{n};{n if n < 4 else f'{n},5'};é" for n in range(9)), ""]
    Path("x.csv").write_bytes(end.join(lines).encode(encoding))
    monkeypatch.setattr(delimited, "BLOCK_ROWS", 3)
    for size in (1, 2, 3, 7):
        monkeypatch.setattr(text, "PIECE_BYTES", size)
        assert text.read_text(Path("x.csv")) == "\n".join(lines)
        table = delimited.read_table(Path("x.csv"))
        assert table.values.tolist() == [[n, n + 0.5 * (n >= 4)] for n in range(9)]


@pytest.mark.parametrize(("row", "complaint"), [("3;1,5", "decimal comma"), ("3", "1 value"), ("3;1;2", "had none")])
def test_a_late_row_that_breaks_the_layout_is_named(monkeypatch, row, complaint):
    Path("x.csv").write_text(f"t;V;remark\n0;0.5;a\n1;0.5;b\n2;1\n{row}")
    monkeypatch.setattr(delimited, "BLOCK_ROWS", 2)
    with pytest.raises(InputError, match=f"line 5: .*{complaint}"):
        delimited.read_table(Path("x.csv"))


def test_deep_values_are_refused_wherever_they_are_given():
    Path("x.toml").write_text(f"seed = {DEEP}")
    for arguments in (["x.toml"], ["demo", f"--set=seed={DEEP}"]):
        done = invoke("run", *arguments)
        assert (done.returncode, "nested too deeply" in done.stderr) == (2, True)
    Path("s.txt").write_text(f"1 cells.a.b {DEEP}")
    with pytest.raises(InputError, match="line 1: its value is nested too deeply"):
        read_script(Path("s.txt"))
