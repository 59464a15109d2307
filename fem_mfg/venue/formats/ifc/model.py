"""An IFC model as the floors and stairs of a building, with what a reader should know of it."""

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import InputError
from fem_mfg.venue import limits
from fem_mfg.venue.formats.ifc.doors import USUAL_LINING
from fem_mfg.venue.formats.ifc.elements import Contents, read_elements
from fem_mfg.venue.formats.ifc.exits import find_exits
from fem_mfg.venue.formats.ifc.floors import TOUCH, FloorArea, Passage
from fem_mfg.venue.formats.ifc.levels import STEP, ModelLevel, find_levels
from fem_mfg.venue.formats.ifc.names import Namer
from fem_mfg.venue.formats.ifc.shapes import clipped_near, opened, union
from fem_mfg.venue.formats.ifc.stairs import Link, join, split_runs
from fem_mfg.venue.plans.plan import Plan, counted, geos_cause, parts
from fem_mfg.venue.triangles import components

#: Square metres. A smaller part of a space that is cut off from the rest is a nook, and no floor.
_NOOK = 2.0


@dataclass(frozen=True)
class ModelStair:
    """A stair or a ramp between two lines, its foot first, with its `length` in plan."""

    joins: tuple[str, str]
    length: float
    rise: float
    is_ramp: bool


@dataclass
class IfcBuilding:
    """The floors and stairs of a model, by name.

    `exits` has the floor and the own name of each exit. `no_exits` says why the other doors on
    the floors' edges are none, and `no_way_out` names the spaces that reach no exit. These names
    are `FLOOR.NAME` where they must be. `spaces` has each one's floor, own name and long name.
    """

    plans: dict[str, Plan] = field(default_factory=dict)
    elevations: dict[str, float] = field(default_factory=dict)
    stairs: dict[str, ModelStair] = field(default_factory=dict)
    exits: dict[str, tuple[str, str]] = field(default_factory=dict)
    no_exits: dict[str, str] = field(default_factory=dict)
    spaces: dict[str, tuple[str, str, str]] = field(default_factory=dict)
    no_way_out: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def ways_out(self, level: str | None) -> list[str]:
        """Return the exits. Those of one storey with none are its stairs that lead toward one."""
        if level is None:
            return list(self.exits)
        if own := [name for floor, name in self.exits.values() if floor == level]:
            return own
        drops = [self.elevations[level] - self.elevations[f] for f, _ in self.exits.values()]
        ends = (one.joins[min(drops, key=abs, default=1) > 0] for one in self.stairs.values())
        return [end for end in ends if end in self.plans[level].lines]

    def titles(self, level: str | None) -> dict[str, str]:
        """Return the long name of each space in the building, or in one storey."""
        spaces = self.spaces.items()
        if level is None:
            return {name: title for name, (_, _, title) in spaces}
        return {name: title for _, (floor, name, title) in spaces if floor == level}


def read_model(path: Path, unit: str | None) -> IfcBuilding:
    """Return the building in a file, which is read only once while it stays the same."""
    limits.require_file(path, limits.MAX_MESH_BYTES)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    try:
        return _read(path.resolve(), digest, unit)
    except shapely.errors.GEOSException as error:
        cause = geos_cause(error)
        raise InputError(
            f"has shapes too tangled to read ({cause}); mend them", file=path
        ) from None
    except InputError as error:
        raise InputError(error.message, error.key, path) from None


@lru_cache(maxsize=2)
def _read(path: Path, digest: str, unit: str | None) -> IfcBuilding:
    return _ModelReading(read_elements(path, unit)).building


class _ModelReading:
    """The steps from a model's elements to its `building`."""

    def __init__(self, contents: Contents):
        self.contents, self.building, self.namer = contents, IfcBuilding(), Namer()
        self.left_out = self.building.left_out
        levels = find_levels(contents, self.left_out)
        if not levels:
            raise InputError("has no spaces, and no slab at any storey; export it with its rooms")
        self.has_spaces = any(level.spaces for level in levels)
        # Of the split levels of a storey, the one that is nearest to it bears its plain name.
        for level in sorted(levels, key=lambda one: abs(one.height - one.storey.height)):
            level.name = self.namer.give(level.storey.name, "floor")
        self.floors, self.links = self._floors_and_links(levels)
        if not self.floors:
            raise InputError(
                "has no spaces, and no walls that enclose a slab; export it with its rooms"
            )
        self.reasons = find_exits(self.floors, self.building.warnings)
        self._name_all(self._with_way_out())
        self._report_the_rest()

    def _floors_and_links(self, levels: list[ModelLevel]) -> tuple[list[FloorArea], list[Link]]:
        runs, landings = split_runs(levels)
        floors, below = [], union([])
        for level in levels:
            floors.append(floor := FloorArea(level, below, runs, landings[level]))
            below = union([below, *(space.footprint for space in floor.spaces)])
            self.left_out += [
                f"the space {s.label}, which is outdoors" for s in floor.outdoor_spaces
            ]
        areas = {floor.level: (floor.area, floor.solids) for floor in floors}
        outcomes = [(run, join(run, areas)) for run in runs]
        links = [link for _, link in outcomes if isinstance(link, Link)]
        joined = {link.element.whole for link in links}
        reasons = {
            run.element.whole: reason
            for run, reason in sorted(outcomes, key=lambda pair: len(pair[0].treads))
            if isinstance(reason, str) and (run.element.whole not in joined or run.treads[3:])
        }
        used = {tread.element.whole for run in runs for tread in run.treads}
        for one in self.contents.elements.values():
            if one.kind in ("stair", "ramp") and one.number == one.whole:
                reason = reasons.get(one.whole) if one.whole in used else "which has no treads"
                part = "a part of " * (one.whole in joined)
                self.left_out += [f"{part}the {one.kind} {one.label}, {reason}"] * bool(reason)
        kept = []
        for floor in floors:
            ends = [end for link in links for end in link.ends if end.level is floor.level]
            dropped = floor.finish(ends)
            if floor.area.area and (floor.spaces or ends or floor.passages):
                kept.append(floor)
                words = f"{dropped:,.0f} m² on {floor.level.name!r}, in no space and on no way out"
                self.left_out += [words] * (dropped > _NOOK)
        return kept, links

    def _with_way_out(self) -> dict[ModelLevel, Geometry]:
        """Return the part of each floor from which an exit can be reached."""
        pieces = [(floor.level, piece) for floor in self.floors for piece in parts(floor.area)]

        def number(level: ModelLevel, line: Geometry) -> int:
            here = (k for k, (home, _) in enumerate(pieces) if home is level)
            return min(here, key=lambda k: pieces[k][1].distance(line.centroid))

        pairs = [[number(e.level, shapely.LineString(e.ends)) for e in k.ends] for k in self.links]
        outside = len(pieces)
        for floor in self.floors:
            exits = (one for one in floor.passages if self.reasons.get(one, "") is None)
            pairs += [[number(floor.level, one.line), outside] for one in exits]
        edges = np.array(pairs, int).reshape(-1, 2)
        group = components(outside + 1, edges)
        reached = {}
        for floor in self.floors:
            here = [k for k, (home, _) in enumerate(pieces) if home is floor.level]
            reached[floor.level] = union(pieces[k][1] for k in here if group[k] == group[outside])
            floor.area = union(
                piece
                for k in here
                if (piece := pieces[k][1]).area > _NOOK
                or k in edges
                or any((piece & s.footprint).area > s.footprint.area / 2 for s in floor.spaces)
            )
        self.floors = [floor for floor in self.floors if floor.area.area]
        return reached

    def _name_all(self, reached: dict[ModelLevel, Geometry]) -> None:
        building, namer = self.building, self.namer
        stairs = [
            namer.give(link.element.name or link.element.kind, "stair") for link in self.links
        ]
        doors: list[tuple[str, str, Passage]] = []
        spaces: list[tuple[str, str, str, bool]] = []
        for floor in self.floors:
            home, plan = floor.level.name, Plan(floor.area)
            building.plans[home] = plan
            building.elevations[home] = round(floor.level.elevation, 4) + 0.0
            for name, title, area, is_free in self._regions(floor, reached[floor.level]):
                plan.regions[name := namer.give(name, "space", home)] = area
                spaces.append((name, home, title, is_free))
            for one in floor.passages:
                element = one.doorway.element
                on_floor = floor.area.dwithin(one.line.centroid, TOUCH)
                if on_floor and (element.kind == "door" or one.outer is not None):
                    name = namer.give(element.name or element.kind, "door", home)
                    plan.lines[name] = one.line
                    doors.append((name, home, one))
        for name, link in zip(stairs, self.links, strict=True):
            foot, head = (namer.give(f"{name[:80]} {end}", "stair") for end in ("foot", "head"))
            for line, end in zip((foot, head), link.ends, strict=True):
                building.plans[end.level.name].lines[line] = shapely.LineString(end.ends)
            rise = link.ends[1].level.height - link.ends[0].level.height
            is_ramp = link.element.kind == "ramp"
            building.stairs[name] = ModelStair((foot, head), link.length, rise, is_ramp)
        for name, home, title, is_free in spaces:
            building.spaces[namer.in_full(name, home)] = home, name, title
            building.no_way_out += [] if is_free else [namer.in_full(name, home)]
        for name, home, one in doors:
            reason = self.reasons.get(one, "leads to no floor, and not to the open air")
            if reason is None:
                building.exits[namer.in_full(name, home)] = home, name
            elif not all(one.sides):
                building.no_exits[namer.in_full(name, home)] = reason
        self.doors_read = {one.doorway.element.number for _, _, one in doors}

    def _regions(
        self, floor: FloorArea, reached: Geometry
    ) -> list[tuple[str, str, Geometry, bool]]:
        """Return each space's name, long name and area, and whether it has a way out."""
        rooms = [(s.name or s.title, s.title, s.footprint, s.label) for s in floor.spaces]
        if not self.has_spaces or (not rooms and floor.passages):
            pockets = sorted(floor.pockets, key=lambda one: tuple(np.round(one.bounds, 2)))
            rooms = [(f"room_{k}", "", one, "") for k, one in enumerate(pockets, 1)]
        found = []
        for name, title, footprint, label in rooms:
            area = opened(union([footprint & clipped_near(floor.area, footprint)]), STEP / 2)
            free = opened(union([area & clipped_near(reached, footprint)]), STEP / 2)
            if not area.area and label:
                self.left_out.append(f"the space {label}, which is a void or too narrow to walk in")
            elif area.area:
                found.append((name, title, free if free.area else area, bool(free.area)))
            if free.area and (rest := opened(area - free, STEP)).area > _NOOK / 2:
                found.append((f"{name} (cut off)", title, rest, False))
        return found

    def _report_the_rest(self) -> None:
        building, elements = self.building, self.contents.elements.values()
        used = {floor.level.storey for floor in self.floors}
        for storey in (one for one in self.contents.storeys if one not in used):
            same = [f.level.name for f in self.floors if abs(f.level.height - storey.height) < STEP]
            reason = f"is one floor with {same[0]!r}" if same else "has no floor to walk on"
            self.left_out.append(f"the storey {storey.name!r}, which {reason}")
        for one in elements:
            if one.kind == "door" and one.number not in self.doors_read:
                reason = "is at no floor, or is too small to pass"
                self.left_out.append(f"the door {one.label}, which {reason}")
            elif one.kind == "space" and not len(one.triangles):
                self.left_out.append(f"the space {one.label}, which has no solid shape")
        self.left_out += [f"{words}: {n:,}" for words, n in self.contents.unread.items()]
        if failed := [one for one in elements if one.failed and one.kind != "terrain"]:
            building.warnings.append(
                f"the shape of {counted(len(failed), 'element')} could not be built, such as the "
                f"{failed[0].kind} {failed[0].label}; look for what is missing in a picture"
            )
        if faults := self.contents.faults:
            building.warnings.append(
                f"has {counted(len(faults), 'fault')} in its text ({faults[0][:150]}); if a "
                "picture shows that something is missing, export it again"
            )
        if unlined := [
            one for one in elements if one.number in self.doors_read and one.lacks_lining
        ]:
            building.warnings.append(
                f"gives no lining for {counted(len(unlined), 'door')}, such as {unlined[0].label}, "
                f"so {200 * USUAL_LINING:g} cm of each was taken for its frame; check the widths"
            )
        if not self.has_spaces:
            building.warnings.append(
                "has no spaces, so the floor is what its walls enclose; export the rooms as "
                "IfcSpace to have them by name"
            )
        if not building.exits:
            building.warnings.append("no door leads to the open air at ground level")
        elif building.no_way_out:
            names = ", ".join(map(repr, building.no_way_out[:5]))
            more = ", ..." * (len(building.no_way_out) > 5)
            building.warnings.append(
                f"no way leads out of {counted(len(building.no_way_out), 'space')}: {names}{more}"
            )
