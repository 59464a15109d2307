"""Files that people type, or save from a spreadsheet: text in any usual encoding, and CSV."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fem_mfg.errors import InputError, log

MAX_BYTES = 200_000_000
_MAX_CROSS_TABLE = 2_000_000

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null"}
_DELIMITERS = ";\t,| "
_NOUGHT = re.compile(r"[-–—.]*")
_SPACED = re.compile(r"\d{1,3}([ \u00a0\u202f'’]\d{3})+([.,]\d+)?")
_CORNER = re.compile(r"|\W*(from|origins?|o)\b.*", re.IGNORECASE)
_Row = tuple[int, list[str]]


def read_text(path: Path | str, limit: int = MAX_BYTES) -> str:
    """The text of a file of at most `limit` bytes, with plain newlines and no byte-order mark."""
    from bs4 import UnicodeDammit

    path = Path(path)
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError("no such file; check its name and folder", file=path) from None
    except IsADirectoryError:
        raise InputError("is a folder; name a file in it", file=path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    if len(data) > limit:
        raise InputError(
            f"is over the limit of {limit / 1e6:g} MB for this kind of file; "
            "check that it is the right one, or thin it out",
            file=path,
        )
    if not data.strip(b"\xef\xbb\xbf\xfe\xff\0"):  # an empty file, with or without its mark
        return ""
    # JSON's rule tells the forms of Unicode apart, with or without a byte-order mark.
    decoded = UnicodeDammit(data, user_encodings=[json.detect_encoding(data), "Windows-1252"])
    text = (decoded.unicode_markup or "").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError("is not a text file; save it as plain text, in UTF-8", file=path)
    text = re.sub(r"\r+\n|\r", "\n", text)
    encoding = (decoded.original_encoding or "").title()
    if not encoding.startswith("Utf") and not text.isascii():
        # A file does not say which code page it is in, so the guess is shown to the user.
        number, line = next(one for one in enumerate(text.split("\n"), 1) if not one[1].isascii())
        log.warning(
            f"{path.name} is not UTF-8, so it was read as {encoding}; if line {number} does not "
            f"say {line.strip()[:60]!r}, save the file as UTF-8"
        )
    return text


def read_table(path: Path | str, columns: Sequence[str]) -> np.ndarray:
    """The named columns of a CSV file, as an array with one row a record.

    Columns are found by their headings, whatever their order and case; a file of numbers alone
    must have just these columns. Rows with a value missing are left out, with a warning.
    """
    path = Path(path)
    delimiter, places, rows = _find_table(read_text(path), columns, path)
    cells = [(line, [row[place] for place in places]) for line, row in rows]
    complete = [(line, row) for line, row in cells if _MISSING.isdisjoint(map(str.lower, row))]
    if not complete:
        raise InputError(f"has no row with numbers for {', '.join(columns)}", file=path)
    if gaps := sorted({line for line, _ in cells} - {line for line, _ in complete}):
        log.warning(
            f"{path.name}: left out {len(gaps)} rows that lack a value, from line {gaps[0]}"
        )
    _check_decimal_mark(complete, delimiter, path)
    return np.array(
        [
            [_number(cell, line, column, path) for cell, column in zip(row, columns, strict=True)]
            for line, row in complete
        ]
    )


class CrossTable(NamedTuple):
    """A table with labels down its side and across its top. Rows are counted from 1."""

    corner: str
    heading_row: int
    across: list[str]
    rows: list[int]
    down: list[str]
    #: By row and column, a number, or else text with decimal points. A blank or a dash is 0.
    cells: list[list[float | str]]


def read_cross_table(path: Path, layout: str) -> CrossTable:
    """Return the table in a CSV file, whatever stands above it. `layout` is for a message."""
    text = read_text(path, _MAX_CROSS_TABLE)
    for delimiter in _DELIMITERS.strip(" "):
        rows = list(_rows(text, delimiter, path))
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
        raise InputError(f"has no table of numbers with names; {layout}", file=path)
    for number, (first, *rest) in rows:
        if not rest and re.search(r"\S[;\t,|][-\d]", first):
            message = f"row {number} does not separate its columns by {delimiter!r}, as others do"
            raise InputError(message, file=path)
    rows = _padded(rows, len(headings), path, "row")
    body = [(number, row[side + 1 :]) for number, row in rows]
    cells = _cross_cells(body, path)
    numbers, labels = [number for number, _ in rows], [row[side] for _, row in rows]
    return CrossTable(headings[side], line, headings[side + 1 :], numbers, labels, cells)


def _is_figure(cell: str) -> bool:
    """Return whether a cell is a number, a nought or arithmetic, and so not a label."""
    return bool(re.fullmatch(r"[-–—+.,'’\d\seE]*(?<![eE])|[-\d(].*[*<>].*|.*\bt\b.*[*<>].*", cell))


def _likeness_to_headings(row: list[str]) -> tuple[bool, int, bool]:
    """Rank a row as that of the headings, which is wider than a title and has words."""
    filled = [cell for cell in row[1:] if cell]
    has_words = not all(map(_is_figure, filled))
    return has_words, len(filled), bool(_CORNER.fullmatch(row[0]))


def _cross_cells(rows: list[_Row], path: Path) -> list[list[float | str]]:
    """Return the cells' numbers. Counts run to thousands, so 1,800 and 1.800 are not guessed."""
    numbers = [
        (line, cell)
        for line, row in rows
        for cell in row
        if _NUMBER.fullmatch(cell.replace(",", "."))
    ]
    for mark in ",.":
        marked = [(line, cell) for line, cell in numbers if mark in cell]
        grouped = [item for item in marked if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", item[1])]
        for line, cell in grouped[: len(grouped) == len(marked)]:
            raise InputError(
                f"row {line}: the {mark!r} in {cell!r} may mark decimals or thousands; write "
                f"{cell.replace(mark, '')}, or end decimals with another 0",
                file=path,
            )

    def value(line: int, cell: str) -> float | str:
        if _NOUGHT.fullmatch(cell):
            return 0.0
        if _SPACED.fullmatch(cell):
            cell = re.sub(r"[^\d.,]", "", cell)
        if _NUMBER.fullmatch(plain := cell.replace(",", ".")):
            return float(plain)
        if re.search(r"\d,\d{3}(?!\d)|\b(min|max)\b.*\d,\d", cell):
            raise InputError(
                f"row {line}: the comma in {cell[:40]!r} may mean several things; write decimals "
                "with a point, no mark for thousands, and a space after a comma between values",
                file=path,
            )
        return re.sub(r"(?<=\d),(?=\d)", ".", cell)

    return [[value(line, cell) for cell in row] for line, row in rows]


def _rows(text: str, delimiter: str, path: Path) -> Iterator[_Row]:
    if delimiter == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().replace("−", "-") for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error:
        raise InputError(f"line {reader.line_num}: a quote is not closed", file=path) from None


def _heading(cell: str) -> str:
    """`# X (m)` and `x [m]` both head the column x."""
    return re.split(r"[(\[/]", cell.lstrip("# "))[0].strip().casefold()


def _find_table(text: str, columns: Sequence[str], path: Path) -> tuple[str, list[int], list[_Row]]:
    """The delimiter that reveals the headings, where each column is, and the rows below."""
    wanted = [column.casefold() for column in columns]
    top = "\n".join(text.split("\n", 100)[:100])
    for delimiter in _DELIMITERS:
        for line, row in _rows(top, delimiter, path):
            headings = [_heading(cell) for cell in row if delimiter != " " or _heading(cell)]
            if set(wanted) <= set(headings):
                if twice := [name for name in wanted if headings.count(name) > 1]:
                    raise InputError(f"line {line}: two columns are named {twice[0]}", file=path)
                _check_units(row, wanted, line, path)
                rows = [item for item in _rows(text, delimiter, path) if item[0] > line]
                records = [(number, cells) for number, cells in rows if cells != row]
                places = [headings.index(name) for name in wanted]
                if records and _is_units(records[0][1]):
                    line, units = records.pop(0)
                    _check_units(list(map("{} ({})".format, headings, units)), wanted, line, path)
                return delimiter, places, _fit(records, len(headings), path)
    for delimiter in _DELIMITERS:
        rows = [item for item in _rows(top, delimiter, path) if not item[1][0].startswith("#")]
        first = rows[0][1] if rows else []
        if len(first) == len(wanted) and all(_NUMBER.fullmatch(c.replace(",", ".")) for c in first):
            records = _fit(_rows(text, delimiter, path), len(wanted), path)
            return delimiter, list(range(len(wanted))), records
    words = set(re.findall(r"\w+", top.casefold()))
    absent = [name for name in wanted if name not in words]
    cause = f"no column {absent[0]}" if 0 < len(absent) < len(wanted) else "no heading row"
    raise InputError(f"has {cause}; it needs a row that names {', '.join(columns)}", file=path)


def _is_units(row: list[str]) -> bool:
    return not any(_NUMBER.fullmatch(cell.replace(",", ".")) for cell in row)


def _check_units(headings: list[str], wanted: list[str], line: int, path: Path) -> None:
    for heading in headings:
        if _heading(heading) in wanted and re.search(r"\b(mm|cm|km|ft|px|ms)(\b|²|2)", heading):
            message = f"line {line}: convert the column {heading!r} to metres and seconds"
            raise InputError(message, file=path)


def _fit(rows: Iterable[_Row], width: int, path: Path) -> list[_Row]:
    return _padded([item for item in rows if not item[1][0].startswith("#")], width, path, "line")


def _padded(records: list[_Row], width: int, path: Path, unit: str) -> list[_Row]:
    for line, row in records:
        if len(row) > width:
            raise InputError(
                f"{unit} {line} has {len(row)} values for {width} columns; "
                "with decimal commas, separate the columns by semicolons",
                file=path,
            )
    return [(line, row + [""] * (width - len(row))) for line, row in records]


def _check_decimal_mark(rows: list[_Row], delimiter: str, path: Path) -> None:
    """A comma is a decimal mark, unless something suggests that it groups thousands."""
    commas = [(line, cell) for line, row in rows for cell in row if "," in cell]
    if not commas:
        return
    points = any("." in cell for _, row in rows for cell in row)
    grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    if points or (grouped and delimiter != ";"):
        line, cell = commas[0]
        raise InputError(
            f"line {line}: the comma in {cell[:40]!r} may mark decimals or thousands; "
            "use one decimal mark throughout, and none for thousands",
            file=path,
        )


def _number(cell: str, line: int, column: str, path: Path) -> float:
    text = cell.replace(",", ".")
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        message = f"line {line}: {column} must be a plain finite number, not {cell[:40]!r}"
        raise InputError(message, file=path)
    return float(text)


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the file's place only once it is complete."""
    if path.exists() and not path.is_file():  # a pipe or a device has no content to lose
        yield path
        return
    path = path.resolve()
    draft = path.with_name(f".{os.getpid()}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def write_csv(path: Path | str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in UTF-8, in which no spreadsheet takes a name for a formula."""
    with whole(Path(path)) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: Any) -> Any:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, str) and re.match(r"\s*[-+=@]|[\t\r]", cell):
        return cell if _NUMBER.fullmatch(cell) else "'" + cell
    return cell
