"""Read trajectories in the text format of PedPy, PeTrack and JuPedSim, however they were saved."""

import re
from pathlib import Path
from typing import NoReturn

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.results.trajectories import Trajectories
from fem_mfg.text import read_text

UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
COLUMNS = (("id", "persid", "pid", "person"), ("frame", "fr"), ("x",), ("y",))
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_ROW = re.compile(rf"[\s\"',;|]*{_NUMBER}[\s\"',;|]+[-+.\d]")


def read_trajectories(
    path: Path | str, *, frame_rate: float | None = None, unit: str | None = None
) -> Trajectories:
    """Read rows of id, frame, x and y. Further columns are ignored.

    The header gives the frame rate and the unit, as in `# framerate: 25` and `# id frame x/m y/m`.
    For a file without them, pass `frame_rate`, and `unit` as "m", "cm" or "mm".
    """
    path = Path(path)
    lines = read_text(path, limit=2_000_000_000).replace("−", "-").replace("\xa0", " ").split("\n")
    top = next((index for index, line in enumerate(lines) if _ROW.match(line)), None)
    if top is None:
        raise InputError("has no rows of id, frame, x and y; is it a trajectory file?", file=path)
    header = "\n".join(lines[:top]).lower()
    numbers, table = _table(lines, top, _columns(header), path)
    rate = _frame_rate(header, frame_rate, path)
    positions = table[:, 2:] * UNITS[_unit(header, unit, path)]
    wrong = ~np.isfinite(table).all(axis=1) | (table[:, :2] != np.round(table[:, :2])).any(axis=1)
    wrong |= (np.abs(table) > 1e15).any(axis=1)
    if wrong.any():
        _refuse(path, numbers[wrong.argmax()], "needs a whole id and frame, then a finite x and y")
    order = np.lexsort((table[:, 1], table[:, 0]))
    ids, frames = table[order, :2].astype(int).T
    if len(twice := np.flatnonzero((np.diff(ids) == 0) & (np.diff(frames) == 0))):
        cause = f"person {ids[twice[0]]} is in frame {frames[twice[0]]} twice; keep one row"
        _refuse(path, numbers[order[twice[0] + 1]], cause)
    return Trajectories(ids, frames, positions[order], rate)


def _refuse(path: Path, line: int, cause: str) -> NoReturn:
    raise InputError(f"line {line}: {cause}", file=path)


def _columns(header: str) -> list[int]:
    """Where the four columns are: as the last heading that names them says, or else in order."""
    for line in reversed(header.split("\n")):
        bare = re.sub(r"\s*(\([^)]*\)|\[[^]]*\]|/\s*\w+|\bin [cm]?m\b)|[#\"']", "", line).strip()
        marks = next((mark for mark in ";,|" if mark in bare), None)
        words = [word.strip() for word in bare.split(marks)]
        places = [next((k for k, w in enumerate(words) if w in names), -1) for names in COLUMNS]
        if min(places) >= 0 and not any(word.endswith(":") for word in words):
            return places
    return [0, 1, 2, 3]


def _table(
    lines: list[str], top: int, columns: list[int], path: Path
) -> tuple[list[int], np.ndarray]:
    """The line number and the four values of each row."""
    first = lines[top].partition("#")[0]
    mark = next((mark for mark in ";|" if mark in first), None)
    if mark is None and re.match(r"[\s\"',]*[-+.\d]+[\"']?\s*,", first):
        mark = ","
    headings = {line.strip() for line in lines[:top]}
    numbers, rows = [], []
    for number, line in enumerate(lines[top:], top + 1):
        text = line.partition("#")[0]
        if not text.strip(" \t,;|\"'") or line.strip() in headings:
            continue
        if mark == "," and '"' in text:
            text = re.sub(r'"([-+\d]+),(\d+)"', r"\1.\2", text)
        text = text.replace('"', "") if mark == "," else text.replace('"', "").replace(",", ".")
        # Between tabs, an empty cell is a missing value; the next column must not take its place.
        cells = text.split(mark or ("\t" if "\t\t" in text.strip() else None))
        try:
            rows.append([float(cells[column]) for column in columns])
        except (IndexError, ValueError):
            _refuse(path, number, f"needs numbers for id, frame, x and y, not {line[:60]!r}")
        numbers.append(number)
    return numbers, np.array(rows)


def _frame_rate(header: str, given: float | None, path: Path) -> float:
    found = re.search(rf"(?:frame[ _]?rate|\bfps)[^\d\n-]*({_NUMBER})|({_NUMBER})\s*fps\b", header)
    stated = float((found[1] or found[2]).replace(",", ".")) if found else None
    rate = stated if given is None else given
    if rate is None:
        message = "does not give its frame rate; add a line such as `# framerate: 25` at the top"
        raise InputError(f"{message}, or give --frame-rate", file=path)
    if not 0 < rate < np.inf:
        raise InputError(f"the frame rate must be positive, not {rate:g}", file=path)
    if stated is not None and stated != rate:
        message = f"says {stated:g} frames a second, not {rate:g}; correct it, or drop --frame-rate"
        raise InputError(message, file=path)
    return float(rate)


def _unit(header: str, given: str | None, path: Path) -> str:
    if given is not None and given not in UNITS:
        raise InputError(f"must be one of {', '.join(UNITS)}, not {given!r}", "unit")
    found = re.search(r"\bx\s*(?:[/(\[_]|in\b)\s*([cm]?m)\b", header) or re.search(
        r"(?:\bx\b|coordinates|positions|unit).*\bin\s+([cm]?m)\b", header
    )
    stated = found[1] if found else None
    if stated and given and stated != given:
        raise InputError(f"says {stated}, not {given}; correct it, or drop --unit", file=path)
    if unit := stated or given:
        return unit
    message = "does not give its unit; add a line such as `# id frame x/m y/m` at the top"
    raise InputError(f"{message}, or give --unit", file=path)
