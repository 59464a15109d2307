"""IFC models of our own, whose floors, doors and stairs are known from how they were written."""

import math
import tomllib
import zipfile
from pathlib import Path

import pytest
import shapely
from ifc_models import IfcWriter, school
from pytest import approx

import fem_mfg
from fem_mfg import InputError, Venue
from fem_mfg.api.check import describe
from fem_mfg.api.new import new
from fem_mfg.venue.formats.digest import digest
from fem_mfg.venue.formats.ifc.model import read_model

SCHOOL = Path(__file__).parents[3] / "docs" / "school.ifc"
HOUSE = Path(__file__).parents[4] / "shared/data/buildings/AC20-FZK-Haus.ifczip"
ROOMS = 2 * 8.9 * 6.2 + 18 * 2.6 - 0.4**2 + 2 * 0.9 * 0.2
DOORS = {"Main door": 1.6, "Yard door": 0.9, "Loft door": 1.0, "G1 door": 0.9, "F2 door": 0.9}


def checked(file, **keys):
    return fem_mfg.check(Venue(file=file, size=1.5, **keys))


def read(model, folder):
    return read_model(model.save(folder / "model.ifc"), None)


def widths(building):
    return {n: line.length for plan in building.plans.values() for n, line in plan.lines.items()}


def test_the_manuals_model_is_the_one_that_is_written_here(tmp_path):
    assert school(unit="mm").save(tmp_path / "school.ifc").read_text() == SCHOOL.read_text()


@pytest.mark.parametrize(
    ("schema", "unit", "placing"),
    [
        ("IFC2X3", "m", {}),
        ("IFC2X3", "mm", {"turn": 31, "origin": (-40, 7, 0)}),
        ("IFC4", "m", {"turn": 200, "origin": (512_345, 5_432_100, 310)}),
        ("IFC4", "mm", {}),
    ],
)
def test_a_model_reads_alike_in_each_schema_unit_and_place(tmp_path, schema, unit, placing):
    report = checked(school(schema, unit, **placing).save(tmp_path / "school.ifc"))
    # The ground floor keeps the last four treads' plan, under which there is room to walk.
    ground = ROOMS + (1.6 + 0.9) * 0.3 - 3.44 * 2.6 + 5 * 0.28 * 1.4
    assert report["floors"] == {
        "Ground": {"elevation": 0, "area": approx(ground, abs=0.01)},
        "First": {"elevation": 3, "area": approx(ROOMS + 0.3 - 3.44 * 2.6, abs=0.01)},
    }
    assert {name: report["lines"][name] for name in DOORS} == approx(DOORS, abs=1e-3)
    assert report["regions"]["G1"] == approx(8.9 * 6.2 - 0.4**2, abs=0.01)
    assert report["stairs"] == {
        "Stair": {
            "floors": ["Ground", "First"],
            "widths": approx([1.2, 1.2], abs=1e-3),
            "length": approx(16 * 0.28 + 2 * math.hypot(0.6, 0.7), abs=0.01),
            "rise": 3,
        }
    }
    assert report["exits"] == ["Main door", "Yard door"]
    assert "not at ground level" in report["no_exits"]["Loft door"]
    assert report["left_out"] == ["the storey 'Roof', which has no floor to walk on"]
    assert (report["pieces"], report["warnings"], report["notes"]) == (1, [], [])


def test_a_model_with_no_spaces_has_the_floor_that_its_walls_enclose(tmp_path):
    bare, whole = read(school(spaces=False), tmp_path), read_model(SCHOOL, None)
    assert bare.plans.keys() == whole.plans.keys()
    for name, plan in whole.plans.items():
        assert (bare.plans[name].walkable ^ plan.walkable).area < 0.01
    assert (bare.exits, len(bare.spaces), bare.no_way_out) == (whole.exits, 6, [])
    assert "has no spaces" in bare.warnings[0]


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    """A row of six rooms, the third a yard, with the faults that real models have."""
    model = IfcWriter()
    model.storey("1. Floor", 0)
    model.slab((-0.3, -0.3, 30.3, 6.3), holes=[(10.2, 0, 14, 6)])
    outer = model.shell((0, 0, 30, 6))
    walls = {x: model.wall((x, 0, x + 0.2, 6)) for x in (5, 10, 14, 19, 25)}
    model.space("short", (0.2, 0.2, 4.8, 2.95))
    model.space("", (0.2, 3.05, 4.8, 5.8), title="beside")
    model.space("twin", (5.1, 0, 10.1, 6))
    model.space("twin", (19.2, 0, 25, 6))
    model.space("sealed", (25.2, 0, 30, 6))
    model.space("terrace", (0, -4, 5, -0.3), sort="EXTERNAL")
    model.door("twin", outer, (1, -0.3, 2, 0), width=2.3)
    model.opening(walls[5], (4.9, 1, 5.3, 2.5))
    model.opening(walls[25], (24.9, 1, 25.1, 2))  # a niche
    model.opening(walls[25], (24.9, 3, 25.3, 4), bottom=1)  # a hatch
    model.opening(outer, (7, 5.9, 8, 6.4))
    model.door("to the yard", walls[10], (10, 2, 10.2, 3))
    model.door("no opening", None, (19.05, 2, 19.1, 2.8))
    model.wall((14, -0.45, 19, -0.35))  # a facing, which the opening does not pierce
    model.door("side", outer, (16, -0.3, 17.2, 0), width=1.1)
    model.element("DOOR", "bare", None, 2.1, 0.7)  # which has only its storey's placement
    model.door("high", outer, (21, 6, 22, 6.3), bottom=0.7)
    return read(model, tmp_path_factory.mktemp("untidy"))


def test_only_a_door_to_the_open_air_is_an_exit(untidy):
    assert list(untidy.exits) == ["twin_3", "side", "bare"]
    assert untidy.no_exits == {
        "opening": "has no door, and may be a window",
        "to the yard": "leads to no floor, and not to the open air",
    }
    assert untidy.left_out == [
        "the space 'terrace', which is outdoors",
        "the door 'high', which is at no floor, or is too small to pass",
    ]


def test_a_door_is_no_wider_than_its_opening_or_its_stated_width(untidy):
    expected = {"twin_3": 1, "opening": 1, "to the yard": 1, "no opening": 0.8, "side": 1.1}
    assert widths(untidy) == approx(expected | {"bare": 0.7 - 2 * 0.05})


def test_a_door_with_no_stated_lining_loses_a_usual_frame(tmp_path):
    model = IfcWriter()
    outer = hall(model, "ground", 0)
    for y, (name, lining) in enumerate({"unstated": None, "none": 0.0, "thin": 0.02}.items()):
        model.door(name, outer, (-0.3, 1 + 2 * y, 0, 2.09 + 2 * y), lining=lining)
    building = read(model, tmp_path)
    assert widths(building) == approx({"unstated": 0.99, "none": 1.09, "thin": 1.05})
    assert "no lining for 1 door, such as 'unstated'" in building.warnings[0]


def test_spaces_are_joined_where_a_body_can_pass_and_nowhere_else(untidy):
    assert list(untidy.spaces) == ["short", "beside", "twin", "twin_2", "sealed"]
    assert untidy.no_way_out == ["sealed"]
    plan = untidy.plans["1. Floor"]
    assert plan.regions["twin"].area == approx(4.8 * 6 + 0.1 * (1.5 + 1), abs=0.01)
    assert not plan.walkable.intersects(shapely.box(10.3, 0, 14.1, 6))


def hall(model, name, elevation, hole=None):
    model.storey(name, elevation)
    model.slab((-0.3, -0.3, 20.3, 12.3), holes=[hole] * bool(hole))
    model.space("hall", (0, 0, 20, 12))
    return model.shell((0, 0, 20, 12))


def test_stairs_are_found_from_their_treads_whatever_they_are_made_of(tmp_path):
    model = IfcWriter()
    model.door("out", hall(model, "0. Floor", 0), (-0.3, 5, 0, 6))
    model.stair("solid", [model.flight((2, 1.5, 0), (1, 0), 1.5, 18, 1 / 6)])
    rail = [(0, 1), (4.76, 3.9), (4.76, 3.95), (0, 1.05)]
    model.element("RAILING", "rail", [model.profile(rail, (2, 0.2, 0), (1, 0), 0.05)], None)
    # Two stairs at a right angle, with a slab between them, are one way up.
    model.stair("corner", [model.flight((10, 1.2, 0), (1, 0), 1.2, 10, 1 / 6)])
    model.slab((12.52, 0, 13.72, 1.2), top=10 / 6)
    model.stair("upper", [model.flight((12.52, 1.2, 10 / 6), (0, 1), 1.0, 8, 1 / 6)])
    slope = [(0, 0), (15, 3), (15, 2.8), (1, 0)]
    model.stair("ramp", [model.profile(slope, (2, 12, 0), (1, 0), 2)], kind="RAMP")
    wedges = [
        shapely.Polygon([(7 + r * math.cos(a / 2), 6 + r * math.sin(a / 2)) for r, a in corners])
        for corners in ([(0.2, k), (1.1, k), (1.1, k + 1), (0.2, k + 1)] for k in range(14))
    ]
    model.stair("spiral", [model.prism(w, k / 5 + 0.15, k / 5 + 0.2) for k, w in enumerate(wedges)])
    model.stair("block", [model.prism((16, 4, 18, 7), 0, 3)])
    model.space("lift", (18, 0, 20, 2), top=6)
    holes = shapely.box(2, 10, 17, 12)
    hall(model, "1. Floor", 3, holes)
    report = checked(file := model.save(tmp_path / "model.ifc"))
    found = {name: (*one["widths"], one["length"]) for name, one in report["stairs"].items()}
    assert found == {
        "solid": approx((1.3, 1.3, 17 * 0.28), rel=0.02),
        "corner": approx((1, 1, 16 * 0.28 + 1.2), abs=0.02),
        "ramp": approx((2, 2, 15), abs=0.01),
        "spiral": approx((0.9, 0.9, 14 * 2 * 0.65 * math.sin(0.25)), abs=0.01),
    }
    assert [text.split(",")[0] for text in report["left_out"]] == [
        "the space 'lift'",
        "the stair 'block'",
    ]
    assert report["regions"]["1. Floor.hall"] < 20 * 12 - 15 * 2
    people = tomllib.loads(new(file, tmp_path / "new.toml").read_text())["populations"]["crowd"]
    assert list(people["people"]) == ["0. Floor.hall", "1. Floor.hall"]
    mesh = fem_mfg.venue.mesh_venue(fem_mfg.read(tmp_path / "new.toml", {"venue.size": 1.5}))
    assert 0.5 < mesh.stair_keys["ramp"].factors("down", 0)[0] < 1
    assert "hall" in mesh.sheet("1. Floor").mesh.regions


def test_split_levels_are_floors_and_the_terrain_tells_which_doors_lead_out(tmp_path):
    model = IfcWriter()
    model.terrain(model.profile([(0, -9), (30, -9), (30, 2), (0, -4)], (-5, 9, 0), (1, 0), 12))
    model.storey("Slope", 0)
    model.slab((0, 0, 10, 5))
    model.slab((10, 0, 20, 5), top=1)
    model.space("low", (0, 0, 10, 5))
    model.space("high", (10, 0, 20, 5), 1, 3.7)
    outer = model.shell((0, 0, 20, 5), top=4)
    model.stair("steps", [model.flight((8.6, 3, 0), (1, 0), 1.5, 6, 1 / 6)])
    model.door("over the drop", outer, (-0.3, 2, 0, 3))
    model.door("uphill", outer, (20, 2, 20.3, 3), bottom=1)
    building = read(model, tmp_path)
    assert building.elevations == {"Slope": 0, "Slope_2": 1}
    assert (list(building.exits), list(building.no_exits)) == (["uphill"], ["over the drop"])
    assert building.no_way_out == []
    assert widths(building)["steps head"] == approx(1.5)


def test_a_terrace_a_missing_landing_and_a_wrong_word_do_not_bar_the_way_out(tmp_path):
    model = IfcWriter()
    model.door("out", hall(model, "ground", 0), (-0.3, 5, 0, 6))
    model.space("terrace", (-3, 0, -0.3, 12))
    flights = ((4, 1.2, 0), (1, 0)), ((6.24, 1.4, 1.5), (-1, 0))
    model.stair("stair", [model.flight(*flight, 1.2, 9, 1 / 6) for flight in flights])
    hall(model, "first", 3, (4, 0, 7.5, 2.6))
    file = model.save(tmp_path / "model.ifc")
    file.write_text(file.read_text().replace(".FLOOR.", ".FLOORING."))
    building = read_model(file, None)
    assert (list(building.exits), building.no_way_out) == (["out"], [])
    assert building.left_out == ["the space 'terrace', which is outdoors"]
    assert "2 faults in its text" in building.warnings[0]


def test_a_door_upstairs_is_no_exit_even_if_it_is_the_only_one(tmp_path):
    model = IfcWriter()
    hall(model, "ground", 0)
    model.door("balcony", hall(model, "first", 3), (-0.3, 5, 0, 6))
    # Some programs place the storeys, and leave each one's elevation at 0.
    file = model.save(tmp_path / "model.ifc")
    before, after = file.read_text().split(".ELEMENT.,3.)")
    file.write_text(f"{before}.ELEMENT.,0.){after}")
    with pytest.raises(InputError, match="no door that leads to the open air at ground level"):
        new(file, tmp_path / "new.toml")


@pytest.mark.skipif(not HOUSE.exists(), reason="the real models are not beside this checkout")
def test_a_real_house_has_its_void_its_spiral_stair_and_two_exits():
    building = read_model(HOUSE, None)
    areas = [plan.walkable.area for plan in building.plans.values()]
    assert areas == approx([101, 107 - 4.26 * 3.71], rel=0.02)
    assert (list(building.exits), building.no_way_out) == (["Haustuer", "Terrassentuer"], [])
    # ArchiCAD states this clear width in a property of its own, which is not read.
    assert widths(building)["Innentuer-1"] == approx(0.785)
    assert 0.55 < widths(building)["Wendeltreppe foot"] < 0.75


def test_a_scenario_may_add_to_the_storeys_and_change_the_stairs():
    floors = {"First": {"lines": {"chute": "LINESTRING (12 9, 13 9)"}}}
    report = checked(SCHOOL, floors=floors, stairs={"Stair": {"length": 9}})
    assert (report["lines"]["chute"], report["stairs"]["Stair"]["length"]) == approx((1, 9))
    assert "No exit  'Loft door' leads to the open air" in describe(report)


def test_level_takes_one_storey_whose_way_out_is_its_stair(tmp_path):
    scenario = fem_mfg.read(new(SCHOOL, tmp_path / "first.toml", {"venue.level": "First"}))
    crowd = scenario.populations["crowd"]
    assert (list(crowd.exits), list(crowd.people)) == (["Stair head"], ["F1", "F2", "F0"])
    assert "floors" not in fem_mfg.check(scenario)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"level": "Frist"}, "no storey 'Frist'; did you mean 'First'"),
        ({"floors": {"Frist": {}}}, "floors.Frist: is no storey"),
        ({"floors": {"First": {"elevation": 4}}}, "floors.First.elevation: is the model's"),
        ({"stairs": {"Stiar": {"length": 4}}}, "stairs.Stiar: is no stair of the model"),
        ({"lines": {"a": "LINESTRING (0 0, 1 0)"}}, "lines: belong to one storey"),
        ({"unit": "m"}, "suggests the wrong unit"),
    ],
)
def test_keys_that_do_not_suit_the_model_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        checked(SCHOOL, **keys)


def zipped(path, *texts):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._0.ifc", "junk")
        for number, text in enumerate(texts):
            archive.writestr(f"{number}.IFC", text)
    return path


def test_an_archive_reads_as_its_model_and_is_read_anew_once_it_changes(tmp_path):
    text = SCHOOL.read_text()
    file = zipped(tmp_path / "school.ifczip", "\ufeff" + text.replace("\n", "\r\n"))
    before = digest(file)
    assert widths(read_model(file, None)) == widths(read_model(SCHOOL, None))
    zipped(file, text.replace("Main", "Große").encode().replace(b"Yard", b"\xd6de"))
    assert list(read_model(file, None).exits) == ["Große door", "Öde door"]
    assert digest(file) != before


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("cut.ifc", lambda text: text[: len(text) // 2], "its end is cut off"),
        ("page.ifc", lambda text: "<html>", "is no IFC model"),
        ("cut.ifczip", lambda text: "PK\3\4", "damaged, cut-off or locked"),
        ("old.ifc", lambda text: text.replace("IFC4", "IFC2X2_FINAL"), "export it as IFC4"),
        ("hole.ifc", lambda text: text[:9000] + text[text.index("\n", 12000) :], "is damaged"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, name, damage, words):
    (tmp_path / name).write_text(damage(SCHOOL.read_text()))
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        checked(tmp_path / name)


def test_an_archive_of_two_models_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"holds 2 \.ifc files"):
        checked(zipped(tmp_path / "two.ifczip", "a", "b"))
