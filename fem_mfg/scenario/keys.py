"""Dotted keys, such as `populations."north side".noise` or `intruder.velocity.1`."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from fem_mfg.errors import InputError

_PART = r"""(?:"[^"]+"|'[^']+'|[^."']+)"""


def split_key(key: str) -> list[str]:
    """Return the parts of a dotted key, in which a part that contains a dot is quoted."""
    if not re.fullmatch(rf"{_PART}(?:\.{_PART})*", key):
        raise InputError(f"{key!r} is not a dotted key such as populations.crowd.discount")
    parts = re.findall(_PART, unicodedata.normalize("NFC", key))
    return [part.strip().strip("\"'") for part in parts]


def join_key(parts: Iterable[str | int]) -> str:
    """Return the dotted key of these parts, with quotes round any that contains a dot."""
    return ".".join(f'"{part}"' if "." in str(part) else str(part) for part in parts)


def assign(keys: dict[str, Any], path: list[str], value: Any) -> None:
    """Put a value into nested tables and lists, making tables on the way; None removes it."""
    place: Any = keys
    for depth, part in enumerate(path[:-1]):
        index = _index(place, path, depth)
        if isinstance(place, dict) and place.get(part) is None:
            if value is None:
                return
            place[part] = {}
        place = place[index]
    index = _index(place, path, len(path) - 1)
    if value is None and isinstance(place, dict):
        place.pop(index, None)
    else:
        place[index] = value


def _index(place: Any, path: list[str], depth: int) -> Any:
    part, above = path[depth], join_key(path[:depth])
    if isinstance(place, dict):
        return part
    if not isinstance(place, list):
        raise InputError(f"is a single value, which has no {part!r}; set it as a whole", above)
    if part not in map(str, range(len(place))):
        raise InputError(f"has {len(place)} entries, counted from 0, so no {part!r}", above)
    return int(part)
