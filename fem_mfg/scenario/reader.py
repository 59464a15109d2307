"""Scenarios from TOML files, and values from the command line."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import BaseScenario, hint
from fem_mfg.scenario.petsc import require_harmless
from fem_mfg.scenario.values import show
from fem_mfg.text import read_text

MAX_BYTES = 20_000_000
MAX_NESTING = 20

# The parser's time and memory grow with the square of the number of parts in a key.
_LONG_KEY = re.compile(r"""(?m)^[ \t\[]*+(?:(?:[\w \t-]++|"[^"\n]*+"|'[^'\n]*+')++\.){100}""")

# The commonest mistakes in TOML, each recognised in the line at which the parser stopped.
_COMMON_MISTAKES = (
    (r"[“”„‘’]", 'use straight quotes, "'),
    (r"[\u00a0\u202f\u200b]", "it has a non-breaking or invisible space; type it again"),
    (r'"[^"]*\\', "write / in paths, not a backslash"),
    (r"=\s*[-+]?\d+,\d+\s*(#.*)?$", "write decimals with a point"),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (
        r"=\s*[-+]?[\d.]+\s*[a-z/²%]+\d?\s*(#.*)?$",
        "leave out the unit: all is in metres and seconds",
    ),
    (r"^\s*\[[^\]\"]*(\w +\w|[^\x00-\x7f])", 'quote a name with spaces or accents: [a."b c"]'),
    (r"(^|[{,])\s*[^=\"#{,]*(\w +\w|[^\x00-\x7f])[^=\"]*=", "quote a name with spaces or accents"),
    (r"^\s*\w+\s*:", "write key = value"),
    (r"=\s*(#.*)?$", "the value is missing"),
    (r"^[^=]*=\s*[^\s\"'\[{]", "put text and expressions in quotes"),
)


def read_scenario(
    path: Path | str, changes: Mapping[str, Any] | None, types: Mapping[str, type[BaseScenario]]
) -> BaseScenario:
    """Return the scenario in a TOML file, of the one of `types` that its key `model` names."""
    path = Path(path)
    keys = _parse(read_text(path, MAX_BYTES), path)
    changes = changes or {}
    model = changes.get("model", keys.get("model", "crowd"))
    if not isinstance(model, str) or model not in types:
        raise InputError(f"{show(model)} is no model; {hint(str(model), types)}", "model", path)
    if (
        "model" not in keys
        and (table := next((key for key in types if key in keys), model)) != model
    ):
        raise InputError(f'is missing; write model = "{table}" above every table', "model", path)
    kind = types[model]
    in_file = _petsc_options(keys)
    scenario = kind._from_keys(keys, changes, path.absolute())
    # The caller's own changes may ask anything of PETSc, and may take out what the file asks.
    kept = _petsc_options(scenario.given()).items()
    require_harmless({k: v for k, v in kept if k in in_file and repr(in_file[k]) == repr(v)}, path)
    return scenario


def _petsc_options(keys: Mapping[str, Any]) -> dict[str, Any]:
    solver = keys.get("solver")
    options = solver.get("petsc") if isinstance(solver, dict) else None
    return {k.lstrip("-"): v for k, v in options.items()} if isinstance(options, dict) else {}


def read_value(text: str) -> Any:
    """Return a value typed on the command line: as TOML if it is valid, or else as text."""
    text = text.strip()
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text or None
    return text if _too_deep(value) else value


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        keys = None if _LONG_KEY.search(text) else tomllib.loads(text)
    except RecursionError:
        keys = None
    except ValueError as error:
        raise InputError(_diagnose(str(error), text, path), file=path) from None
    if keys is None or _too_deep(keys):
        raise InputError(f"nests lists or tables more than {MAX_NESTING} deep", file=path)
    if not keys:
        raise InputError("holds no scenario; `fem-mfg new` writes one to start from", file=path)
    return keys


def _too_deep(value: Any, depth: int = 0) -> bool:
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return depth > MAX_NESTING or any(_too_deep(item, depth + 1) for item in items)


def _diagnose(complaint: str, text: str, path: Path) -> str:
    """Return a message on a TOML syntax error, with its line and its likely cause."""
    if path.suffix.lower() in {".msh", ".geo", ".wkt", ".dxf", ".ifc"}:
        return "is a venue, not a scenario; `fem-mfg new` writes a scenario for it"
    cause, _, place = complaint.partition(" (at ")
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip(" \t")
    if cause.startswith(("Cannot", "Duplicate")):
        advice = "this key or table is given twice; keep one"
    else:
        mistakes = (
            advice for pattern, advice in _COMMON_MISTAKES if re.search(pattern, line[:200])
        )
        advice = next(mistakes, cause[:1].lower() + cause[1:100])
    return f"line {number}, {show(line)}, is not TOML: {advice}"
