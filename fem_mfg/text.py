"""Read text files in any usual encoding, and write files so that none is left half written."""

import csv
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fem_mfg.errors import InputError, log

MAX_BYTES = 200_000_000

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def read_text(path: Path | str, limit: int = MAX_BYTES) -> str:
    """Return the text of a file of at most `limit` bytes, with plain newlines and no BOM."""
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
    if "\0" in text or re.search("[\1-\7]", text[:200]):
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


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write, which replaces the file atomically when the block ends."""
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
