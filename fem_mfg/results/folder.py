"""Write a result folder safely, and read its summary.

A run writes into a hidden staging folder, and only moves files once it has them all.
"""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fem_mfg.errors import InputError, NotConverged
from fem_mfg.results.interrupts import uninterrupted
from fem_mfg.results.lock import lock
from fem_mfg.results.moves import PRIVATE, finish_move, is_moving, ours, replace_files
from fem_mfg.results.summary import FORMAT, SUMMARY, any_summary, converged, write_summary

UNCONVERGED = "unconverged"

_LOCK = f"{PRIVATE}/lock"
_STAGED, _TRASH = "staging", "trash"
_IGNORED = {".DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep", ".gitignore", "lost+found"}


def read_summary(folder: Path | str) -> dict[str, Any]:
    """Return the summary of a finished result, and refuse a folder that holds anything else."""
    folder = Path(folder)
    if folder.name == SUMMARY:
        folder = folder.parent
    if is_moving(folder):
        # A run that is alive holds the lock, and finishes by itself.
        with suppress(InputError, OSError), lock(folder / _LOCK, folder):
            finish_move(folder)
    summary = any_summary(folder)
    if summary is None:
        if (folder / PRIVATE).is_dir() and not (folder / SUMMARY).exists():
            cause = "its run has not finished; wait for it, or run it again with --resume"
        elif (folder / SUMMARY).exists():
            cause = f"its {SUMMARY} is damaged or is another program's; run the scenario again"
        else:
            cause = "name the folder that `fem-mfg run` wrote"
        missing = "holds no result" if folder.exists() else "no such folder"
        raise InputError(f"{missing}: {cause}", file=folder)
    if summary["format"] > FORMAT:
        raise InputError(
            f"has result format {summary['format']}, and this version reads up to {FORMAT}; "
            "upgrade fem-mfg",
            file=folder,
        )
    if not converged(summary):
        advice = summary.get("solver", {}).get("advice", "")
        raise NotConverged(
            f"{folder} holds no result: its solve did not converge. {advice}".strip()
        )
    return summary


def has_checkpoint(folder: Path) -> bool:
    """Return whether a run into this folder has left a checkpoint."""
    return any((folder / PRIVATE).glob("checkpoint*"))


def draft_in(folder: Path) -> Path:
    """Return a name for something unfinished that has never been used.

    For a while after a rename, another client of NFS may still find the old file under that name.
    """
    return folder / f"draft-{os.urandom(8).hex()}"


def discard(path: Path) -> None:
    """Remove a file or a folder, so that a kill meanwhile leaves no part of it under its name."""
    if os.path.lexists(path):
        trash = path.with_name(_TRASH)
        _remove(trash)
        _remove(path.rename(trash))


class OutputFolder:
    """The folder of one run, held against other runs from its opening until `close`."""

    _open: set["OutputFolder"] = set()  # noqa: RUF012

    def __init__(self, path: Path):
        self.path = path
        self.staging = draft_in(path / PRIVATE)
        #: Where the files go once they are all there, and wait to be moved.
        self._staged = path / PRIVATE / _STAGED
        self.checkpoint = path / PRIVATE / "checkpoint"
        try:
            _refuse_foreign(path)
            self._made = [folder for folder in (path, *path.parents) if not folder.exists()]
            (path / PRIVATE).mkdir(parents=True, exist_ok=True)
            self._lock = lock(path / _LOCK, path)
            if is_moving(path):
                finish_move(path)
        except OSError as error:
            message = f"cannot be written: {error.strerror}; choose another output folder"
            raise InputError(message, file=path) from None
        self._open.add(self)
        for pattern in (_STAGED, _TRASH, "draft*"):
            for leftover in list((path / PRIVATE).glob(pattern)):
                _remove(leftover)
        self.staging.mkdir()

    @classmethod
    def close_all(cls) -> bool:
        """Close all open folders before an abrupt exit, and return whether a checkpoint remains."""
        folders = sorted(cls._open, key=lambda folder: -len(folder.path.parts))
        for folder in folders:
            folder.close()
        return any(folder.has_checkpoint for folder in folders)

    @property
    def has_checkpoint(self) -> bool:
        return has_checkpoint(self.path)

    @property
    def has_result(self) -> bool:
        return converged(any_summary(self.path))

    def publish(self, summary: Mapping[str, Any]) -> None:
        """Put the staged files in place of the earlier result."""
        write_summary(self.staging, summary)
        stale = ours(self.path)
        with uninterrupted():
            self.staging.rename(self._staged)
            replace_files(self.path, stale)
        for leftover in list(self.checkpoint.parent.glob("checkpoint*")):
            discard(leftover)

    def set_aside(self, summary: Mapping[str, Any]) -> None:
        """Keep a failed solve for diagnosis, apart from any earlier result."""
        write_summary(self.staging, summary)
        self._staged.mkdir()
        self.staging.rename(self._staged / UNCONVERGED)
        stale = ours(self.path)
        if self.has_result:
            stale = {name for name in stale if Path(name).parts[0] == UNCONVERGED}
        else:
            write_summary(self._staged, summary)
        replace_files(self.path, stale)

    def close(self) -> None:
        """Drop what was not published, but for the checkpoint; leave no empty folder behind."""
        if self not in self._open:
            return
        self._open.remove(self)
        if not is_moving(self.path):
            _remove(self._staged)
        _remove(self.staging)
        private = self.path / PRIVATE
        with suppress(OSError):
            if [entry.name for entry in private.iterdir()] == ["lock"]:
                _remove(private)
                for folder in self._made:
                    folder.rmdir()
        with suppress(OSError), self._lock:
            self._lock.truncate(0)


def _refuse_foreign(folder: Path) -> None:
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError("is a file; name a folder for the result", file=folder)
    others = sorted({entry.name for entry in folder.iterdir()} - _IGNORED)
    if others and PRIVATE not in others and not any_summary(folder):
        raise InputError(
            f"holds other files, such as {others[0]!r}, and no result; name a new or empty folder",
            file=folder,
        )


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)
