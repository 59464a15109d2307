"""Write small IFC models as text, with no help from the library that reads them."""

import math
from pathlib import Path

import numpy as np
import shapely


class Raw(str):
    """A reference, an enumeration or a typed value, which is written as it is."""


def _text(value):
    if value is None:
        return "$"
    if isinstance(value, Raw):
        return value
    if isinstance(value, str):
        escaped = (c if c.isascii() else f"\\X2\\{ord(c):04X}\\X0\\" for c in value)
        return "'" + "".join(escaped).replace("'", "''") + "'"
    if isinstance(value, list | tuple):
        return f"({','.join(map(_text, value))})"
    return str(value) if isinstance(value, int) else f"{value:.9f}".rstrip("0")


class IfcWriter:
    """A model that is given in metres, and written in `unit`, turned by some degrees and moved.

    Shapes are in plan, and heights are above the storey that was added last.
    """

    def __init__(self, schema="IFC4", unit="m", turn=0.0, origin=(0, 0, 0)):
        self.schema, self.lines, self.scale = schema, [], {"m": 1.0, "mm": 1000.0}[unit]
        prefix = Raw(".MILLI.") if unit == "mm" else None
        length = self.add("SIUNIT", Raw("*"), Raw(".LENGTHUNIT."), prefix, Raw(".METRE."))
        self.context = self.add(
            "GEOMETRICREPRESENTATIONCONTEXT", None, "Model", 3, 1e-5, self._axes(), None
        )
        units = self.add("UNITASSIGNMENT", [length])
        project = self._rooted("PROJECT", "Project", None, None, None, [self.context], units)
        way = (math.cos(math.radians(turn)), math.sin(math.radians(turn)), 0)
        self.base = self.add("LOCALPLACEMENT", None, self._axes(origin, x=way))
        self.building = self._spatial("BUILDING", "Building", self.base, None, None, None, None)
        self._gather(project, [self.building])

    def add(self, kind, *values):
        self.lines.append(f"#{len(self.lines) + 1}=IFC{kind}{_text(values)};")
        return Raw(f"#{len(self.lines)}")

    def save(self, path):
        header = [
            "FILE_DESCRIPTION((''),'2;1');",
            "FILE_NAME('','',(''),(''),'','fem-mfg','');",
            f"FILE_SCHEMA(('{self.schema}'));",
        ]
        lines = ["ISO-10303-21;", "HEADER;", *header, "ENDSEC;", "DATA;", *self.lines, "ENDSEC;"]
        Path(path).write_text("\n".join([*lines, "END-ISO-10303-21;\n"]), encoding="ascii")
        return path

    def _rooted(self, kind, name, *values):
        return self.add(kind, f"{len(self.lines):022}", None, name, None, *values)

    def _spatial(self, kind, name, place, shape, *values, title=None):
        return self._rooted(kind, name, None, place, shape, title, Raw(".ELEMENT."), *values)

    def _gather(self, whole, members):
        self._rooted("RELAGGREGATES", None, whole, members)

    def _point(self, point):
        return self.add("CARTESIANPOINT", [float(one) * self.scale for one in point])

    def _direction(self, way):
        return self.add("DIRECTION", list(map(float, way)))

    def _axes(self, origin=(0, 0, 0), z=(0, 0, 1), x=(1, 0, 0)):
        ways = self._direction(z), self._direction(x)
        return self.add("AXIS2PLACEMENT3D", self._point(origin), *ways)

    def _extruded(self, polygon, axes, depth):
        rings = []
        for ring in shapely.get_rings(shapely.orient_polygons(polygon)):
            points = list(map(self._point, ring.coords[:-1]))
            rings.append(self.add("POLYLINE", [*points, points[0]]))
        kind = "ARBITRARYPROFILEDEFWITHVOIDS" if rings[1:] else "ARBITRARYCLOSEDPROFILEDEF"
        profile = self.add(kind, Raw(".AREA."), None, rings[0], *[rings[1:]] * bool(rings[1:]))
        up = self._direction((0, 0, 1))
        return self.add("EXTRUDEDAREASOLID", profile, axes, up, float(depth) * self.scale)

    def prism(self, plan, bottom, top):
        """Return an upright solid. A `plan` is a polygon, or the bounds of a rectangle."""
        polygon = shapely.box(*plan) if isinstance(plan, tuple) else plan
        return self._extruded(polygon, self._axes((0, 0, bottom)), top - bottom)

    def profile(self, side, start, way, width):
        """Return a solid whose `side` view runs along a way from the point `start`, on its left."""
        axes = self._axes(start, z=(way[1], -way[0], 0), x=(*way, 0))
        return self._extruded(shapely.Polygon(side), axes, width)

    def flight(self, start, way, width, risers, riser, going=0.28):
        """Return a flight whose last riser leads onto the floor or the landing above."""
        steps = [(k * going, (k + up) * riser) for k in range(risers - 1) for up in (0, 1)]
        length, top = (risers - 1) * going, (risers - 1) * riser
        side = [*steps, (length, top), (length, top - riser), (going, 0)]
        return self.profile(side, start, way, width)

    def _shape(self, solids):
        body = self.add("SHAPEREPRESENTATION", self.context, "Body", "SweptSolid", solids)
        return self.add("PRODUCTDEFINITIONSHAPE", None, None, [body])

    def element(self, kind, name, solids, *values, whole=None):
        """Add an element. `values` are those that it has after its tag, in both schemas."""
        newer = {"DOOR": 3, "WINDOW": 3, "SLAB": 0, "STAIR": 0, "RAMP": 0, "RAILING": 0}
        values += (None,) * newer.get(kind, 1) * (self.schema != "IFC2X3")
        shape = self._shape(solids) if solids else None
        element = self._rooted(kind, name, None, self.place, shape, None, *values)
        if whole:
            self._gather(whole, [element])
        elif kind != "OPENINGELEMENT":
            self._rooted("RELCONTAINEDINSPATIALSTRUCTURE", None, [element], self.level)
        return element

    def storey(self, name, elevation):
        self.place = self.add("LOCALPLACEMENT", self.base, self._axes((0, 0, elevation)))
        height = float(elevation) * self.scale
        self.level = self._spatial("BUILDINGSTOREY", name, self.place, None, height)
        self._gather(self.building, [self.level])

    def terrain(self, solid):
        self._spatial("SITE", "Site", self.base, self._shape([solid]), *[None] * 5)

    def space(self, name, plan, bottom=0.0, top=2.7, title=None, sort="INTERNAL"):
        shape = self._shape([self.prism(plan, bottom, top)])
        space = self._spatial("SPACE", name, self.place, shape, Raw(f".{sort}."), None, title=title)
        self._gather(self.level, [space])

    def slab(self, plan, top=0.0, holes=(), whole=None):
        solid = self.prism(plan, top - 0.2, top)
        slab = self.element("SLAB", "Slab", [solid], Raw(".FLOOR."), whole=whole)
        for hole in holes:
            self.opening(slab, hole, top - 0.3, top + 0.1)

    def wall(self, plan, bottom=0.0, top=2.8):
        return self.element("WALL", "Wall", [self.prism(plan, bottom, top)])

    def shell(self, inside, bottom=0.0, top=2.8):
        """Add one wall, 0.3 m thick, around a rectangle."""
        room = shapely.box(*inside)
        return self.wall(room.buffer(0.3, join_style="mitre") - room, bottom, top)

    def column(self, plan):
        self.element("COLUMN", "Column", [self.prism(plan, 0, 2.8)])

    def opening(self, host, plan, bottom=0.0, top=2.1):
        opening = self.element("OPENINGELEMENT", None, [self.prism(plan, bottom, top)])
        self._rooted("RELVOIDSELEMENT", None, host, opening)
        return opening

    def door(self, name, wall, plan, bottom=0.0, width=None, kind="DOOR", lining=0.0):
        """Add a door across a rectangle. With no `wall`, it has no opening."""
        width = width or float(np.ptp(np.reshape(plan, (2, 2)), axis=0).max())
        sizes = 2.1 * self.scale, width * self.scale
        door = self.element(kind, name, [self.prism(plan, bottom, bottom + 2.1)], *sizes)
        if wall:
            opening = self.opening(wall, plan, bottom, bottom + 2.1)
            self._rooted("RELFILLSELEMENT", None, opening, door)
        if lining is not None and kind == "DOOR":
            rest = [None] * (9 if self.schema == "IFC2X3" else 11)
            keys = self._rooted("DOORLININGPROPERTIES", "Lining", None, lining * self.scale, *rest)
            self._rooted("RELDEFINESBYPROPERTIES", None, [door], keys)

    def stair(self, name, solids=None, kind="STAIR"):
        return self.element(kind, name, solids, Raw(".NOTDEFINED."))

    def half_turn(self, name, x, y, width, rise):
        """Add two flights of nine risers and their landing, to the east of (x, y) and back."""
        stair, turn, north = self.stair(name), x + 8 * 0.28, y + 2 * width + 0.2
        for start, way in (((x, y + width, 0), (1, 0)), ((turn, north - width, rise / 2), (-1, 0))):
            solid = self.flight(start, way, width, 9, rise / 18)
            self.element("STAIRFLIGHT", "Flight", [solid], *[None] * 4, whole=stair)
        self.slab((turn, y, turn + width, north), rise / 2, whole=stair)


def school(*arguments, spaces=True, **keys):
    """Return the manual's school: two storeys, a stair with a landing, and three outer doors."""
    model = IfcWriter(*arguments, **keys)
    for name, elevation, rooms in (
        ("Ground", 0, {"G1": "Workshop", "G2": "Library", "G0": "Hall"}),
        ("First", 3, {"F1": "Classroom", "F2": "Classroom", "F0": "Corridor"}),
    ):
        model.storey(name, elevation)
        model.slab((-0.3, -0.3, 18.3, 9.3), holes=[(14.56, 0, 18, 2.6)] * bool(elevation))
        plans = [(0, 2.8, 8.9, 9), (9.1, 2.8, 18, 9), (0, 0, 18, 2.6)]
        for (room, title), plan in zip(rooms.items(), plans * spaces, strict=False):
            model.space(room, plan, title=title)
        outer, inner = model.shell((0, 0, 18, 9)), model.wall((0, 2.6, 18, 2.8))
        model.wall((8.9, 2.8, 9.1, 9))
        model.column((4.3, 5.7, 4.7, 6.1))
        for room, x in zip(rooms, (6, 10), strict=False):
            model.door(f"{room} door", inner, (x, 2.6, x + 1, 2.8), lining=0.05)
        model.door("Window", outer, (2, 9, 4, 9.3), kind="WINDOW")
        if elevation:
            model.door("Loft door", outer, (-0.3, 0.75, 0, 1.85), lining=0.05)
            model.slab((-0.3, -0.3, 18.3, 9.3), top=3)
        else:
            model.door("Main door", outer, (-0.3, 0.45, 0, 2.15), lining=0.05)
            model.door("Yard door", outer, (11.95, 9, 12.95, 9.3), lining=0.05)
            model.half_turn("Stair", 14.56, 0, 1.2, 3)
    model.storey("Roof", 6)
    return model


if __name__ == "__main__":
    school(unit="mm").save(Path(__file__).parents[1] / "docs" / "school.ifc")
