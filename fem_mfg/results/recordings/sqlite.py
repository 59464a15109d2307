"""Trajectories in JuPedSim's SQLite files.

A database can hold programs, as views, triggers and computed columns. So it is opened unchangeable,
only stored columns of plain tables are read, and no function may be called.
"""

import sqlite3
import struct
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.results.recordings.recording import Recording

SIGNATURE = b"SQLite format 3\0"

_COLUMNS = {"id": "id", "frame": "frame", "x": "pos_x", "y": "pos_y"}
_ALLOWED = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_PRAGMA)
#: A row takes more bytes of the file than this, and a byte fewer of SQLite's instructions.
_LEAST_ROW_BYTES, _MOST_INSTRUCTIONS = 6, 20
#: JuPedSim saves this many frames at a time, and the rest only when its writer is closed.
_BATCH = 100
_CLOSE = "call close() on the trajectory writer when the simulation ends"


def read_database(path: Path) -> Recording:
    """Return the recording in a file that JuPedSim's SqliteTrajectoryWriter wrote."""
    for suffix in ("-wal", "-journal"):
        beside = path.with_name(path.name + suffix)
        if beside.is_file() and beside.stat().st_size:
            raise InputError(
                f"has unfinished changes in {beside.name}; let the simulation end and close it"
            )
    if _has_unsaved_pages(path):
        raise InputError(f"was never closed, so its last frames are half written; {_CLOSE}")
    size = path.stat().st_size
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as file:
            _restrict(file, size)
            table = _rows(file, size // _LEAST_ROW_BYTES)
            rate = _frame_rate(file)
    except (sqlite3.Error, UnicodeError, MemoryError) as error:
        cause = " ".join(str(error).split())[:80]
        raise InputError(f"is a damaged SQLite file ({cause}); save or copy it again") from None
    columns, warnings = dict(zip(_COLUMNS, table.T, strict=True)), []
    if (frames := float(columns["frame"].max()) + 1) % _BATCH == 0:
        lost = f"{_BATCH / rate:.3g} s" if rate else f"{_BATCH} frames"
        warnings.append(
            f"it stops after just {frames:.0f} frames with people still inside, so it was probably "
            f"never closed, and up to {lost} are missing at its end; {_CLOSE}"
        )
    return Recording(columns, frame_rate=rate, unit="m", warnings=warnings)


def _has_unsaved_pages(path: Path) -> bool:
    """Return whether a writer stopped in a transaction, past the pages that the header counts."""
    with path.open("rb") as file:
        page, changes, pages, valid = struct.unpack(">16xH6xII60xI", file.read(96).ljust(96))
    return changes == valid and path.stat().st_size > pages * (65536 if page == 1 else page) > 0


def _restrict(file: sqlite3.Connection, size: int) -> None:
    file.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 1_000_000)
    file.set_progress_handler(lambda: True, min(10_000 + _MOST_INSTRUCTIONS * size, 2**31 - 1))
    for setting in ("trusted_schema = OFF", "cell_size_check = ON", "mmap_size = 0"):
        file.execute(f"PRAGMA {setting}")
    file.set_authorizer(
        lambda action, *_: sqlite3.SQLITE_OK if action in _ALLOWED else sqlite3.SQLITE_DENY
    )


def _is_table(file: sqlite3.Connection, name: str, needed: set[str]) -> bool:
    stored = "SELECT 1 FROM sqlite_master WHERE name = ? AND type = 'table' AND rootpage > 0"
    if not file.execute(stored, [name]).fetchone():
        return False
    columns = file.execute(f"PRAGMA table_xinfo({name})").fetchall()
    return needed <= {str(column).lower() for _, column, *_, computed in columns if not computed}


def _rows(file: sqlite3.Connection, most: int) -> np.ndarray:
    if not _is_table(file, "trajectory_data", set(_COLUMNS.values())):
        raise InputError(
            f"has no plain table trajectory_data of {', '.join(sorted(_COLUMNS.values()))}; give "
            "the file that JuPedSim's SqliteTrajectoryWriter wrote"
        )
    rows = islice(file.execute(f"SELECT {', '.join(_COLUMNS.values())} FROM trajectory_data"), most)
    try:
        table = np.fromiter(rows, dtype=(float, len(_COLUMNS)))
    except (TypeError, ValueError):
        raise InputError(
            "has text in trajectory_data where numbers belong; write it again"
        ) from None
    if not len(table):
        raise InputError("has no rows in trajectory_data; was the simulation run, and closed?")
    return table


def _frame_rate(file: sqlite3.Connection) -> float | None:
    if not _is_table(file, "metadata", {"key", "value"}):
        return None
    found = file.execute("SELECT value FROM metadata WHERE key = 'fps'").fetchone()
    try:
        return float(found[0]) if found else None
    except (TypeError, ValueError):
        raise InputError("has an fps in its metadata that is no number; write it again") from None
