import json

import pytest
import shapely
from PIL import Image
from pytest import approx

import fem_mfg
from fem_mfg.api.check import describe
from fem_mfg.venue.limits import memory_needed

PLAN = "POLYGON ((0 0, 8 0, 8 5, 0 5, 0 0), (3 2, 4 2, 4 3, 3 3, 3 2))"
SCENARIO = """
[venue]
file = "hall.wkt"
size = 0.5
regions = { "$tage" = "POLYGON ((0 0, 2 0, 2 5, 0 5, 0 0))" }
lines = { door = "LINESTRING (8.01 2, 8.01 3)" }
[time]
horizon = 10
steps = 30
[populations.crowd]
people = { "$tage" = 10 }
exits = ["door"]
walking_speed = 1.3
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "hall.wkt").write_text(PLAN)
    (tmp_path / "hall.toml").write_text(SCENARIO)
    return tmp_path / "hall.toml"


def test_the_report_and_picture_of_a_scenario(scenario, tmp_path):
    report = fem_mfg.check(scenario, picture=tmp_path / "hall.png")
    assert (report["area"], report["holes"]) == (approx(39), 1)
    assert (report["regions"], report["lines"]) == (approx({"$tage": 10}), approx({"door": 1}))
    assert report["memory"]["bytes"] == memory_needed(report["nodes"], 30)
    assert 20 < report["quality"]["smallest_angle"] <= 60 <= report["quality"]["largest_angle"]
    assert "door  1 m" in describe(report) and "moved 'door' by up to 1 cm" in describe(report)
    assert len(Image.open(tmp_path / "hall.png").getcolors(1 << 20)) > 100


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({}, None),
        ({"venue.lines.door": "LINESTRING (7 -1, 7 6)"}, None),
        ({"venue.lines.door": "LINESTRING (8 4.5, 8 6.3)"}, "is 0.5 m wide and not 1.8 m"),
        ({"populations.crowd.capacity": 78}, "capacity is 78 people a second"),
        ({"populations.crowd.walking_speed": {"$tage": 4.8, "elsewhere": 1}}, "is 4.8 m/s"),
        ({"populations.crowd.people": {"$tage": 120}}, "puts 12 people/m² in '$tage'"),
        ({"populations.crowd.discount": 1}, None),
        ({"populations.crowd.discount": 1, "populations.crowd.capacity": None}, "strands people"),
    ],
)
def test_what_is_unlikely_to_be_meant_earns_a_warning(scenario, changes, warning):
    evacuation = fem_mfg.read(scenario, {"populations.crowd.capacity": 1.3})
    warnings = fem_mfg.check(evacuation.set(changes))["warnings"]
    assert [warning in text for text in warnings] == ([True] if warning else [])


def test_a_door_off_its_wall_is_told_how_far(scenario):
    with pytest.raises(fem_mfg.InputError, match=r"0\.3 m from the nearest wall"):
        fem_mfg.check(fem_mfg.read(scenario, {"venue.lines.door": "LINESTRING (8.3 2, 8.3 3)"}))


def test_a_picture_cannot_take_the_place_of_an_input(scenario):
    with pytest.raises(fem_mfg.InputError, match=r"must end in \.png"):
        fem_mfg.check(scenario, picture=scenario)
    assert scenario.read_text() == SCENARIO


def test_the_command_takes_a_venue_file_and_its_unit(cli, tmp_path):
    (tmp_path / "hall.wkt").write_text(shapely.box(0, 0, 8000, 5000).wkt)
    refused = cli("check", "hall.wkt", cwd=tmp_path)
    assert refused.returncode == 2 and "--set venue.unit=mm" in refused.stderr
    done = cli("check", "hall.wkt", "--json", "--set", "venue.unit=mm", cwd=tmp_path)
    assert json.loads(done.stdout)["area"] == approx(40)


def test_a_tilde_is_the_home_folder_for_a_scenario_and_a_picture(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "room.toml").write_text(
        'venue = { builtin = "room", size = 1 }\ntime.horizon = 1\n'
        "populations.crowd = { noise = 1, initial_density = 1 }"
    )
    assert fem_mfg.check("~/room.toml", picture="~/room.png")["area"] == approx(8 * 5)
    assert (tmp_path / "room.png").read_bytes().startswith(b"\x89PNG")


def files(folder, pattern):
    found = sorted(folder.glob(pattern))
    assert found, f"no {pattern} in {folder}"
    return found


def test_real_plans_have_the_area_of_their_outlines(shared):
    import ezdxf

    for path in files(shared / "data/venues", "*.wkt"):
        drawn = shapely.union_all(shapely.from_wkt(path.read_text()))
        assert fem_mfg.check(path)["area"] == approx(drawn.area, rel=1e-5)
    for path in files(shared / "data/venues", "*.dxf"):
        space = ezdxf.readfile(path).modelspace()
        floor, obstacles = (
            shapely.union_all(
                [shapely.Polygon(e.get_points("xy")) for e in space if layer in e.dxf.layer]
            )
            for layer in ("walkablearea", "obstacles")
        )
        assert fem_mfg.check(path)["area"] == approx((floor - obstacles).area, rel=1e-4)


def test_real_meshes_have_the_area_of_their_cells(shared):
    import meshio

    for path in files(shared / "data/meshes", "*.msh"):
        if path.name == "box.msh":
            with pytest.raises(fem_mfg.InputError, match="3D"):
                fem_mfg.check(path)
            continue
        mesh = meshio.read(path, "gmsh")
        (cells,) = (block for block in mesh.cells if block.dim == 2)
        around = cells.data[:, [0, 3, 1, 4, 2, 5]] if cells.type == "triangle6" else cells.data
        area = shapely.area(shapely.polygons(mesh.points[around, :2])).sum()
        assert fem_mfg.check(path)["area"] == approx(area)
