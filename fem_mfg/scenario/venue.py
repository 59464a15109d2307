"""The table `[venue]`: a file, a typed plan or a built-in venue, and the names added to it."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PlainValidator, PrivateAttr, model_validator

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import Table, present
from fem_mfg.scenario.given import GivenMesh, given_mesh
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.parameters import Parameters, in_force
from fem_mfg.scenario.stairs import Stair
from fem_mfg.scenario.values import FilePath, Name, Names, Positive, listed, name, number, show

METRES = {"mm": 0.001, "cm": 0.01, "in": 0.0254, "ft": 0.3048, "m": 1.0, "km": 1000.0}
METRES["us-ft"] = 1200 / 3937

#: The endings of the names of IFC models.
IFC = (".ifc", ".ifczip")

_OWN_KEYS = {
    "file": ("unit", "layers", "level"),
    "plan": ("unit",),
    "rectangle": ("bounds", "periodic"),
    "cylinder": ("radius", "outline", "outer_radius", "bounds"),
    "room": ("bounds", "doors", "door_width", "pillars"),
    "metro_platform": ("length", "platform_width", "coach_width", "doors", "door_width"),
}
_SOURCES = ("file", "plan", "mesh", "builtin")
_NO_SOURCE = "says nothing of where people walk; give file, plan or builtin"


def _numbers(value: Any, form: str, *lengths: int) -> tuple[float, ...]:
    return tuple(map(_metres, listed(value, form, *lengths)))


def _metres(value: Any) -> float:
    if abs(number(value)) > 1e9:
        raise ValueError(f"must be in metres, which {show(value)} is too large to be")
    return number(value)


def _bounds(value: Any) -> tuple[float, ...]:
    x0, y0, x1, y1 = _numbers(value, "four numbers, [x0, y0, x1, y1]", 4)
    if x1 <= x0 or y1 <= y0:
        raise ValueError(f"must be [x0, y0, x1, y1] with x0 < x1 and y0 < y1, not {show(value)}")
    return x0, y0, x1, y1


def _radius(value: Any) -> float | tuple[float, ...]:
    pair = isinstance(value, list | tuple)
    radii = _numbers(value, "a number, or two for an ellipse", 2) if pair else (_metres(value),)
    if min(radii) <= 0:
        raise ValueError(f"must be greater than 0, not {show(value)}")
    return radii if pair else radii[0]


def _doors(value: Any) -> int | dict[str, tuple[float, ...]]:
    if isinstance(value, dict):
        form = "[x, y] or [x, y, width] for each door"
        doors = {name(key): _numbers(door, form, 2, 3) for key, door in value.items()}
        if any(door[2:] and door[2] <= 0 for door in doors.values()):
            raise ValueError("a door's width must be greater than 0")
        return doors
    if isinstance(value, list | tuple):
        raise ValueError("must be a count, or a table such as { east = [8, 2.5] }")
    if not number(value).is_integer() or number(value) < 1:
        raise ValueError(f"must be a whole number from 1 up, not {show(value)}")
    return int(number(value))


def _pillar(value: Any) -> tuple[float, ...]:
    pillar = _numbers(value, "[x, y, radius] for each pillar", 3)
    if pillar[2] <= 0:
        raise ValueError("a pillar's radius must be greater than 0")
    return pillar


def _wkt(value: Any) -> str:
    text = getattr(value, "wkt", value)
    if not isinstance(text, str):
        raise ValueError(
            f'must be WKT in quotes, such as "LINESTRING (8 2, 8 3)", not {show(value)}'
        )
    # A venue that is made by itself keeps its braces, for the scenario that it will be part of.
    return in_force().fill_in(text) if in_force().values else text


def _level(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else name(value)


_Length = Annotated[Positive, BeforeValidator(_metres)]
_Wkt = Annotated[str, PlainValidator(_wkt)]


class Layers(Table):
    """The layers of a DXF drawing for each purpose. Left out, they are found by their names."""

    walkable: Names | None = None
    obstacles: Names | None = None
    exits: Names | None = None
    distributions: Names | None = None
    walls: Names | None = None


class Site(Table):
    """The keys that a venue of one floor and a floor of a building have in common."""

    file: FilePath | None = None
    plan: _Wkt | None = None
    mesh: Annotated[GivenMesh, PlainValidator(given_mesh)] | None = None
    builtin: Literal["rectangle", "cylinder", "room", "metro_platform"] | None = None
    size: Positive | None = None
    regions: dict[Name, _Wkt] = {}  # noqa: RUF012
    lines: dict[Name, _Wkt] = {}  # noqa: RUF012
    unit: Literal["mm", "cm", "in", "ft", "us-ft", "m", "km"] | None = None
    layers: Layers | None = None
    level: Annotated[str, PlainValidator(_level)] | None = None

    bounds: Annotated[tuple[float, float, float, float], PlainValidator(_bounds)] | None = None
    periodic: Names | None = None
    radius: Annotated[float | tuple[float, float], PlainValidator(_radius)] | None = None
    outline: _Wkt | None = None
    outer_radius: _Length | None = None
    doors: Annotated[int | dict[str, tuple[float, ...]], PlainValidator(_doors)] | None = None
    door_width: _Length | None = None
    pillars: tuple[Annotated[tuple[float, ...], PlainValidator(_pillar)], ...] | None = None
    length: _Length | None = None
    platform_width: _Length | None = None
    coach_width: _Length | None = None

    _parameters: Parameters = PrivateAttr(default_factory=in_force)

    @property
    def is_model(self) -> bool:
        """Whether its file is an IFC model."""
        return bool(self.file and self.file.suffix.lower() in IFC)

    @model_validator(mode="after")
    def _keys_suit_the_source(self) -> Self:
        sources = present(self, *_SOURCES)
        # The venue judges these, since a floor of a model needs no source of its own.
        if not sources or (getattr(self, "floors", None) is not None and not self.is_model):
            return self
        if sources[1:]:
            raise InputError(f"cannot stand beside {sources[0]}; keep one of them", sources[1])
        kind = self.builtin or sources[0]
        for key, value in self:
            owners = [owner for owner, keys in _OWN_KEYS.items() if key in keys]
            if value is not None and owners and kind not in owners:
                message = f"belongs to {' or '.join(owners)}, not to {kind}; take it out"
                raise InputError(message, key)
        if self.layers and self.file and self.file.suffix.lower() != ".dxf":
            raise InputError("only a DXF drawing has layers; take it out", "layers")
        if self.level and self.file and self.file.suffix.lower() not in (".geojson", ".json", *IFC):
            raise InputError("only a GeoJSON map or an IFC model has levels; take it out", "level")
        if set(self.periodic or ()) - {"x", "y"}:
            raise InputError('must list "x", "y" or both', "periodic")
        if kind == "room" and isinstance(self.doors, int):
            raise InputError("must place each door, as in { east = [8, 2.5] }", "doors")
        if kind == "metro_platform" and isinstance(self.doors, dict):
            raise InputError("must be the number of doors, such as 3", "doors")
        for pair in (("radius", "outline"), ("outer_radius", "bounds")):
            if len(present(self, *pair)) > 1:
                raise InputError(f"cannot stand beside {pair[0]}; keep one of them", pair[1])
        return self

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for shared in sorted(self.regions.keys() & self.lines.keys()):
            raise InputError(f"{shared!r} is a region too; rename one of them", "lines")
        if "elsewhere" in self.regions:
            raise InputError("'elsewhere' stands for the rest of a venue; rename it", "regions")
        return self


class Storey(Site):
    """One floor of a building, `elevation` metres up."""

    elevation: Annotated[float, BeforeValidator(_metres)] = 0.0

    @model_validator(mode="after")
    def _has_walls(self) -> Self:
        if self.periodic:
            raise InputError("has no meaning for a floor of a building; take it out", "periodic")
        if self.is_model and self.level is None:
            raise InputError("is missing; name the model's storey that this floor is", "level")
        return self


class Venue(Site):
    """Where people walk: one of `file`, `plan`, `mesh`, `builtin` and `floors`.

    Lengths are in metres, unless `unit` gives the plan another. A Shapely geometry may stand
    wherever WKT does. Defaults are in brackets.

    Args:
        file: A plan (`.wkt`, `.dxf`, `.geojson`), an IFC model (`.ifc`, `.ifczip`), a Gmsh
            script (`.geo`) or a mesh.
        plan: The walkable area, as WKT.
        mesh: A Firedrake mesh.
        builtin: "rectangle", "room", "metro_platform" or "cylinder".
        regions: Areas by name, as WKT.
        lines: Lines by name, as WKT.
        size: One edge length for the whole mesh. Left out, a mesh is kept, and a plan is graded.
        unit: That of `file` or `plan`: "mm", "cm", "in", "ft", "us-ft", "m" or "km". Left out, it
            is the file's own, or metres.
        layers: The layers of a DXF drawing for each of `walkable`, `walls`, `obstacles`, `exits`
            and `distributions`. Left out, their names tell.
        level: The storey to take from a GeoJSON map or an IFC model.
        floors: A building's floors by name, each with the keys of a venue and an `elevation` (0).
            Beside an IFC model, they add `regions`, `lines` or a `size` to its storeys.
        stairs: A building's stairs by name. Each `joins` two lines, and may have a `length` in
            plan, and a `speed_factor` and `capacity_factor`: shares of those on the level, or
            tables of `up` and `down`. An escalator has a `belt_speed` in m/s, and may have a
            `capacity` in people/s and `stops_at` in seconds, or be `stopped` (False) and walked
            both ways. Beside an IFC model, they change its stairs, or add others.
        bounds: `[x0, y0, x1, y1]` of a rectangle (the unit square), a room (8 by 5), or the floor
            round a cylinder.
        periodic: The axes, "x" or "y", along which a rectangle's opposite sides are joined.
        doors: A room's `[x, y]` or `[x, y, width]` by name (one `door`, in the right wall), or
            how many a metro platform has (3).
        door_width: In a room (1) or on a metro platform (1.3).
        pillars: `[x, y, radius]` for each in a room.
        length: A metro platform's (4 for each door).
        platform_width: A metro platform's (4).
        coach_width: That of a metro platform's coach (2.4).
        radius: A cylinder's (0.37), or `[a, b]` for an ellipse.
        outline: A cylinder's section as WKT, in place of `radius`.
        outer_radius: That of the floor round a cylinder (8, or five times its length if more).
    """

    floors: dict[Name, Storey] | None = None
    stairs: dict[Name, Stair] | None = None

    @property
    def files(self) -> list[Path]:
        """The files that hold its plan, or the plans of its floors."""
        return [site.file for site in (self, *(self.floors or {}).values()) if site.file]

    @property
    def is_building(self) -> bool:
        """Whether it has floors: those that are listed, or the storeys of a whole model."""
        return bool(self.floors or (self.is_model and self.level is None))

    @model_validator(mode="after")
    def _is_one_floor_or_a_building(self) -> Self:
        if self.is_model:
            return self._adds_to_a_model()
        if self.floors is None:
            if not present(self, *_SOURCES):
                raise InputError(_NO_SOURCE)
            if self.stairs:
                raise InputError("join floors; put the plan under [venue.floors.NAME]", "stairs")
            return self
        if not self.floors:
            raise InputError("is empty; add a table such as [venue.floors.ground]", "floors")
        for key, value in self:
            if value not in (None, {}) and key not in ("floors", "stairs", "size"):
                raise InputError("belongs to one floor; move it under [venue.floors.NAME]", key)
        for floor in (key for key, one in self.floors.items() if not present(one, *_SOURCES)):
            raise InputError(_NO_SOURCE, join_key(["floors", floor]))
        for stair in (key for key, one in (self.stairs or {}).items() if not one.joins):
            raise InputError("is missing; add it", join_key(["stairs", stair, "joins"]))
        for table in ("floors", "stairs"):
            for part in getattr(self, table) or ():
                if part == "elsewhere" or "." in part:
                    message = "may have no dot in its name, nor be 'elsewhere'; rename it"
                    raise InputError(message, join_key([table, part]))
                if table == "stairs" and part in self.floors:
                    raise InputError("is also a floor; rename one", join_key([table, part]))
        return self

    def _adds_to_a_model(self) -> Self:
        if self.level is not None:
            for key in present(self, "floors", "stairs"):
                raise InputError("cannot stand beside level, which takes one storey", key)
            return self
        for key in (key for key in ("regions", "lines") if getattr(self, key)):
            raise InputError(
                f"belong to one storey; move them under [venue.floors.NAME.{key}]", key
            )
        for floor, added in (self.floors or {}).items():
            for key in sorted(added.model_fields_set - {"regions", "lines", "size"}):
                message = "is the model's; a storey takes only regions, lines and size"
                raise InputError(message, join_key(["floors", floor, key]))
        return self
