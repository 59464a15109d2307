"""Track which files fem-mfg wrote, so that it replaces those and never one of the user's.

A hidden manifest lists a result's files. A second has the digests of those made later from the
result, which are the user's once they are changed. Outside a result's folder, a file is known by
its signature. A replacement that a kill cuts short is finished by whoever next opens the folder.
"""

import hashlib
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from fem_mfg.errors import log
from fem_mfg.results.interrupts import uninterrupted
from fem_mfg.results.summary import SUMMARY, any_summary

#: Pictures and trajectories carry these words, by which they are known in any folder.
SIGNATURE = "Written by fem-mfg"

PRIVATE = ".fem-mfg"
_LIST, _DIGESTS = f"{PRIVATE}/files.json", f"{PRIVATE}/digests.json"
#: While a result takes another's place, the first of these lists what is still to be removed, and
#: the second says that only the staged files are left to move.
_STALE, _MOVING = f"{PRIVATE}/stale.json", f"{PRIVATE}/moving"


def record(folder: Path | str, paths: Iterable[Path | str], draft: Path | None = None) -> None:
    """Note files made from a result, such as pictures, so that they go when it is replaced.

    A file may be noted by its `draft`, so that a full disk cannot leave it written but unknown.
    """
    folder = Path(folder).resolve()
    inside = [path for path in map(Path.resolve, map(Path, paths)) if folder in path.parents]
    made = {str(path.relative_to(folder)): _digest(draft or path) for path in inside}
    if made:
        (folder / PRIVATE).mkdir(exist_ok=True)
        _write(folder, _digests(folder) | made, _DIGESTS)


def recorded(folder: Path) -> set[str]:
    """Return the names of the files that were written into a folder as part of its result."""
    return _listed(folder) | _listed(folder, _DIGESTS)


def changed(folder: Path, name: str) -> bool:
    """Return whether something else has taken the place of a recorded file."""
    path, digest = folder / name, _digests(folder).get(name)
    return bool(digest and os.path.lexists(path) and digest != _digest(path))


def keep(path: Path) -> None:
    """Rename the user's own file to the first free name of the form NAME.keptN, with a warning."""
    names = (path.with_name(f"{path.stem}.kept{n}{path.suffix}") for n in count(1))
    kept = path.rename(next(name for name in names if not os.path.lexists(name)))
    log.warning("%s was in the way, and is not as fem-mfg wrote it; it is now %s", path, kept.name)


def ours(folder: Path) -> set[str]:
    """Return the unchanged files of a result, and of those inside it, such as a sweep's points."""
    inner = [Path(name).parent.parent for name in _listed(folder) if name.endswith(f"/{_LIST}")]
    names = {str(home / _DIGESTS) for home in inner}
    for home in (Path(), *inner):
        made = _listed(folder / home, _DIGESTS)
        theirs = {name for name in made if changed(folder / home, name)}
        names |= {str(home / name) for name in (_listed(folder / home) | made) - theirs}
    return names


def replace_files(folder: Path, stale: set[str]) -> None:
    """Remove the stale files, and bring in the staged ones."""
    new, known = _staged(folder), _listed(folder)
    if not known and any_summary(folder):
        # A copy made without hidden files has lost its list; the same names are still ours.
        stale = stale | new
    with uninterrupted():
        # Written before anything is removed, so that a full disk is met while all is whole.
        _write_list(folder, known | new)
        _write_list(folder, stale, _STALE)
        finish_move(folder)


def is_moving(folder: Path) -> bool:
    """Return whether staged files have begun to replace an earlier result."""
    # The folder may have come from anyone, and a link would bring in files from elsewhere.
    private = folder / PRIVATE
    with suppress(OSError):
        begun = (folder / _STALE).is_file() or (folder / _MOVING).is_file()
        return begun and not any(path.is_symlink() for path in (private, *private.iterdir()))
    return False


def finish_move(folder: Path) -> None:
    """Put the staged files in place of the stale ones, from wherever an earlier try has stopped.

    The summary goes first and comes last, so that a half-moved result never loads.
    """
    staging = folder / PRIVATE / "staging"
    staging.mkdir(exist_ok=True)
    if (folder / _STALE).exists():
        stale = _listed(folder, _STALE)
        for name in sorted(stale, key=lambda name: name != SUMMARY):
            _remove_file(folder, name)
        with suppress(OSError):
            new, digests = _staged(folder), _digests(folder)
            _write_list(folder, (_listed(folder) - stale) | new)
            if left := {name: digests[name] for name in digests.keys() - stale - new}:
                _write(folder, left, _DIGESTS)
            else:
                (folder / _DIGESTS).unlink(missing_ok=True)
        (folder / _STALE).replace(folder / _MOVING)
    if (folder / _MOVING).exists():
        _merge(staging, folder)
        (folder / _MOVING).unlink()


def _staged(folder: Path) -> set[str]:
    staging = folder / PRIVATE / "staging"
    return {str(path.relative_to(staging)) for path in staging.rglob("*") if not path.is_dir()}


def _listed(folder: Path, file: str = _LIST) -> set[str]:
    """Return the names in a manifest. It is untrusted, so those outside the folder are ignored."""
    try:
        names = json.loads((folder / file).read_text(encoding="utf-8"))
        root = folder.resolve()
        return {
            name
            for name in names
            if ".." not in Path(name).parts and (root / name).parent.resolve().is_relative_to(root)
        }
    except (OSError, ValueError, TypeError):
        return set()


def _digests(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / _DIGESTS).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _digest(path: Path) -> str:
    if path.is_symlink() or not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_list(folder: Path, names: set[str], file: str = _LIST) -> None:
    _write(folder, sorted(names), file)


def _write(folder: Path, content: object, file: str) -> None:
    draft = folder / f"{file}.{os.getpid()}"
    try:
        draft.write_text(json.dumps(content), encoding="utf-8")
        draft.replace(folder / file)
    finally:
        draft.unlink(missing_ok=True)


def _remove_file(folder: Path, name: str) -> None:
    """Remove one file, and the folders above it that this leaves empty."""
    with suppress(OSError):
        (folder / name).unlink(missing_ok=True)
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()


def _merge(source: Path, target: Path) -> None:
    for entry in sorted(source.iterdir(), key=lambda entry: entry.name == SUMMARY):
        place = target / entry.name
        if all(path.is_dir() and not path.is_symlink() for path in (entry, place)):
            _merge(entry, place)
            continue
        if os.path.lexists(place):
            keep(place)
        entry.rename(place)


def protect_user_file(path: Path) -> None:
    """Rename any file at this path that fem-mfg did not write, or that has been edited since."""
    if path.is_relative_to("/dev") and not path.is_relative_to("/dev/shm"):
        return  # /dev/stdout may lead to a file, but is not the user's to keep.
    if path.is_file() and path.stat().st_size:
        known = path.name in recorded(path.parent)
        if changed(path.parent, path.name) if known else not is_signed(path):
            keep(path)


def is_signed(path: Path) -> bool:
    """Return whether a file has our signature where its format puts it."""
    with path.open("rb") as file:
        if path.suffix.lower() in (".pdf", ".webp"):
            return SIGNATURE.encode() in file.read()
        return SIGNATURE.encode() in file.read(4096)
