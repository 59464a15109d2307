"""A matrix of journeys in a CSV file, as a spreadsheet saves it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from fem_mfg.delimited import (
    DELIMITERS,
    Row,
    filled_rows,
    is_number,
    may_be_thousands,
    padded,
    to_number,
)
from fem_mfg.errors import InputError, under
from fem_mfg.scenario.fields import Formula, formula
from fem_mfg.scenario.values import file_path, name, show
from fem_mfg.text import read_text

_MAX_BYTES = 2_000_000
_LAYOUT = "origins go down the first column, and destinations across the row above them"
_TOTAL = re.compile(
    r"(?:(?:grand|row|column|sub)[ -]?)?(?:totals?|sums?|all|Σ|∑|summe|gesamt|somme|totale|totaal)"
    r"(?:[ _]\(?(?:in|out|from|to|origins?|destinations?|entries|exits)\)?)?:?",
    re.IGNORECASE,
)
_ZERO = re.compile(r"[-–—.]*")
_SPACED = re.compile(r"\d{1,3}([ \u00a0\u202f'’]\d{3})+([.,]\d+)?")
_CORNER = re.compile(r"|\W*(from|origins?|o)\b.*", re.IGNORECASE)
_NOTES = re.compile(r"(note|remark|comment)s?:?", re.IGNORECASE)
_TRANSPOSED = re.compile(r"(to|destinations?)\W+(from|origins?)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class MatrixFile:
    """People an hour by origin and destination, spelt as in the file, without those that are 0."""

    path: Path
    rates: dict[str, dict[str, Formula]]
    #: The number of the row in which each name first stands.
    rows: dict[str, int]


def read_matrix(given: Any) -> MatrixFile:
    """Return the journeys in the file that a population names, without any totals."""
    with under("journeys"):
        path = file_path(given)
    try:
        return _read(path)
    except InputError as error:
        raise InputError(error.message, "journeys", path) from None


def _read(path: Path) -> MatrixFile:
    table = _read_cross_table(path)
    if _TRANSPOSED.fullmatch(table.corner):
        raise InputError(
            f"row {table.heading_row}: {table.corner!r} suggests that destinations go down; "
            f"{_LAYOUT}, so transpose the table, or write 'from/to' there"
        )
    origins = _places(table, "row")
    destinations = _places(table, "column")
    rates: dict[str, dict[str, Formula]] = {}
    for origin, i in origins.items():
        for destination, j in destinations.items():
            try:
                rate = _rate(table.cells[i][j], origin.casefold() == destination.casefold())
            except ValueError as error:
                where = f"row {table.rows[i]}, from {origin!r} to {destination!r}"
                raise InputError(f"{where}: {error}") from None
            if rate != 0:
                rates.setdefault(origin, {})[destination] = rate
    if not rates:
        raise InputError(f"has no journeys; give people an hour, above 0, where {_LAYOUT}")
    rows = {origin: table.rows[i] for origin, i in origins.items()}
    return MatrixFile(path, rates, rows | dict.fromkeys(destinations, table.heading_row))


class _CrossTable(NamedTuple):
    """A table with labels down its side and across its top. Rows are counted from 1."""

    corner: str
    heading_row: int
    across: list[str]
    rows: list[int]
    down: list[str]
    #: By row and column, a number, or else text with decimal points. A blank or a dash is 0.
    cells: list[list[float | str]]


def _read_cross_table(path: Path) -> _CrossTable:
    """Return the table in a CSV file, whatever stands above it."""
    lines = read_text(path, _MAX_BYTES).split("\n")
    for delimiter in DELIMITERS.strip(" "):
        rows = list(filled_rows(lines, delimiter))
        wide = [item for item in rows if len(item[1]) > 1]
        if len(wide) < 2:
            continue
        # A table need not begin in the sheet's first column.
        side = min(k for _, row in wide for k, cell in enumerate(row) if cell)
        line, headings = max(wide[:-1], key=lambda item: _likeness_to_headings(item[1][side:]))
        rows = [item for item in rows if item[0] > line and item[1] != headings]
        if any(_is_figure(cell) for _, row in rows for cell in row[1:] if cell):
            break
    else:
        raise InputError(f"has no table of numbers with names; {_LAYOUT}")
    for number, (first, *rest) in rows:
        if not rest and re.search(r"\S[;\t,|][-\d]", first):
            message = f"row {number} does not separate its columns by {delimiter!r}, as others do"
            raise InputError(message)
    rows = padded(rows, len(headings), "row")
    body = [(number, row[side + 1 :]) for number, row in rows]
    cells = _cross_cells(body)
    numbers, labels = [number for number, _ in rows], [row[side] for _, row in rows]
    return _CrossTable(headings[side], line, headings[side + 1 :], numbers, labels, cells)


def _is_figure(cell: str) -> bool:
    """Return whether a cell is a number, a nought or arithmetic, and so not a label."""
    return bool(re.fullmatch(r"[-–—+.,'’\d\seE]*(?<![eE])|[-\d(].*[*<>].*|.*\bt\b.*[*<>].*", cell))


def _likeness_to_headings(row: list[str]) -> tuple[bool, int, bool]:
    """Return a key by which the row of headings ranks highest: it has words, and is wide."""
    filled = [cell for cell in row[1:] if cell]
    has_words = not all(map(_is_figure, filled))
    return has_words, len(filled), bool(_CORNER.fullmatch(row[0]))


def _cross_cells(rows: list[Row]) -> list[list[float | str]]:
    """Return the cells' numbers. Counts run to thousands, so 1,800 and 1.800 are not guessed."""
    numbers = [(line, cell) for line, row in rows for cell in row if is_number(cell)]
    for mark in ",.":
        marked = [(line, cell) for line, cell in numbers if mark in cell]
        if marked and all(may_be_thousands(cell) for _, cell in marked):
            line, cell = marked[0]
            raise InputError(
                f"row {line}: the {mark!r} in {cell!r} may mark decimals or thousands; write "
                f"{cell.replace(mark, '')}, or end decimals with another 0",
            )

    def value(line: int, cell: str) -> float | str:
        if _ZERO.fullmatch(cell):
            return 0.0
        if _SPACED.fullmatch(cell):
            cell = re.sub(r"[^\d.,]", "", cell)
        if is_number(cell):
            return to_number(cell)
        if re.search(r"\d,\d{3}(?!\d)|\b(min|max)\b.*\d,\d", cell):
            raise InputError(
                f"row {line}: the comma in {cell[:40]!r} may mean several things; write decimals "
                "with a point, no mark for thousands, and a space after a comma between values",
            )
        return re.sub(r"(?<=\d),(?=\d)", ".", cell)

    return [[value(line, cell) for cell in row] for line, row in rows]


def _rate(cell: float | str, to_itself: bool) -> Formula:
    if to_itself and isinstance(cell, str) and not re.search(r"\d", cell):  # such as an x
        return 0.0
    try:
        rate = formula(cell, ("t",), "non-negative")
    except ValueError as error:
        if isinstance(cell, float):
            raise
        cause = f" ({error})" if re.search(r"\bt\b", cell) else ""
        message = f"{show(cell)} is neither people an hour nor a formula of t{cause}"
        raise ValueError(message) from None
    if to_itself and rate != 0:
        raise ValueError("leads from a place to itself; leave the cell empty")
    return rate


def _places(table: _CrossTable, kind: str) -> dict[str, int]:
    """Return the index of each row or column that is a place, by its name."""
    across = kind == "column"
    labels = table.across if across else table.down
    lines = list(zip(*table.cells, strict=True)) if across else table.cells
    places: dict[str, int] = {}
    since = 0  # a subtotal sums the lines after the last one
    for index, (label, cells) in enumerate(zip(labels, lines, strict=True)):
        row = f"row {table.heading_row if across else table.rows[index]}"
        if not any(cells) or _NOTES.fullmatch(label):
            continue
        if not label or _TOTAL.fullmatch(label):
            named = [k for k, one in enumerate(labels) if one and not _TOTAL.fullmatch(one)]
            groups = named, [k for k in named if since <= k < index]
            if not any(_is_sum(cells, [lines[k] for k in group], bool(label)) for group in groups):
                what = f"the {kind} {label!r}" if label else f"a {kind} with no name"
                advice = "correct it or take it out" if label else f"name it, for {_LAYOUT}"
                raise InputError(f"{row}: {what} is not the sum of the others; {advice}")
            since = index
            continue
        try:
            label = name(label)
        except ValueError as error:
            raise InputError(f"{row}: {error}") from None
        if label in places:
            raise InputError(f"{row}: {label!r} has a second {kind}; keep one")
        places[label] = index
    return places


def _is_sum(
    totals: Sequence[float | str], lines: Sequence[Sequence[float | str]], named: bool
) -> bool:
    """Return whether some figures are the sums of others, as far as their rounding shows.

    A blank is not checked, and a line that is `named` a total is believed where it sums a formula.
    """
    for total, *cells in zip(totals, *lines, strict=True):
        figures = [cell for cell in cells if isinstance(cell, float)]
        if isinstance(total, str) or len(figures) < len(cells):
            if total and not named:
                return False
        elif total and abs(total - sum(figures)) > 0.5 * (len(figures) + 1) * named + 1e-6:
            return False
    return True
