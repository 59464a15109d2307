"""A first scenario: a copy of a demo, or an evacuation of the user's own venue."""

import json
import os
import tomllib
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from fem_mfg.api.check import venue_in
from fem_mfg.api.table import MODELS
from fem_mfg.errors import InputError
from fem_mfg.scenario.base import hint


def new(
    source: Path | str, output: Path | str | None = None, changes: Mapping[str, Any] | None = None
) -> Path:
    """Write a scenario for a venue file, a demo or a sample venue, and return its path.

    `changes` holds keys of a venue file's table, such as `venue.unit`.
    """
    file = Path(source)
    if not os.path.isfile(file):  # noqa: PTH113 (pathlib raises on an overlong name)
        file = _sample(str(source))
    elif file.suffix.lower() == ".toml":
        raise InputError("is a scenario already; copy it, or run it", file=file)
    output = Path(output or f"{file.stem}.toml")
    if os.path.lexists(output):
        raise InputError("is there already; name another file with -o, or delete it", file=output)
    if file.suffix == ".toml":
        if changes:
            raise InputError("--set is for venue files; edit the demo's copy, or pass it to run")
        text, needs = _demo(file)
    else:
        needs = [] if file == Path(source) else [file]
        path = file.name if needs else _relative(file, output.parent)
        venue = venue_in(file, changes)
        text = next(filter(None, (model.draft(venue, path) for model in MODELS)))
    _write({output.with_name(need.name): need.read_bytes() for need in needs}, output, text)
    return output


def samples() -> dict[str, Path]:
    """Return the files of the demos and sample venues by name, in a checkout or a wheel."""
    root = Path(__file__).resolve().parents[2]
    if (root / "setup.cfg").exists():
        files = [*root.glob("meshes/*"), *root.glob("demos/*")]
    else:
        installed = metadata.files("fem-mfg") or ()
        files = [Path(str(file.locate())).resolve() for file in installed if "share" in file.parts]
    return {
        file.stem: file
        for suffix in (".geo", ".wkt", ".toml")
        for file in sorted(files)
        if file.suffix == suffix
    }


def _sample(name: str) -> Path:
    known = samples()
    for stem, file in known.items():
        if name.replace("_", "-") == stem.replace("_", "-"):
            return file
    if Path(name).suffix or os.sep in name:
        raise InputError("no such file; check its name and folder", file=name)
    raise InputError(f"{name!r} is no file and no demo; {hint(name, sorted(known))}")


def _demo(file: Path) -> tuple[str, list[Path]]:
    """Return a demo's text, and the venue files that must be copied beside it."""
    text = file.read_text(encoding="utf-8")
    venue = tomllib.loads(text).get("venue", {})
    paths = {site["file"] for site in (venue, *venue.get("floors", {}).values()) if "file" in site}
    for path in paths:
        text = text.replace(f'"{path}"', json.dumps(Path(path).name))
    return text, [file.parent / path for path in sorted(paths)]


def _write(copies: dict[Path, bytes], output: Path, text: str) -> None:
    for path, content in copies.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError("is there already, and differs; write to another folder", file=path)
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        for path, content in (copies | {output: text.encode()}).items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=output) from None


def _relative(file: Path, folder: Path) -> str:
    """Return the path from the scenario to its venue, relative so that both can be moved."""
    file = file.parent.resolve() / file.name
    path = Path(os.path.relpath(file, folder.resolve()))
    return (file if path.parts.count("..") > 2 else path).as_posix()
