"""Drawings of walls. test_round_trip.py has the many manners of drawing one building."""

import tomllib

import numpy as np
import pytest
import shapely
from pytest import approx
from shapely import box

import fem_mfg
from fem_mfg import InputError
from fem_mfg.api.new import new
from fem_mfg.venue.plans.plan import parts, segments

RING = box(-0.25, -0.25, 12.25, 8.25) - box(0, 0, 12, 8)
SHELL = RING - box(11, 3, 13, 4.2)
ROOM = {"": 96.3, "exit_1": 1.2}
PARTITION = box(5, 0, 5.2, 3) | box(5, 4, 5.2, 8)
TWO_ROOMS = ROOM | {"": 96.3 - 1.4, "door_1": 1}


def draw(drawing, *areas, layer="A-WALL"):
    for ring in shapely.get_rings([polygon for area in areas for polygon in parts(area)]):
        drawing.outline(ring.coords[:-1], layer)


@pytest.mark.parametrize("layer", ["A-WALL", "Außenwände", "MURS_EXT", "demo house$0$A-WALL"])
def test_walls_are_known_by_their_layers_name(drawing, measures, caplog, layer):
    draw(drawing, SHELL, layer=layer)
    draw(drawing, box(3, 3, 3.5, 3.5), layer="S-COLS")
    assert measures(drawing.mesh()) == approx(ROOM | {"": 96.05})
    assert not caplog.text


@pytest.mark.parametrize("manner", ["outline", "closed", "single", "loose", "piers"])
@pytest.mark.parametrize("factor", [1, 1000])
def test_walls_on_a_nameless_layer_are_not_taken_for_the_floor(drawing, caplog, manner, factor):
    drawing.document.units = 0
    if manner == "single":
        corners = [(12, 3), (12, 0), (0, 0), (0, 8), (12, 8), (12, 4.2)]
        drawing.outline(factor * np.array(corners), "0", close=False)
    elif manner == "loose":
        walls = [box(-0.25, y, 12.25, y + 0.25) for y in (-0.25, 8)]
        walls += [box(x, -0.25, x + 0.25, 8.25) for x in (-0.25, 12)]
        for ends in segments(shapely.get_rings(walls)):
            drawing.space.add_line(*(factor * ends))
    else:
        walls = {"outline": SHELL, "closed": RING, "piers": SHELL - box(-1, 3, 1, 4)}[manner]
        draw(drawing, shapely.transform(walls, lambda xy: xy * factor), layer="0")
    # A gap in a wall 0.25 m thick adds its sill to the floor.
    sills = {"outline": 1.2 * 0.25, "piers": (1.2 + 1) * 0.25}.get(manner, 0)
    assert drawing.mesh().cell_areas.sum() == approx(96 + sills, rel=1e-4)
    assert "read as walls" in caplog.text


def test_a_narrow_floor_stays_one_with_a_warning_only_if_it_could_be_masonry(drawing, caplog):
    bend = box(0, 0, 12, 0.5) | box(0, 0, 0.5, 8)
    draw(drawing, bend, layer="0")
    assert drawing.mesh().cell_areas.sum() == approx(bend.area) and not caplog.text
    drawing.space.delete_all_entities()
    draw(drawing, box(-0.9, -0.9, 12.9, 8.9) - box(0, 0, 12, 8), layer="0")
    assert drawing.mesh().cell_areas.sum() == approx(13.8 * 9.8 - 96)
    assert "venue.layers.walls" in caplog.text


@pytest.mark.parametrize(("margin", "area"), [(0, 96), (0.25, 96.3), (0.26, 96.312)])
def test_an_outline_on_either_face_of_the_walls(drawing, measures, margin, area):
    draw(drawing, SHELL)
    draw(drawing, box(-margin, -margin, 12 + margin, 8 + margin), layer="walkable")
    found = measures(drawing.mesh(layers={"walls": "A-WALL"}))
    assert found == approx({"": area, "exit_1": 1.2}, abs=1e-3)


def test_walls_that_are_named_as_the_floor_earn_a_warning(drawing, caplog):
    draw(drawing, SHELL)
    assert drawing.mesh(layers={"walkable": "A-WALL"}).cell_areas.sum() == approx(SHELL.area)
    assert "venue.layers.walls" in caplog.text


def test_walls_that_are_not_read_earn_a_warning(drawing, caplog):
    draw(drawing, box(0, 0, 12, 8), layer="jps-walkablearea")
    draw(drawing, PARTITION)
    draw(drawing, box(1, 1, 2, 2), layer="A-WALL-IDEN")
    assert drawing.mesh().cell_areas.sum() == approx(96)
    assert len(caplog.records) == 1 and "'A-WALL' draws on the floor, as at (5" in caplog.text


def test_walls_that_enclose_nothing_are_refused(drawing):
    draw(drawing, box(0, 0, 12, 0.2) | box(0, 0, 0.2, 8))
    with pytest.raises(InputError, match="enclose no floor"):
        drawing.mesh()


@pytest.mark.parametrize(
    ("walls", "expected"),
    [
        (SHELL.union(shapely.MultiPolygon([box(x, -1, x + 0.4, 0) for x in (1, 5, 9)])), ROOM),
        (SHELL | box(14, 2, 14.4, 2.4) | box(14, 5, 14.4, 5.4), ROOM),
        (SHELL | box(1, -5, 1.3, 0) | box(3, -5, 3.3, 0), ROOM),
        (RING - box(1.5, -1, 10.5, 1), {"": 98.25, "exit_1": 9}),
        (RING - box(11, 0, 13, 1), {"": 96.25, "exit_1": 1}),
        (RING - box(11, 3, 13, 3.2) - box(-1, 3, 1, 4), {"": 96.3, "exit_1": 1}),
        (box(-1, -1, 13, 9) - box(0, 0, 12, 8) - box(11, 3, 14, 4.2), {"": 97.2, "exit_1": 1.2}),
        (box(0, 0, 20, 0.2) | box(0, 2.2, 20, 2.4), {"": 40, "exit_1": 2, "exit_2": 2}),
    ],
    ids=["buttresses", "columns", "recess", "wide", "corner", "crack", "masonry", "corridor"],
)
def test_where_indoors_ends(drawing, measures, walls, expected):
    draw(drawing, walls)
    assert measures(drawing.mesh()) == approx(expected)


def test_an_open_corridor_is_indoors_so_its_doors_are_no_exits(drawing, measures):
    rooms = [box(0, y, 10, y + 5) - box(0.2, y + 0.2, 9.8, y + 4.8) for y in (0, 7)]
    draw(drawing, *(room - box(1, 4, 2, 8) for room in rooms))
    expected = {"exit_1": 2, "exit_2": 2, "door_1": 1, "door_2": 1}
    assert measures(drawing.mesh()) == approx(expected | {"": 2 * 9.6 * 4.6 + 20.4})


def test_a_round_building(drawing, measures):
    for radius in (6, 6.3):
        half = np.degrees(np.arcsin(0.75 / radius))
        drawing.space.add_arc((0, 0), radius, half, -half, dxfattribs={"layer": "walls"})
    found = measures(drawing.mesh())
    assert found == approx({"": 36 * np.pi + 0.43, "exit_1": 1.5}, rel=1e-3)


def test_a_room_with_no_door_is_reported_and_an_outline_is_solid(drawing, caplog):
    draw(drawing, SHELL, box(3, 0, 3.2, 8), box(6, 2, 9, 5))
    mesh = drawing.mesh()
    assert (mesh.holes, mesh.pieces.max()) == (1, 1)
    assert mesh.cell_areas.sum() == approx(96.3 - 1.6 - 9, abs=0.13)
    assert "walls close off 24.0 m² at (1.5, 4) with no door" in caplog.text


def swing(space, manner, style):
    """A door hinged at (5.2, 3), which opens to the east."""
    if manner == "polyline":
        space.add_lwpolyline([(5.2, 3, 0), (6.2, 3, 0.41421), (5.2, 4, 0)], "xyb", dxfattribs=style)
    elif manner == "double":
        for y, start in ((3, 0), (4, 270)):
            space.add_arc((5.2, y), 0.5, start, start + 90, dxfattribs=style)
            space.add_line((5.2, y), (5.7, y), style)
    elif manner == "ajar":
        space.add_ellipse((5.2, 3), (1, 0), 1, np.pi / 4, np.pi / 2, style)
        space.add_line((5.2, 3), (5.907, 3.707), style)
    else:
        space.add_arc((5.2, 3), 1, 0, 90, dxfattribs=style)
    if manner == "leaf":
        space.add_lwpolyline(box(5.2, 3, 6.2, 3.04).exterior.coords, dxfattribs=style)
    if manner == "sector":
        space.add_lwpolyline([(6.2, 3), (5.2, 3), (5.2, 4)], dxfattribs=style)


@pytest.mark.parametrize("manner", ["arc", "polyline", "double", "ajar", "leaf", "sector"])
def test_a_door_swing_is_no_wall(drawing, measures, caplog, manner):
    draw(drawing, SHELL, PARTITION)
    swing(drawing.space, manner, {"layer": "A-WALL"})
    assert measures(drawing.mesh()) == approx(TWO_ROOMS)
    assert "no gap" not in caplog.text


@pytest.mark.parametrize("name", ["Tür 100", "B17"])
def test_a_doors_block_is_no_wall_even_with_a_sill(drawing, measures, name):
    draw(drawing, SHELL, PARTITION)
    block = drawing.document.blocks.new(name)
    block.add_lwpolyline(box(5, 3, 5.2, 4).exterior.coords)
    if name == "B17":
        swing(block, "leaf", {})
    drawing.space.add_blockref(name, (0, 0), {"layer": "A-WALL"})
    assert measures(drawing.mesh()) == approx(TWO_ROOMS)


def test_a_rounded_wall_is_no_door_swing(drawing):
    corners = [(0, 0, 0), (8, 0, 0), (8, 4, 0.41421), (7, 5, 0), (0, 5, 0)]
    drawing.outline(corners, "walls").explode()
    assert drawing.mesh().cell_areas.sum() == approx(39 + np.pi / 4, rel=1e-4)


def test_a_door_on_an_uncut_wall_earns_a_warning(drawing, caplog):
    draw(drawing, SHELL, box(5, 0, 5.2, 8))
    swing(drawing.space, "leaf", {"layer": "A-WALL"})
    assert drawing.mesh().pieces.max() == 1
    assert "at a wall that has no gap, the first at (5.2, 3.5)" in caplog.text


@pytest.mark.parametrize(
    ("layer", "names", "reason"),
    [
        ("A-GLAZ", ["exit_1"], ""),
        ("Layer 7", ["exit_1", "gap_1"], "at (3, 8.25), because lines on Layer 7 cross them"),
        (None, ["exit_1", "gap_1"], "at (3, 8.25), because no door is drawn there"),
    ],
)
def test_a_window_is_not_taken_for_an_exit(drawing, caplog, layer, names, reason):
    draw(drawing, SHELL - box(2, 7, 4, 9))
    if layer:
        draw(drawing, box(2, 8.1, 4, 8.15), layer=layer)
    else:
        drawing.space.add_arc((12.25, 3), 1.2, 0, 90)
    mesh = drawing.mesh(layers={"walls": "A-WALL"})
    assert list(mesh.lines) == names and reason in caplog.text
    assert mesh.lengths(mesh.lines["exit_1"]).sum() == approx(1.2)


def test_furniture_is_reported_until_it_is_named(drawing, caplog):
    draw(drawing, SHELL)
    draw(drawing, box(1, 1, 3, 2), layer="A-FURN")
    assert drawing.mesh(layers={"obstacles": "A-FURN"}).cell_areas.sum() == approx(94.3)
    assert not caplog.text
    assert drawing.mesh().cell_areas.sum() == approx(96.3)
    assert "A-FURN" in caplog.text


def test_marked_exits_are_the_only_ones(drawing, measures):
    draw(drawing, SHELL - box(-1, 3, 1, 4))
    drawing.space.add_line((12.25, 3), (12.25, 4.2), {"layer": "jps-exits"})
    assert measures(drawing.mesh()) == approx(
        {"": 96.55, "exit_1": 1.2, "door_1": 1, "door_2": 1.2}
    )


def test_new_makes_the_outer_gaps_the_exits(drawing, tmp_path):
    draw(drawing, SHELL - box(-1, 3, 1, 4), PARTITION)
    scenario = new(drawing.save(), tmp_path / "first.toml")
    assert tomllib.loads(scenario.read_text())["populations"]["crowd"]["exits"] == [
        "exit_1",
        "exit_2",
    ]
    assert fem_mfg.check(scenario)["lines"] == approx({"exit_1": 1, "exit_2": 1.2, "door_1": 1})
