"""Classify a map's features by their names, or by the tags of OpenStreetMap and IMDF."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from shapely import Geometry

from fem_mfg.venue.plans.plan import counted

#: What is named like a wall is one if its perimeter squared is this many times its area, and
#: what is named like a pillar if it has fewer square metres than that.
_SLENDER, _LARGEST_PILLAR = 30, 4.0

_KEYS = ("indoor", "barrier", "feature_type", "category", "type", "kind", "class", "layer")
# The first that fits decides. The words are OpenStreetMap's, IMDF's, and those that people type.
_WORDS = {
    "zone": "geofence",
    "obstacle": "obstacles?|columns?|pillars?|furniture|fixture|kiosk|structure|opentobelow|void"
    "|vegetation",
    "wall": "walls?|fence|handrail|railing|brick|concrete|drywall|glass|wood",
    "door": "doors?|opening|entrance|exit",
    "outline": "level|footprint|venue|building",
    "open": r"corridor|area|walkway(\.island)?|movingwalkway|unenclosedarea|platform|ramp|steps"
    "|footbridge",
    "room": "room|unit",
}
#: The types of IMDF whose category does not change what they are.
_IMDF = {
    "zone": "geofence|section|relationship|amenity|anchor|occupant",
    "outline": _WORDS["outline"],
    "obstacle": "fixture|kiosk",
}
#: OpenStreetMap's keys, with the values that give a role to a feature that has none by `_WORDS`.
_OSM = {
    "open": {"railway": "platform", "public_transport": "platform", "highway": "platform"},
    "outline": {"building": "(?!no$)[a-z_]{3,}", "building:part": "(?!no$)[a-z_]{3,}"},
    "zone": {"landuse": ".+", "boundary": ".+", "public_transport": "station"},
    "obstacle": {"natural": "water|scrub|wood"},
}
_GATES = r"\w*gate|(full-height_)?turnstile|entrance"
_OPENINGS = r"pedestrian(\.\w+)?|emergencyexit|service"


@dataclass(frozen=True)
class Feature:
    """A point, a line or a polygon, with its properties under keys in lower case.

    `label` tells a user which feature of the file it is, and `drawn` is its shape as written there.
    """

    shape: Geometry
    tags: dict[str, str]
    label: str
    drawn: Geometry

    @property
    def name(self) -> str | None:
        return self.tags["name"][:100] if "name" in self.tags else None

    @property
    def is_area(self) -> bool:
        return bool(self.shape.geom_type == "Polygon")

    def at(self, point: Sequence[float] | None = None) -> str:
        """Return the label and a place in the file's own coordinates, for a message."""
        x, y = point or self.drawn.centroid.coords[0]
        return f"{self.label} at ({round(x, 7) + 0.0:.12g}, {round(y, 7) + 0.0:.12g})"

    def says(self, key: str, pattern: str) -> bool:
        """Return whether the feature has a property whose whole value matches the pattern."""
        return key in self.tags and bool(re.fullmatch(pattern, self.tags[key].casefold()))

    @cached_property
    def tagged(self) -> str | None:
        """The role that the properties give, whatever the name and the size.

        It is a key of `_WORDS`, or `route` for a line along which people or trains move.
        """
        for role, pattern in _IMDF.items():
            if self.says("feature_type", pattern):
                return role
        # A GIS drops IMDF's feature_type, which stands outside the properties.
        imdf = {"level_id", "category"} <= set(self.tags)
        if not self.is_area:
            # A doorway with no leaf is `door=no`.
            marked = self.says("door", "(?!false$).+") or self.says("entrance", "(?!(no|false)$).+")
            if (
                marked
                or self.says("barrier", _GATES)
                or (imdf and self.says("category", _OPENINGS))
            ):
                return "door"
        barrier = self.shape.length and self.says("barrier", f"(?!(no|kerb|{_GATES})$).+")
        if barrier and self.says("indoor", "room|area|corridor"):
            return "room"
        keys = [key for key in _KEYS if key in self.tags]
        for role, pattern in _WORDS.items():
            if any(self.says(key, pattern) for key in keys) and not (
                self.is_area and role == "door"
            ):
                return role
        if barrier:
            return "wall"
        for role, tags in _OSM.items():
            if self.is_area and any(self.says(key, pattern) for key, pattern in tags.items()):
                return role
        if self.is_area:
            return "room" if imdf else None
        return "route" if {"highway", "railway", "route"} & set(self.tags) else None

    @cached_property
    def role(self) -> str | None:
        """The role by the properties, or else by the name; the shape must be in metres."""
        if self.tagged:
            return self.tagged
        # "North wall" is a wall, but "Wall Street stand" and "door in the wall" are not.
        said = set(re.findall(r"[^\W\d_]+", (self.name or "").casefold()))
        if said & {"door", "exit", "entrance", "gate"}:
            return None
        size, rim = self.shape.area, self.shape.length
        if said & {"wall", "walls"} and (len(said) == 1 or rim**2 > _SLENDER * size):
            return "wall"
        blocks = any(re.fullmatch("(obstacle|column|pillar)s?", word) for word in said)
        if blocks and (len(said) == 1 or size < _LARGEST_PILLAR):
            return "obstacle"
        return None


def listed(features: Sequence[Feature], noun: str) -> str:
    """Return how many features there are and which is the first, for a message."""
    count = len({feature.label for feature in features})
    return f"{counted(count, noun)} ({'the first is ' * (count > 1)}{features[0].at()})"
