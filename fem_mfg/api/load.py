"""Open a result folder of any kind."""

import os
from pathlib import Path
from typing import TYPE_CHECKING
from zipfile import BadZipFile

from fem_mfg.api.table import kinds
from fem_mfg.errors import InputError
from fem_mfg.results.folder import read_summary
from fem_mfg.results.summary import SUMMARY

if TYPE_CHECKING:
    from fem_mfg.api.unknown import SomeResult
    from fem_mfg.results.result import Result


def load(folder: Path | str) -> "SomeResult":
    """Return the result in a folder, given the folder or its summary.json, on any ranks."""
    folder = Path(folder).expanduser().absolute()
    if folder.name == SUMMARY:
        folder = folder.parent
    summary = read_summary(folder)
    kind = summary.get("kind")
    if not isinstance(kind, str) or kind not in kinds():
        message = f"holds a result of the unknown kind {kind!r}; upgrade fem-mfg to open it"
        raise InputError(message, file=folder)
    try:
        return kinds()[kind].open(folder, summary)
    except InputError:
        raise
    except FileNotFoundError as error:
        message = "is missing; copy the whole result folder, or run the scenario again"
        raise InputError(message, file=error.filename or folder) from None
    except (OSError, EOFError, KeyError, ValueError, BadZipFile) as error:
        message = f"is damaged ({error}); copy it anew, or run the scenario again"
        raise InputError(message, file=folder) from None


def as_result(result: "Result | Path | str") -> "Result":
    """Return the result itself, or the one in the folder of that name."""
    return load(result) if isinstance(result, str | os.PathLike) else result
