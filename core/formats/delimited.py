"""Numbers in text files, as editors and spreadsheets save them. Where a file could mean two things, it is refused."""

import csv
import itertools
import math
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from clampkit.core.config.text import read_text
from clampkit.core.config.units import convert
from clampkit.core.errors import InputError
from clampkit.core.recording.traces import Array

_STARTS_WITH_NUMBER = re.compile(r"""[\s"';,|]*([-+]?[.,]?\d|[-+]?(nan|inf)\b)""", re.IGNORECASE)
_UNIT = "[kmuμnp]?[VAsS]|sec|min"
_SPELLED_UNITS = {"seconds": "s", "secs": "s", "msec": "ms", "milliseconds": "ms", "microseconds": "us"}
_SPELLED_UNITS |= {"minutes": "min", "volts": "V", "millivolts": "mV", "amps": "A", "picoamps": "pA", "nanoamps": "nA"}
_WORD = f"{_UNIT}|(?i:{'|'.join(_SPELLED_UNITS)})"
_UNIT_IN_HEADING = re.compile(rf"[(\[]\s*([^()\[\]]+?)\s*[)\]]$|(?:^|[ _/,])({_WORD})$|[(\[]({_WORD})[)\]]")
_DURATION = re.compile(r"(?i)(?:^|[\s=:])[\d.,]*\d ?(?:[muμ]?s|m?secs?|\w*seconds|min|minutes)$")
_DATED_TITLE = re.compile(r"\s*\d{1,4}([-/.])\d\d?\1\d{1,4}(?: [^\t;,]*)?[\t;,]*$")
_SPELLED_UNITS |= {unit.lower(): unit for unit in ("s", "sec", "ms", "us", "mV", "V", "pA", "nA")}  # in any case
# A spreadsheet's errors start with #, but a line that has one is data gone wrong, and no comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|^\s*%|//")
_BAD_FIRST_VALUE = re.compile(r"""[\s"]*(#|(NA|N/A|null|None)\b)|[^\t;,]*([\t;,]\s*[-+]?[\d.,]+)+\s*$""")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<group>[,.' ])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d+)?")


@dataclass
class Table:
    path: Path
    names: list[str]  # empty without a header row
    rows: list[list[float]]
    lines: list[int]
    values: Any = None

    def unit(self, column: int) -> str:
        """The unit in a heading such as "V (mV)", or "" if it has none."""
        return _unit_in(self.names[column]) if self.names else ""

    def is_time(self, column: int) -> bool:
        named_so = re.match(r"(?i)t$|time", self.names[column])
        return bool(named_so) or self.unit(column) in ("s", "ms", "us", "μs", "sec", "min")

    def in_ms(self, times: Any, default_unit: str, column: int = 0) -> Any:
        """Times from a column, by the unit in its heading."""
        try:
            return times * convert(f"1 {self.unit(column) or default_unit}", "ms")
        except InputError as error:
            raise InputError(f"{self.path}: '{self.names[column]}' should hold times: {error}") from None

    def refuse(self, row: int, problem: str) -> NoReturn:
        raise InputError(f"{self.path}, line {self.lines[row]}: {problem}")


def _unit_in(heading: str) -> str:
    found = _UNIT_IN_HEADING.search(heading)
    if not found or heading in ("V", "A", "S") or _DURATION.search(heading):  # names, and titles like "Train of 10 s"
        return ""
    unit = found[1] or found[2] or found[3]
    return _SPELLED_UNITS.get(unit.lower(), unit)


def read_table(path: Path) -> Table:
    """Columns of equal length. A single row with no header is taken as a column."""
    table = _parse(path, is_list=False)
    for index, row in enumerate(table.rows):
        if len(row) != len(table.rows[0]):
            table.refuse(index, f"it has {len(row)} value(s), and the first row {len(table.rows[0])}. Make them alike.")
    table.values = np.array(table.rows)
    if len(table.rows) == 1 and len(table.names) <= 1:
        table.values, table.lines = table.values.T, table.lines * table.values.size
    if len(table.names) != table.values.shape[1]:
        if any(map(_unit_in, table.names)):
            table.refuse(0, "the header above has units, but not one name per column. Separate it as the rows are.")
        table.names = []  # it was a title
    return table


def read_times(path: Path, unit: str = "ms") -> Array:
    """Times in one column or one row, in ms and sorted. `unit` holds unless a heading such as "time (s)" gives one."""
    table = _parse(path, is_list=True)
    for index, row in enumerate(table.rows):
        if len(row) > 1 and len(table.rows) > 1:
            table.refuse(index, f"it has {len(row)} values. Put the times in one column, or all in one row.")
        if min(row) < 0:
            table.refuse(index, f"{min(row):g} is a negative time. Remove it.")
    table.names = [" ".join(table.names)] if table.names else []
    return np.sort(table.in_ms(np.array(table.rows, np.float64).ravel(), unit))


def read_numbers(path: Path) -> list[tuple[int, float]]:
    """Every number in reading order, each after its line number."""
    table = _parse(path, is_list=True)
    return [(line, value) for line, row in zip(table.lines, table.rows, strict=True) for value in row]


def _parse(path: Path, is_list: bool) -> Table:
    table, heading, above = Table(path, [], [], []), "", ""
    body: list[str] = []
    preamble: list[str] = []
    text = unicodedata.normalize("NFKC", read_text(path)).replace("−", "-").replace("\u200b", "")
    for number, whole in enumerate(text.split("\n"), 1):
        line, *comment = _COMMENT.split(whole, maxsplit=1)
        is_data = _STARTS_WITH_NUMBER.match(line) or (_BAD_FIRST_VALUE.match(line) and (heading or "," not in line))
        if not body and (not is_data or (not heading and _DATED_TITLE.match(line))):
            preamble += [line, *comment]
            if line.strip('\t ;,|"') and not line.startswith("sep="):
                above, heading = heading, line
            elif comment and not heading and _unit_in(comment[0].strip()):
                heading = comment[0]  # as numpy writes its header
        elif line.strip('\t ;,|"'):
            body.append(line.rstrip())
            table.lines.append(number)
    if not body:
        raise InputError(f"{path} holds no numbers. Check that it is the right file, and was saved whole.")
    delimiter = _delimiter(table, body, heading, is_list)
    cells = [_split(line, delimiter) for line in body]
    width = len(cells[0]) if len(cells) > 1 else 1
    table.names = _with_units_row(*(_split_heading(line, delimiter, width) for line in (above, heading)))
    if not any(map(_unit_in, table.names)):
        table.names = _header_among(preamble, delimiter, width) or table.names
    if len(cells) > 1:
        cells = _without_text_columns(table, cells)
    decimal_comma = _has_decimal_commas(table, cells)
    table.rows = [[_number(cell, decimal_comma, table, index) for cell in row] for index, row in enumerate(cells)]
    return table


def _delimiter(table: Table, body: list[str], heading: str, is_list: bool) -> str:
    """One character, or "" for runs of spaces."""
    text = "\n".join(line.strip() for line in body)
    for character in ";|\t":
        if character in text:
            return character
    if "," not in text:
        return ""
    if re.search(r'(?m)"|\.|,[-+ ]|,$|^,|,\d+,', text):
        return ","
    if " " in text or re.search(r"-0,|,0\d", text) or not all("," in line for line in body):
        return ""
    if heading and not is_list:
        return "," if "," in heading else ""
    if not is_list or len(body) == 1:
        table.refuse(0, f"'{body[0].strip()}' could be one number or two. Use decimal points, or a space after commas.")
    return ""


def _split(line: str, delimiter: str) -> list[str]:
    if not delimiter:
        return line.replace('"', " ").split()
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_heading(heading: str, delimiter: str, width: int) -> list[str]:
    if not heading.strip():
        return []
    if delimiter or width == 1:
        return _split(heading, delimiter or "\t")
    return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", heading.replace('"', " "))


def _header_among(lines: list[str], delimiter: str, width: int) -> list[str]:
    """A header with units can stand above a remark, or in a comment under a title."""
    for line in reversed(lines):
        names = _split_heading(line.strip(), delimiter, width)
        units = set(map(_unit_in, names)) - {"A", "S"}  # as in the title "Input A"
        if len(names) == width and any(re.fullmatch(_UNIT, unit) for unit in units):
            return names
    return []


def _with_units_row(above: list[str], last: list[str]) -> list[str]:
    """The last row before the numbers holds the names, unless it holds the units of the names above it."""
    units = [cell.strip("()[] -") for cell in last]
    known = [unit for unit in units if unit.lower() in _SPELLED_UNITS or re.fullmatch(_UNIT, unit)]
    is_bracketed = all(re.fullmatch(r"[(\[].*[)\]]|", cell) for cell in last)
    are_units = 2 * len(known) > sum(map(bool, units)) and not set(known) <= {"V", "A", "S"}  # these are names too
    if not last or len(above) < len(last) or not (is_bracketed or are_units):
        return last
    return [
        f"{name} ({unit})" if unit and not name.endswith(f"({unit})") else name
        for name, unit in itertools.zip_longest(above, units, fillvalue="")
    ]


def _without_text_columns(table: Table, cells: list[list[str]]) -> list[list[str]]:
    """Remarks beside the numbers, and empty columns, are left out."""
    width = max(map(len, cells))
    kept = [n for n in range(width) if any(len(row) > n and _STARTS_WITH_NUMBER.match(row[n]) for row in cells)]
    if not kept or len(kept) == max(width, len(table.names)):
        return cells
    if not table.names and all(len(row) < len(cells[0]) for row in cells[1:]):
        table.refuse(0, "it could be a title, or numbers with a remark. Put # before the title or the remark.")
    if len(table.names) > kept[-1]:
        table.names = [table.names[column] for column in kept]
    return [[row[column] for column in kept if column < len(row)] or [""] for row in cells]


def _has_decimal_commas(table: Table, cells: list[list[str]]) -> bool:
    with_comma = [(index, cell) for index, row in enumerate(cells) for cell in row if "," in cell]
    if any(
        cell.rfind(",") > cell.rfind(".") and cell.count(",") == 1 and not _COULD_BE_THOUSANDS.fullmatch(cell)
        for _, cell in with_comma
    ):
        return True
    if with_comma and not any("." in cell or cell.count(",") > 1 for row in cells for cell in row):
        index, cell = with_comma[0]
        table.refuse(index, f"the comma in '{cell}' could mark decimals or thousands. Use decimal points only.")
    return False


def _number(cell: str, decimal_comma: bool, table: Table, row: int) -> float:
    text = cell.strip("'")
    if not text.replace(".", "", not decimal_comma).lstrip("-").isdecimal():
        grouped = _GROUPED.fullmatch(text)
        if grouped and grouped["group"] != ("," if decimal_comma else "."):
            if decimal_comma and grouped["group"] == "." and "," not in text:
                table.refuse(row, f"'{cell}' has a point, and other numbers a decimal comma. Use one throughout.")
            text = text.replace(grouped["group"], "")
        if decimal_comma and "." in text:
            table.refuse(row, f"'{cell}' has a point, and other numbers a decimal comma. Use one throughout.")
        text = text.replace(",", ".") if decimal_comma else text
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        what = f"'{cell[:40]}' is not a finite number" if cell else "a value is missing"
        table.refuse(row, f"{what}. Correct it, or start the line with # to skip it.")
    return value
