"""The features of a map that are on one level."""

import re
from collections.abc import Collection

from fem_mfg.errors import InputError, log
from fem_mfg.scenario.base import hint
from fem_mfg.venue.formats.indoor_tags import Feature, listed

_NUMBER = r"[-+]?\d{1,3}(?:\.\d+)?"
_GROUND = "0"


def on_level(features: list[Feature], level: str | None) -> list[Feature]:
    """Return the features of one level, which need not be named if all features are on it."""
    storeys = [f for f in features if f.tags.get("feature_type") == "level" and "id" in f.tags]
    levels = [_levels(feature.tags) for feature in features]
    known = sorted(set().union(*levels), key=lambda name: (_height(name) or 0, name))
    # IMDF's ids are long, and its buildings each have their own for one storey.
    ordinals = {_plain(f.tags["id"]): _plain(f.tags.get("ordinal", f.tags["id"])) for f in storeys}
    choices = list(dict.fromkeys(ordinals.get(name, name) for name in known))
    if level is None:
        if not known:
            return features
        shared = set.intersection(*({ordinals.get(n, n) for n in own} for own in levels if own))
        if not shared:
            example = _GROUND if _GROUND in choices else choices[0]
            raise InputError(
                f"holds the levels {', '.join(choices[:30])}; choose one with --set "
                f"venue.level={example}, or with level under [venue]"
            )
        level = _GROUND if _GROUND in shared else min(shared)
    level = _plain(level)
    wanted = {name for name in known if level in (name, ordinals.get(name))} or {
        _plain(f.tags["id"]) for f in storeys if level in (f.tags.get("short_name"), f.name)
    }
    if not wanted:
        advice = hint(level, choices) if known else "it has no levels, so take the key out"
        raise InputError(f"no feature is on a level {level!r}; {advice}", "venue.level")
    pairs = list(zip(features, levels, strict=True))
    own = [f for f, names in pairs if wanted & names or _within(level, f.tags)]
    ground = any(ordinals.get(name, name) == _GROUND for name in wanted)
    guests = _unlevelled([f for f, names in pairs if not names], own, level, ground, choices)
    kept = set(map(id, own + guests))
    return [feature for feature in features if id(feature) in kept]


def _unlevelled(
    features: list[Feature], own: list[Feature], level: str, ground: bool, levels: Collection[str]
) -> list[Feature]:
    """Return those features with no level that join a level's `own`, with warnings.

    By OpenStreetMap's custom they stand on the ground. In doubt, what blocks the way is kept and
    what opens one is not.
    """
    mapped = any(f.tagged in ("room", "open") for f in own)
    outlined = any(f.tagged == "outline" for f in own)
    quiet, kept, lost = list[Feature](), list[Feature](), list[Feature]()
    for feature in features:
        role = feature.tagged
        if role in ("zone", "route") or (role != "door" and not feature.shape.length):
            continue
        if role == "outline" and (mapped or outlined):
            quiet += [] if outlined else [feature]
            continue
        inner_door = role == "door" and "entrance" not in feature.tags
        outdoors = role is None and feature.is_area and mapped
        fits = not outdoors and (len(levels) == 1 or (ground and not inner_door))
        (kept if fits or feature.role in ("wall", "obstacle") else lost).append(feature)
    for found, fate in ((kept, "put on"), (lost, "left out of")):
        if found:
            log.warning(
                f"found no level on {listed(found, 'feature')}, which {_was(found)} {fate} level "
                f'{level}; give each the property "level"'
            )
    return quiet + kept


def _was(features: list[Feature]) -> str:
    return "were" if len({feature.label for feature in features}) > 1 else "was"


def _entries(tags: dict[str, str]) -> list[str]:
    """Return the levels and ranges that are listed, as in OpenStreetMap's `-1;1-3`."""
    floor = tags.get("floor", "").casefold()
    # Any other floor is what the floor is made of.
    storey = floor if re.search(r"\d|^(ground|first|second)", floor) else ""
    text = tags.get("level") or tags.get("storey") or storey
    text = f"{text};{tags.get('repeat_on', '')}".replace("\N{MINUS SIGN}", "-")
    # A comma parts a list, except in a half level.
    text = re.sub(r"(?<=\d),5\b(?!,)", ".5", text) if text.count(",") == 1 else text
    return [entry.strip() for entry in re.split("[;,]", text) if entry.strip()]


def _range(entry: str) -> list[float]:
    """Return the lowest and the highest level of a range such as `-2--1`, or else nothing."""
    ends = re.fullmatch(rf"({_NUMBER}) *[-\N{{EN DASH}}] *({_NUMBER})", entry)
    return sorted(map(float, ends.groups())) if ends else []


def _levels(tags: dict[str, str]) -> set[str]:
    """Return the names of a feature's levels, with the whole numbers within any range."""
    if tags.get("feature_type") == "level" and "id" in tags:
        return {_plain(tags["id"])}
    if "level" not in tags and (ids := tags.get("level_id") or tags.get("level_ids")):
        return set(map(_plain, ids.split(";")))
    names = set()
    for entry in _entries(tags):
        if ends := _range(entry):
            between = (n for n in range(int(ends[0]), int(ends[1]) + 1) if ends[0] < n < ends[1])
            names |= {_plain(str(height)) for height in (*ends, *between)}
        else:
            names.add(_plain(entry))
    return names


def _within(level: str, tags: dict[str, str]) -> bool:
    """Return whether one of a feature's ranges holds a level, such as the mezzanine 0.5."""
    height = _height(level)
    ranges = filter(None, map(_range, _entries(tags)))
    return height is not None and any(low <= height <= high for low, high in ranges)


def _height(name: str) -> float | None:
    return float(name) if re.fullmatch(_NUMBER, name) else None


def _plain(name: str) -> str:
    """Return one spelling for `1`, `01`, `+1` and `1.0`."""
    height = _height(name)
    return name if height is None else f"{height + 0.0:g}"
