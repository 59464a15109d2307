"""The reader of delimited text: CSV files, and tables with tabs or spaces between their cells.

Maps of measurements, matrices of journeys and recorded trajectories all take their cells and
numbers from here. Each finds its own headings, and with them the delimiter.
"""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from fem_mfg.errors import InputError, log, within
from fem_mfg.text import read_text

#: In the order in which they are tried. A space stands for any run of spaces and tabs.
DELIMITERS = ";\t,| "
#: A number, with a decimal point or a decimal comma.
NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
#: The number of a line, counted from 1, and its cells.
Row = tuple[int, list[str]]

_NUMBER = re.compile(NUMBER)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null"}


def read_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows of a table, without the quotes and spaces around their cells.

    A quoted cell may span several lines, and its row then has the number of the last.
    """
    lines = (line.replace("−", "-") + "\n" for line in lines)
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, list(map(str.strip, row))
    except csv.Error:
        raise InputError(f"line {reader.line_num}: a quote is not closed") from None


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line that is a row by itself, whatever quotes it leaves open."""
    if '"' in line or "−" in line:
        return next(read_rows([line[: csv.field_size_limit() - 1]], delimiter))[1]
    # The same cells in a third of the time, for recordings of millions of rows.
    return line.split() if delimiter == " " else list(map(str.strip, line.split(delimiter)))


def filled_rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows that have any content, each without the empty cells at its end."""
    for line, cells in read_rows(lines, delimiter):
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def padded(rows: list[Row], width: int, unit: str = "line") -> list[Row]:
    """Return rows of `width` cells each, and refuse a wider one, which the message calls `unit`."""
    for line, row in rows:
        if len(row) > width:
            raise InputError(
                f"{unit} {line} has {len(row)} values for {width} columns; "
                "with decimal commas, separate the columns by semicolons"
            )
    return [(line, row + [""] * (width - len(row))) for line, row in rows]


def is_number(cell: str) -> bool:
    """Return whether a cell is a plain number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def to_number(cell: str) -> float:
    """Return the value of a cell with either decimal mark, or raise ValueError if it has none."""
    return float(cell.replace(",", "."))


def may_be_thousands(cell: str) -> bool:
    """Return whether the one mark in a number could set off thousands, as in 1,800 or 1.800."""
    return bool(_THOUSANDS.fullmatch(cell))


def read_table(path: Path | str, columns: Sequence[str]) -> np.ndarray:
    """Return the named columns of a CSV file, as an array of shape (records, columns).

    Columns are found by their headings, whatever their order and case; a file of numbers alone
    must have just these columns. Rows with a value missing are left out, with a warning.
    """
    path = Path(path)
    with within(path):
        delimiter, places, rows = _find_columns(read_text(path).split("\n"), columns)
        cells = [(line, [row[place] for place in places]) for line, row in rows]
        complete = [(line, row) for line, row in cells if _MISSING.isdisjoint(map(str.lower, row))]
        if not complete:
            raise InputError(f"has no row with numbers for {', '.join(columns)}")
        if omitted := sorted({line for line, _ in cells} - {line for line, _ in complete}):
            log.warning(
                f"{path.name}: left out {len(omitted)} rows that lack a value, "
                f"from line {omitted[0]}"
            )
        _check_decimal_mark(complete, delimiter)
        return np.array(
            [
                [_finite(cell, line, column) for cell, column in zip(row, columns, strict=True)]
                for line, row in complete
            ]
        )


def _heading(cell: str) -> str:
    """Return the name in a heading, which is x for both `# X (m)` and `x [m]`."""
    return re.split(r"[(\[/]", cell.lstrip("# "))[0].strip().casefold()


def _find_columns(lines: list[str], columns: Sequence[str]) -> tuple[str, list[int], list[Row]]:
    """Return the delimiter that reveals the headings, each column's index, and the rows below."""
    wanted, top = [column.casefold() for column in columns], lines[:100]
    for delimiter in DELIMITERS:
        for line, row in filled_rows(top, delimiter):
            headings = [_heading(cell) for cell in row if delimiter != " " or _heading(cell)]
            if set(wanted) <= set(headings):
                if twice := [name for name in wanted if headings.count(name) > 1]:
                    raise InputError(f"line {line}: two columns are named {twice[0]}")
                _check_units(row, wanted, line)
                records = [
                    (k, r) for k, r in filled_rows(lines, delimiter) if k > line and r != row
                ]
                if records and not any(map(is_number, records[0][1])):
                    line, units = records.pop(0)
                    _check_units(list(map("{} ({})".format, headings, units)), wanted, line)
                places = [headings.index(name) for name in wanted]
                return delimiter, places, padded(_uncommented(records), len(headings))
    for delimiter in DELIMITERS:
        for _, first in _uncommented(filled_rows(top, delimiter))[:1]:
            if len(first) == len(wanted) and all(map(is_number, first)):
                records = padded(_uncommented(filled_rows(lines, delimiter)), len(wanted))
                return delimiter, list(range(len(wanted))), records
    words = set(re.findall(r"\w+", " ".join(top).casefold()))
    absent = [name for name in wanted if name not in words]
    cause = f"no column {absent[0]}" if 0 < len(absent) < len(wanted) else "no heading row"
    raise InputError(f"has {cause}; it needs a row that names {', '.join(columns)}")


def _uncommented(rows: Iterable[Row]) -> list[Row]:
    return [(line, cells) for line, cells in rows if not cells[0].startswith("#")]


def _check_units(headings: list[str], wanted: list[str], line: int) -> None:
    for heading in headings:
        if _heading(heading) in wanted and re.search(r"\b(mm|cm|km|ft|px|ms)(\b|²|2)", heading):
            raise InputError(f"line {line}: convert the column {heading!r} to metres and seconds")


def _check_decimal_mark(rows: list[Row], delimiter: str) -> None:
    """Refuse commas in numbers, if anything suggests that they set off thousands."""
    commas = [(line, cell) for line, row in rows for cell in row if "," in cell]
    if not commas:
        return
    points = any("." in cell for _, row in rows for cell in row)
    if points or (delimiter != ";" and all(may_be_thousands(cell) for _, cell in commas)):
        line, cell = commas[0]
        raise InputError(
            f"line {line}: the comma in {cell[:40]!r} may mark decimals or thousands; "
            "use one decimal mark throughout, and none for thousands"
        )


def _finite(cell: str, line: int, column: str) -> float:
    if not is_number(cell) or not math.isfinite(value := to_number(cell)):
        raise InputError(f"line {line}: {column} must be a plain finite number, not {cell[:40]!r}")
    return value
