import pytest
import shapely
from pytest import approx
from shapely import LineString, Point, box

from fem_mfg import InputError

HALL, DOOR = box(0, 0, 12, 8), LineString([(0, 3), (0, 5)])


@pytest.mark.parametrize("at", [(6.4, 50.9), (-70.6, -33.4), (179.99995, -16.8), (1e-5, 1e-5)])
def test_degrees_become_metres_anywhere(mapped, measures, at):
    mesh = mapped((HALL, {"Name": "Saal é"}), (DOOR, {"name": 7}), at=at, encoding="utf-16")
    # UTM stretches lengths by up to 0.1%, and so areas by 0.2%.
    assert measures(mesh) == approx({"": 96, "Saal é": 96, "7": 2}, rel=2.1e-3)


def test_a_projection_in_feet_keeps_its_origin(mapped):
    mesh = mapped((HALL, None), at=(-74, 40.7), code=2263, crs="urn:ogc:def:crs:EPSG::2263")
    assert mesh.cell_areas.sum() == approx(96, rel=1e-4)
    assert mesh.points[:, 0].min() == approx(300_000, abs=0.01)


def test_a_projection_that_shears_is_not_kept(mapped, measures):
    diagonals = [(LineString([(2, y), (8, 8 - y)]), {"name": y}) for y in (1, 7)]
    mesh = mapped((HALL, {}), *diagonals, at=(23.7, 38), code=3035, crs="EPSG:3035")
    assert measures(mesh) == approx({"": 96, "1": 72**0.5, "7": 72**0.5}, rel=2e-3)


@pytest.mark.parametrize(
    "crs",
    [
        "urn:ogc:def:crs,crs:EPSG::25832,crs:EPSG::7837",
        "urn:ogc:def:crs:EPSG:6.6:25832",
        "EPSG:25832+7837",
        "http://www.opengis.net/def/crs/EPSG/0/25832",
    ],
)
def test_a_system_is_known_by_its_code_for_the_plan(mapped, crs):
    mesh = mapped((HALL, {}), at=(9, 50), code=25832, crs=crs)
    assert "ETRS89 / UTM zone 32N" in mesh.notes[0]


def test_an_outline_that_crosses_itself_is_repaired_and_named(mapped, caplog):
    bow = shapely.Polygon([(12, 0), (16, 8), (16, 0), (12, 8)])
    mesh = mapped((HALL, {}), (bow, {"name": "annex"}), at=(9, 50))
    assert mesh.cell_areas.sum() == approx(96 + 16, rel=2e-3)
    assert "crosses itself, in feature 2 'annex' at (9.0001953, 50.000036)" in caplog.text


def test_doubtful_coordinates_earn_a_warning(mapped, caplog):
    mapped((HALL, {}), at=(6.4, 50.9), digits=5)
    assert "six decimals or fewer" in caplog.text
    mapped((HALL, {}), at=(6.4, 50.9), code=3857)
    assert "read as metres" in caplog.text
    mapped((HALL, {}), at=(6.4, 50.9), code=3857, crs="EPSG:3857", unit="m")
    assert "overrules the file's crs" in caplog.text


def test_a_unit_makes_the_coordinates_plain_lengths(mapped):
    assert mapped((box(0, 0, 0.012, 0.008), {}), unit="km").cell_areas.sum() == approx(96)


def test_obstacles_walls_and_names(mapped, measures, caplog):
    mesh = mapped(
        (HALL, {"type": "building", "floor": "stone"}),
        (box(1, 1, 2, 2), {"name": "Pillar 3", "floor": "none"}),
        (box(3, 1, 4, 2), {"indoor": "column"}),
        (box(1, 5, 3, 7), {"name": "Wall Street stand"}),
        (box(8, 5, 9, 6), {"name": "Wall Street stand"}),
        (LineString([(6, 0), (6, 5)]), {"name": "middle wall"}),
        (Point(2, 2), {"name": "clock"}),
    )
    assert measures(mesh) == approx({"": 96 - 2 - 0.1, "Wall Street stand": 5})
    assert "left out 1 point" in mesh.notes and not caplog.text


@pytest.mark.parametrize(
    ("tagged", "words"),
    [
        ([(box(1, 1, 2, 2), {})], "feature 2 at (1.5, 1.5), a polygon with no name, lies within"),
        ([(LineString([(6, 0), (6, 7)]), {})], "bare line of no width, the first from (6, 0)"),
        ([(LineString([(20, 0), (20, 2)]), {"name": "gate"})], "'gate' at (20, 1) is outside"),
        (
            [(box(12, 0, 16, 8), {}), (LineString([(12, 3), (12, 4)]), {"name": "door"})],
            "merged into one floor",
        ),
    ],
)
def test_what_may_be_misread_earns_a_warning(mapped, caplog, tagged, words):
    mapped((HALL, {}), *tagged)
    assert words in caplog.text


@pytest.mark.parametrize("style", ["OpenStreetMap", "IMDF"])
def test_the_rooms_of_an_indoor_map_have_walls_between_their_doors(mapped, measures, style):
    if style == "IMDF":
        room, hall = ({"feature_type": "unit", "category": kind} for kind in ("office", "walkway"))
        ends = ([(2, 2), (3, 2)], [(8, 2), (9, 2)], [(0, 0.5), (0, 1.5)])
        doors = [(LineString(line), {"feature_type": "opening"}) for line in ends]
    else:
        room, hall = {"indoor": "room"}, {"indoor": "corridor"}
        doors = [(Point(at), {"door": "yes", "width": "1"}) for at in ((2.5, 2), (8.5, 2), (0, 1))]
    mesh = mapped(
        (box(0, 0, 12, 2), hall),
        (box(0, 2, 6, 8), room | {"name": {"de": "Büro"}}),
        (box(6, 2, 12, 8), room),
        *doors,
        at=(6.43, 50.9),
        digits=8,
    )
    expected = {"": 96 - 0.02 * 16, "Büro": 35.9, "door_1": 1, "door_2": 1, "exit_1": 1}
    assert measures(mesh) == approx(expected, rel=2e-3)
    assert (mesh.holes, mesh.pieces.max()) == (0, 0)
    assert mesh.lengths(mesh.boundary).sum() == approx(40 + 2 * 16, rel=3e-3)


def test_a_door_joins_rooms_through_the_wall_between_them(mapped):
    rooms = [(box(x, 0, x + 5, 4), {"indoor": "room"}) for x in (0, 5.3)]
    mesh = mapped(*rooms, (Point(5.15, 2), {"door": "hinged", "width": "1,2 m"}))
    assert (mesh.pieces.max(), mesh.cell_areas.sum()) == (0, approx(40 + 0.3 * 1.2, abs=0.01))


def test_levels_are_not_merged(mapped):
    tagged = [(HALL, {"level": 0}), (box(0, 0, 5, 8), {"level": "1"})]
    tagged.append((box(1, 1, 2, 2), {"level": "0;1", "indoor": "column"}))
    with pytest.raises(InputError, match=r"levels 0, 1; choose one"):
        mapped(*tagged)
    with pytest.raises(InputError, match=r"venue\.level: no feature is on a level '2'"):
        mapped(*tagged, level=2)
    assert [mapped(*tagged, level=k).cell_areas.sum() for k in (0, 1)] == approx([95, 39])


POLYGON = '{"type": "Polygon", "coordinates": [[[0, 0], [8, 0], %s]]%s}'
SYSTEM = ', "crs": {"type": "name", "properties": {"name": "%s"}}'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"type": "Polygon"', "line 1: is not JSON"),
        ("[" * 100_000, "nests too deeply"),
        ('{"type": "Topology"}', "is not GeoJSON"),
        ('{"type": "FeatureCollection", "features": []}', "no feature"),
        ('{"type": "Point", "coordinates": [1, 2]}', "no polygon"),
        (POLYGON % ("[8,5, 5]", ""), "with a point for decimals"),
        (POLYGON % ("[8, NaN]", ""), "do not make a Polygon"),
        (POLYGON % ('["8", 5]', ""), "do not make a Polygon"),
        (POLYGON % ("[8, 5]", SYSTEM % "+init=grid:1"), "no EPSG code"),
        (POLYGON % ("[8, 5]", SYSTEM % "EPSG:99999"), "not that of a map"),
        (
            '{"type": "Polygon", "coordinates": [[[35, 139], [35.001, 139], [35, 139.001]]]}',
            "put longitude or easting first",
        ),
    ],
    ids=lambda value: value[-25:],
)
def test_a_faulty_map_is_refused_with_the_cause(tmp_path, meshed, text, message):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(InputError, match=message):
        meshed(file=tmp_path / "plan.json")
