"""Trajectories in a table of text, as PedPy, PeTrack, JuPedSim, Vadere and Pathfinder write it."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_mfg.delimited import DELIMITERS, NUMBER, is_number, may_be_thousands, split_line, to_number
from fem_mfg.errors import InputError
from fem_mfg.results.recordings import header
from fem_mfg.results.recordings.header import Heading
from fem_mfg.results.recordings.recording import Recording
from fem_mfg.text import read_text

MAX_BYTES = 2_000_000_000

_ROW = re.compile(rf"[\s\"',;|]*+{NUMBER}[\s\"',;|]++[-+.\d]")
#: An empty cell, or thousands set off by a space, would move the next column into another's place.
_SLIPS_BETWEEN_TABS = re.compile(r"\t\t|\t[^\t]++\t-?\d{1,3} \d{3}(?:[.,]\d*)?(?:\t|$)")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A\b|[A-ZÜ/0]+[!?])[\"']?[\s,;|]+[\"']?[-+.\d]")
_BLANK = " \t,;|\"'"
#: No more of a line is searched for what a header says, which bounds the time of a search.
_LONGEST_COMMENT = 1000


@dataclass(frozen=True)
class _TextLayout:
    """The delimiter and the headings of a file, and the column of each meaning."""

    delimiter: str
    headings: list[Heading]
    places: dict[str, int]


def read_text_recording(path: Path) -> Recording:
    """Return the recording in a table of text, with any unit and frame rate in its header."""
    text = read_text(path, MAX_BYTES)
    lines = unicodedata.normalize("NFKC", text).replace("−", "-").split("\n")
    top, heading_line = _top(lines)
    above = [line[:_LONGEST_COMMENT] for line in lines[:top] if line.strip(_BLANK + "#")]
    if heading_line is None:
        layout = _positional_layout(above, lines[top])
    else:
        layout = _named_layout(lines[heading_line : top + 1])
    vertical = header.places(layout.headings, of_floors=True)
    numbers, cells, comments, widths = _rows(lines, top, layout, vertical)
    labels = {meaning: cells.pop(meaning) for meaning in vertical}
    heights = np.array(list(map(_height, labels.pop("z")))) if "z" in labels else None
    _refuse_other_headings(comments, layout)
    columns = {meaning: _numbers(own, numbers, lines, layout) for meaning, own in cells.items()}
    for meaning in {"time", "end_time"} & columns.keys():
        columns[meaning] = columns[meaning] * _seconds(layout, needed="frame" not in columns)
    unit = _unit(layout, above)
    _refuse_ambiguous_marks(cells["x"] + cells["y"], numbers, unit)
    names = {heading.name for heading in layout.headings}
    return Recording(
        columns,
        np.array(numbers),
        header.frame_rate(above + list(comments.values())),
        unit,
        usual_unit="m" if "pedestrianid" in names and names & {"simtime", "timestep"} else None,
        assumed=heading_line is None,
        heights=heights,
        height_unit=layout.headings[vertical["z"]].unit if "z" in vertical else None,
        labels=labels,
        warnings=_check_widths(widths, numbers, [*cells.values()], layout),
    )


def _top(lines: list[str]) -> tuple[int, int | None]:
    """Return the index of the first row of data, and that of the last line of headings above it."""
    heading_line = None
    for index, whole in enumerate(lines):
        line = whole[:_LONGEST_COMMENT]
        # Under headings, a row need not begin with a number.
        if _ROW.match(line) or (heading_line is not None and _count_numbers(line) >= 3):
            return index, heading_line
        if "x" in line.lower() and header.is_complete(header.places(header.headings_in(line))):
            heading_line = index
    raise InputError("has no rows of id, frame, x and y; is it a trajectory file?")


def _is_comment(line: str) -> bool:
    return line.startswith("#") and not _SPREADSHEET_ERROR.match(line)


def _count_numbers(line: str) -> int:
    cells = re.split(r"[\s\"',;|]+", "" if _is_comment(line.lstrip(_BLANK)) else line)
    return sum(map(is_number, cells))


def _named_layout(lines: list[str]) -> _TextLayout:
    """Return the layout of a file, given its lines from the headings to the first row of data."""
    headings = header.headings_in(lines[0][:_LONGEST_COMMENT])
    if lines[0].startswith("\t") and not lines[-1][0].isspace():
        headings = [Heading(""), *headings]  # The index of a table from pandas has no heading.
    places = header.places(headings)
    if not {"time", "end_time", "end_x", "end_y"} <= places.keys() or "frame" in places:
        places = {meaning: k for meaning, k in places.items() if not meaning.startswith("end_")}
    for meaning, k in places.items():
        if headings.count(headings[k]) > 1:
            raise InputError(f"has two columns for {meaning}; take one out, or rename it")
    tabs = "\t" in lines[0].strip() and not lines[-1].startswith("\t")
    delimiter = _delimiter(lines[-1], list(places.values()), tabs)
    # Pathfinder puts the units in a row of their own.
    for units in (_cells(line.lstrip("# "), delimiter) for line in lines[1:-1]):
        units = [header.unit_named(unit.strip("()[] -")) for unit in units]
        if len(units) > places["x"] and units[places["x"]] in (*header.METRES, "px", "km"):
            pairs = zip(headings, units + [""] * len(headings), strict=False)
            headings = [Heading(one.name, one.unit or unit or None) for one, unit in pairs]
    return _TextLayout(delimiter, headings, places)


def _positional_layout(above: list[str], first: str) -> _TextLayout:
    delimiter = _delimiter(first, list(range(len(header.ORDER))), tabs=False)
    width = len(_cells(first, delimiter))
    lines = [line for line in above if header.could_be_headings(line, width)]
    candidates = [header.headings_in(line) for line in reversed(lines)]
    headings = max(candidates, key=lambda found: len(header.places(found)), default=[])
    return _TextLayout(delimiter, headings, header.places_by_order(headings))


def _delimiter(row: str, columns: list[int], tabs: bool) -> str:
    """Return the delimiter that finds the most numbers in these columns of a row."""

    def numbers(delimiter: str) -> int:
        cells = _cells(row, delimiter)
        return sum(k < len(cells) and is_number(cells[k][:99]) for k in columns)

    present = (one for one in DELIMITERS if one == " " or (one in row and (tabs or one != "\t")))
    return max(present, key=numbers)


def _cells(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, without a comment at its end.

    Where a row is too short, it may stand in one quoted cell, or have spaces in place of tabs.
    """
    if '"' in line and delimiter != " ":
        cells = split_line(line, delimiter)
        if len(cells) >= len(header.ORDER):
            return [cell.partition("#")[0].rstrip() for cell in cells]
    bare = line.partition("#")[0].replace('"', "")
    if delimiter == " " and _SLIPS_BETWEEN_TABS.search(bare.strip()):
        bare, delimiter = bare.strip(), "\t"
    if delimiter == "\t" and (bare := bare.rstrip()).count("\t") < len(header.ORDER) - 1:
        delimiter = " "
    return split_line(bare, delimiter)


def _rows(
    lines: list[str], top: int, layout: _TextLayout, optional: dict[str, int]
) -> tuple[list[int], dict[str, list[str]], dict[int, str], list[int]]:
    """Return the rows' line numbers, their cells by column, the comments by line, and the widths.

    A row may lack the `optional` columns, whose cells are then empty.
    """
    repeated = {line.strip() for line in lines[:top]}
    numbers, comments, widths = [], {}, []
    columns: dict[str, list[str]] = {meaning: [] for meaning in layout.places | optional}
    needed = max(layout.places.values()) + 1
    for number, line in enumerate(lines[top:], top + 1):
        bare = line.strip(_BLANK)
        if not bare or line.strip() in repeated:
            continue
        if _is_comment(bare):
            comments[number] = line[:_LONGEST_COMMENT]
            continue
        cells = _cells(line, layout.delimiter)
        if len(cells) < needed:
            raise _no_numbers(number, lines, layout)
        for meaning, place in layout.places.items():
            columns[meaning].append(cells[place])
        for meaning, place in optional.items():
            columns[meaning].append(cells[place][:100] if place < len(cells) else "")
        numbers.append(number)
        widths.append(len(cells))
    if not numbers:
        raise InputError("has no rows of id, frame, x and y; is it a trajectory file?")
    return numbers, columns, comments, widths


def _no_numbers(number: int, lines: list[str], layout: _TextLayout) -> InputError:
    clock = "frame" if "frame" in layout.places else "time"
    return InputError(
        f"line {number}: needs numbers for id, {clock}, x and y, not {lines[number - 1][:60]!r}"
    )


def _numbers(
    cells: list[str], numbers: list[int], lines: list[str], layout: _TextLayout
) -> np.ndarray:
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = to_number(cell)
        except ValueError:
            raise _no_numbers(numbers[row], lines, layout) from None
    return values


def _height(cell: str) -> float:
    try:
        return to_number(cell)
    except ValueError:
        return np.nan


def _refuse_other_headings(comments: dict[int, str], layout: _TextLayout) -> None:
    """Refuse later headings that differ from the first, as where two files were joined."""
    for number, line in comments.items():
        headings = header.headings_in(line)
        places = header.places(headings)
        if header.is_complete(places) and layout.headings:
            ours = [(k, layout.headings[k : k + 1]) for k in layout.places.values()]
            if any(headings[k : k + 1] != heading for k, heading in ours):
                raise InputError(f"line {number}: has other headings than the top; split the file")


def _unit_of(layout: _TextLayout, meaning: str) -> str | None:
    place = layout.places[meaning]
    return layout.headings[place].unit if place < len(layout.headings) else None


def _seconds(layout: _TextLayout, needed: bool) -> float:
    unit = _unit_of(layout, "time") or "s"
    if needed and unit not in header.SECONDS:
        raise InputError(f"has its times in {unit[:20]!r}; give them in s, ms or min")
    return header.SECONDS.get(unit, 1.0)


def _unit(layout: _TextLayout, above: list[str]) -> str | None:
    x, y = _unit_of(layout, "x"), _unit_of(layout, "y")
    if x and y and x != y:
        raise InputError(f"has x in {x[:20]!r} and y in {y[:20]!r}; give both in one unit")
    return x or y or header.unit_in_comments(above)


def _refuse_ambiguous_marks(cells: list[str], numbers: list[int], unit: str | None) -> None:
    """Refuse positions whose commas or points may set off thousands instead of decimals."""
    marked = [k for k, cell in enumerate(cells) if "," in cell or "." in cell]
    if not marked or not all(may_be_thousands(cells[k]) for k in marked):
        return
    hundreds = any(re.fullmatch(r"[-+]?[1-9]\d\d", cell) for cell in cells)
    if unit != "m" and (hundreds or (unit == "mm" and "," in cells[marked[0]])):
        raise InputError(
            f"line {numbers[marked[0] % len(numbers)]}: the mark in {cells[marked[0]]!r} may be "
            "for decimals or for thousands; save the numbers with none for thousands"
        )


def _check_widths(
    widths: list[int], numbers: list[int], cells: list[list[str]], layout: _TextLayout
) -> list[str]:
    """Return warnings of rows whose cells may be in the wrong columns, or refuse such rows."""
    usual, named = Counter(widths).most_common(1)[0][0], len(layout.headings)
    whole = not any("." in cell or "," in cell for column in cells for cell in column)
    if layout.delimiter == "," and whole and max(widths) >= (named or len(header.ORDER)) + 2:
        raise InputError(
            f"line {numbers[widths.index(max(widths))]} has {max(widths)} values, all whole; with "
            "decimal commas, separate the columns by semicolons, or else give each a heading"
        )
    first = next((c for c, k in zip(cells, layout.places.values(), strict=True) if k == 0), [])
    counted = len(first) > 9 and first == [str(k + 1) for k in range(len(first))]
    if usual == named + 1 and counted and len(set(cells[1])) > 1:
        raise InputError("numbers its rows in a first column that has no heading; take it out")
    odd = [number for number, width in zip(numbers, widths, strict=True) if width != usual]
    if odd and layout.delimiter in " ,":
        return [
            f"line {odd[0]} has not the {usual} values of most rows; check that none of its "
            "values is missing or split"
        ]
    return []
