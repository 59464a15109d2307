"""Give each layer of a drawing a role, from `venue.layers` or else from its name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import hint
from fem_mfg.scenario.venue import Layers
from fem_mfg.venue.formats.dxf_entities import PlacedEntity

ROLES = ("walkable", "obstacles", "exits", "distributions", "walls")

#: JuPedSim's names: as they may stand alone or after its prefix, and as they may stand anywhere in
#: a name. "Exit signs" is no exit.
_JUPEDSIM = {
    "walkable": ("walkable(areas?)?", r"walkable[\W_]?areas?"),
    "obstacles": ("obstacles?", "obstacles?"),
    "exits": ("exits?", "exits"),
    "distributions": ("distributions?", "distributions"),
}
# The words of the usual standards for layers, and their English, German, French, Spanish, Italian
# and Dutch originals.
_WALLS = r"\w*walls?|\w*(wand|wände|waende)|murs?|cloisons?|muros?|pared(es)?|muri|pareti|muren"
_COLUMNS = r"cols?|columns?|pillars?|st(ü|ue)tzen?|poteaux?|columnas?|pilar(es)?|pilastri"
_WINDOWS = r"glaz(ing)?|glass|windows?|fenster|fen[eê]tres?|ventanas?|finestre|ramen"
_DOORS = r"doors?|swings?|\w*t(ü|ue)r(en?)?|portes?|puertas?|porta|deur(en)?"
_ANNOTATIONS = (
    r"iden|text|anno|notes?|dims?|dimensions?|grid|tags?|defpoints|bema(ß|ss)ung|beschriftung"
)
#: What lies above or below the storey.
_ELSEWHERE = r"ovhd|head|stem|fndn|foundation"
_DEMOLISHED = (
    r"demo|d[eé]mol\w*|removed?|abbruch\w*|abriss\w*|r(ü|ue)ckbau\w*|derribos?|slopen|sloop\w*"
)
#: The US National CAD Standard marks demolition by the discipline, as in AD-WALL, or by the status,
#: as in A-WALL-FULL-D.
_DEMOLITION_CODE = r"[ais]d-\w{4}(-.*)?|[a-z]{1,2}(-\w{4}){1,3}-d"
_NOT = r"(?<![a-z])(no|non|not|un)[\W_]*$"


def _own(name: str) -> str:
    """Return the name in lower case, less that of the file from which the layer may have come."""
    return re.split(r"\$\d+\$|\|", name.lower())[-1]


def _says(name: str, pattern: str) -> bool:
    """Return whether a word of the name matches the pattern."""
    return any(re.fullmatch(pattern, word) for word in re.findall(r"[^\W\d_]+", _own(name)))


def _holds(layer: str, pattern: str) -> bool:
    return _says(layer, pattern) and not _says(layer, f"{_ANNOTATIONS}|{_ELSEWHERE}")


def is_annotation(layer: str) -> bool:
    """Return whether a layer is named for notes, dimensions or the like, which are not built."""
    return _says(layer, _ANNOTATIONS)


def is_wall_layer(layer: str) -> bool:
    return _holds(layer, _WALLS)


def is_demolished(layer: str) -> bool:
    """Return whether a layer holds walls, columns or windows that are marked to be pulled down."""
    marked = _says(layer, _DEMOLISHED) or re.fullmatch(_DEMOLITION_CODE, _own(layer))
    built = _holds(layer, f"{_WALLS}|{_COLUMNS}|{_WINDOWS}")
    return bool(marked) and built and not default_role(layer)


def is_door(name: str) -> bool:
    """Return whether a layer or a block is named for doors."""
    return _says(name, _DOORS) and not _says(name, f"{_WALLS}|{_WINDOWS}")


@dataclass(frozen=True)
class Roles:
    """The role of each used layer, by its name in lower case.

    `guessed` are the layers that were taken for walls by their names, and `sole` is the one layer
    that was taken for the floor because there was no other.
    """

    by_layer: dict[str, str]
    guessed: tuple[str, ...] = ()
    sole: str | None = None

    def of(self, item: PlacedEntity) -> str | None:
        """Return the role of an entity's own layer, or else of the innermost block that has one."""
        for depth, layer in enumerate(item.layers):
            if role := self.by_layer.get(layer.casefold()):
                names = (*item.layers[:depth], *item.blocks[:1])
                return "symbols" if role == "walls" and any(map(is_door, names)) else role
        return "symbols" if any(map(is_door, item.layers)) else None


def named_layers(named: Layers) -> set[str]:
    """Return the layers that `venue.layers` names, in lower case."""
    return {layer.casefold() for role in ROLES for layer in getattr(named, role) or ()}


def roles(present: Sequence[str], hidden: Sequence[str], named: Layers) -> Roles:
    """Return the roles of the layers on which something is shown."""
    found = {
        layer.casefold(): role
        for layer in present
        if (role := default_role(layer)) and getattr(named, role) is None
    }
    for role in ROLES:
        for layer in getattr(named, role) or ():
            if layer.casefold() not in map(str.casefold, present):
                message = f"nothing is drawn on a layer {layer!r}; {hint(layer, present)}"
                raise InputError(message, f"venue.layers.{role}")
            found[layer.casefold()] = role
    others = [layer for layer in present if layer.casefold() not in found]
    lacks_floor = not {"walkable", "walls"} & set(found.values())
    if lacks_floor and (frozen := [name for name in hidden if default_role(name) == "walkable"]):
        raise InputError(f"its layer {frozen[0]!r} is frozen or off; show it, and save again")
    words = _WINDOWS if "walls" in found.values() else None
    if lacks_floor and named.walls is None and any(map(is_wall_layer, others)):
        words = f"{_WALLS}|{_COLUMNS}|{_WINDOWS}"
    if words:
        guessed = tuple(n for n in others if _holds(n, words) and not _says(n, _DOORS))
        if guessed or not lacks_floor:
            return Roles(found | {layer.casefold(): "walls" for layer in guessed}, guessed)
    if not lacks_floor:
        return Roles(found)
    if len(others) == 1:
        return Roles(found | {others[0].casefold(): "walkable"}, sole=others[0])
    raise InputError(
        f"has no layer jps-walkablearea; say which of its layers ({', '.join(present[:30])}) "
        "holds the floor or the walls, with --set venue.layers.walkable=NAME or "
        '--set venue.layers.walls=NAME, or with layers = { walls = "NAME" } under [venue]'
        if others
        else "has no outline of a floor; draw one on the layer jps-walkablearea, or walls on a "
        "layer named walls"
    )


def default_role(layer: str) -> str | None:
    """Return the role of a layer that has one of JuPedSim's names anywhere in its own."""
    name, found = _own(layer), []
    for role, (short, full) in _JUPEDSIM.items():
        bare = re.fullmatch(f"(jps)?{short}[0-9]*", re.sub(r"[\W_]", "", name))
        if bare or re.search(rf"jps[\W_]?{short}", name):
            return role
        if word := re.search(full, name):
            found.append((word.start(), role))
    if not found:
        return None
    start, role = min(found)
    if role != "obstacles" and _says(name, f"{_ANNOTATIONS}|labels?|signs?|signage"):
        return None
    if re.search(_NOT, name[:start]):
        return "obstacles" if role == "walkable" else None
    return role
