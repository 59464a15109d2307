"""A file that fem-mfg did not write, or that has been changed since, is never written over."""

from pathlib import Path

from fem_mfg.results.moves import changed, keep, recorded

#: Pictures and trajectories carry these words, by which they are known in any folder.
SIGNATURE = "Written by fem-mfg"


def make_way(path: Path) -> None:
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
