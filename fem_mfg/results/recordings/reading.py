"""Read a file of trajectories, whichever program wrote it, and check that it is plausible."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_mfg.errors import InputError, log, within
from fem_mfg.results.recordings import sqlite
from fem_mfg.results.recordings.header import METRES, unit_named
from fem_mfg.results.recordings.recording import Recording
from fem_mfg.results.recordings.resampling import in_frames
from fem_mfg.results.recordings.storeys import floors_of, listed
from fem_mfg.results.recordings.text import read_text_recording
from fem_mfg.results.trajectories import Trajectories

#: Median speeds in m/s: above the first a crowd does not walk, and above the second nobody runs.
_BRISK, _IMPOSSIBLE = 2.0, 12.0
_LARGEST = 1e15
_NAME_THEM = "put a line such as `# id frame x y` above the rows, in their true order"


def read_trajectories(
    path: Path | str,
    *,
    frame_rate: float | None = None,
    unit: str | None = None,
    floor: str | None = None,
) -> Trajectories:
    """Return the paths in a file that PedPy, PeTrack, JuPedSim, Vadere or Pathfinder wrote.

    Args:
        path: JuPedSim's SQLite file, or a table of text with columns for the person, the frame or
            the time, x and y. Columns go by their headings, and others are ignored.
        frame_rate: Frames a second, for a file without a line such as `# framerate: 25`. A file
            that has times and no frames is sampled at this rate.
        unit: That of x and y, for a file that does not state it as in `# id frame x/m y/m`:
            "m", "cm", "mm", "ft" or "in".
        floor: The floor to take from a recording of several, as the warning about them names it.
    """
    path = Path(path)
    if unit is not None and unit_named(str(unit)) not in METRES:
        raise InputError(f"must be one of {', '.join(METRES)}, not {unit!r}", "unit")
    with within(path):
        recording = _recording(path)
        metres = _metres(recording, unit and unit_named(unit))
        floors = floors_of(recording, METRES.get(recording.height_unit or "", metres))
        if floor is not None:
            recording, floors = _one_floor(recording, floors, str(floor)), {}
        people = replace(_trajectories(recording, frame_rate, metres), floors=tuple(floors))
        warnings = recording.warnings + _input_warnings(recording, people)
    for warning in warnings:
        log.warning("%s: %s", path.name, warning)
    return people


def _recording(path: Path) -> Recording:
    start = b""
    # Reading the text explains why a file cannot be opened; a pipe can be read only once.
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(len(sqlite.SIGNATURE))
    if start.startswith(b"\x89HDF"):
        raise InputError("is an HDF5 file; export it as text, with columns id, frame, x and y")
    return sqlite.read_database(path) if start == sqlite.SIGNATURE else read_text_recording(path)


def _one_floor(recording: Recording, floors: dict[str, np.ndarray], name: str) -> Recording:
    if name not in floors:
        advice = f"choose from {listed(list(floors))}" if floors else "it shows one, so name none"
        raise InputError(f"the recording has no floor {name!r}; {advice}", "floor")
    rows = floors[name]
    columns = {meaning: values[rows] for meaning, values in recording.columns.items()}
    lines = None if recording.lines is None else recording.lines[rows]
    return replace(recording, columns=columns, lines=lines)


def _trajectories(recording: Recording, frame_rate: float | None, metres: float) -> Trajectories:
    columns = recording.columns
    clock = "frame" if "frame" in columns else "time"
    _check_values(recording, clock)
    rate = _frame_rate(recording, frame_rate)
    ids, moments = columns["id"].astype(int), columns[clock]
    positions = np.column_stack([columns["x"], columns["y"]]) * metres
    if "end_time" in columns:
        # The end of a footstep goes before a start at the same time, which sorting keeps.
        ends = np.column_stack([columns["end_x"], columns["end_y"]]) * metres
        ids, moments = np.tile(ids, 2), np.append(columns["end_time"], moments)
        positions = np.vstack([ends, positions])
    order = np.lexsort((moments, ids))
    ids, moments, positions = ids[order], moments[order], positions[order]
    twice = np.flatnonzero((np.diff(ids) == 0) & (np.diff(moments) == 0))
    if len(twice) and "end_time" not in columns:
        when = f"{'in frame' if clock == 'frame' else 'at time'} {moments[twice[0]]:.15g}"
        cause = f"person {ids[twice[0]]} is {when} twice; keep one row"
        raise recording.refusal(order[twice[0] + 1], cause)
    if clock == "time":
        return in_frames(ids, moments, positions, rate)
    if rate is None:
        message = "does not give its frame rate; add a line such as `# framerate: 25` at the top"
        raise InputError(f"{message}, or give --frame-rate")
    return Trajectories(ids, moments.astype(int), positions, rate)


def _check_values(recording: Recording, clock: str) -> None:
    wrong = np.zeros(len(recording.columns["id"]), dtype=bool)
    for meaning, values in recording.columns.items():
        wrong |= ~(np.abs(values) <= _LARGEST)
        if meaning in ("id", "frame"):
            wrong |= values != np.round(values)
    if wrong.any():
        needs = "a whole id and frame, then a" if clock == "frame" else "a whole id, a time, and a"
        advice = f"; if its columns are others, {_NAME_THEM}" if recording.assumed else ""
        raise recording.refusal(wrong.argmax(), f"needs {needs} finite x and y{advice}")


def _frame_rate(recording: Recording, given: float | None) -> float | None:
    stated = recording.frame_rate
    rate = stated if given is None else given
    if rate is None:
        return _rate_by_times(recording)
    if not 1 / _LARGEST < rate < _LARGEST:
        raise InputError(f"the frame rate must be positive, not {rate:g}")
    if stated is not None and stated != rate:
        message = f"says {stated:g} frames a second, not {rate:g}; correct it, or drop --frame-rate"
        raise InputError(message)
    return float(rate)


def _rate_by_times(recording: Recording) -> float | None:
    """Return the frames a second of a file with both frames and times, if they are proportional."""
    if not {"frame", "time"} <= recording.columns.keys():
        return None
    frames, times = (recording.columns[name] for name in ("frame", "time"))
    if not np.ptp(frames) or np.ptp(times) < 1e-6:
        return None
    rate = np.ptp(frames) / np.ptp(times)
    return float(f"{rate:.6g}") if np.ptp(frames - times * rate) < 1 else None


def _metres(recording: Recording, given: str | None) -> float:
    stated = recording.unit
    if stated and stated not in METRES and not given:
        raise InputError(f"has its positions in {stated[:20]!r}; convert them to metres")
    if stated in METRES and given and stated != given:
        raise InputError(f"says {stated}, not {given}; correct it, or drop --unit")
    if unit := given or stated or recording.usual_unit:
        return METRES[unit]
    message = "does not give its unit; add a line such as `# id frame x/m y/m` at the top"
    raise InputError(f"{message}, or give --unit")


def _input_warnings(recording: Recording, people: Trajectories) -> list[str]:
    """Return warnings on how the file was read, and refuse an implausible assumed column order."""
    step = _median_step_length(people.ids, people.frames, people.positions)
    speed = step * people.frame_rate
    warnings = []
    if people.floors:
        warnings.append(
            f"it has people on the floors {listed(people.floors)}, which are read into one plane; "
            "choose one with --floor"
        )
    if recording.assumed:
        exchanged = _median_step_length(people.frames, people.ids, people.positions)
        if speed > _BRISK and exchanged < step / 2:
            raise InputError(f"seems to have the frame first, and the person second; {_NAME_THEM}")
        if speed > _IMPOSSIBLE:
            raise InputError(
                f"has people move at {speed:.3g} m/s if its columns are id, frame, x and y; check "
                f"its unit and frame rate, or {_NAME_THEM}"
            )
        clock = "frame" if "frame" in recording.columns else "time"
        warnings.append(
            f"no known headings name its columns, so they were read as id, {clock}, x and y; if "
            f"that is wrong, {_NAME_THEM}"
        )
    elif speed > _IMPOSSIBLE:
        warnings.append(f"its people move at {speed:.3g} m/s; check its unit and its frame rate")
    timed = _rate_by_times(recording)
    if timed and abs(timed / people.frame_rate - 1) > 0.02:
        warnings.append(
            f"its times suggest {timed:.4g} frames a second, but it was read at "
            f"{people.frame_rate:g}; check the frame rate"
        )
    return warnings


def _median_step_length(ids: np.ndarray, frames: np.ndarray, positions: np.ndarray) -> float:
    """Return the median distance that people go in a frame, in metres, or NaN from too few rows."""
    order = np.lexsort((frames, ids))
    same = np.diff(ids[order]) == 0
    if same.sum() < 5:
        return np.nan
    lengths = np.hypot(*np.diff(positions[order], axis=0)[same].T)
    return float(np.median(lengths / np.diff(frames[order])[same]))
