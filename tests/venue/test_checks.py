import pytest
import shapely

from fem_mfg import InputError, Scenario
from fem_mfg.venue import limits, mesh_venue

TWO_ROOMS = {
    "plan": shapely.box(0, 0, 4, 4) | shapely.box(5, 0, 9, 4),
    "regions": {"west": shapely.box(0, 0, 4, 4), "east": shapely.box(5, 0, 9, 4)},
    "lines": {"door": "LINESTRING (0 1, 0 2)", "gate": "LINESTRING (9 1, 9 2)"},
    "size": 2,
}


def scenario(crowd, **tables):
    crowd = {"exits": "door", "walking_speed": 1.3} | crowd
    tables = {"venue": TWO_ROOMS, "time": {"horizon": 5}} | tables
    return Scenario(populations={"crowd": crowd}, **tables)


@pytest.mark.parametrize(
    "crowd",
    [
        {"people": {"west": 5, "east": 0}},
        {"initial_density": "x < 4.5"},
        {"initial_density": "exp(-9*(x - 1)**2)"},
        {"initial_density": {"east": 0, "elsewhere": 1}},
        {"initial_density": 1, "exits": ["door", "gate"]},
        {"initial_density": 1, "exits": []},
    ],
)
def test_a_closed_room_is_fine_if_nobody_must_leave_it(crowd):
    assert mesh_venue(scenario(crowd)).pieces.max() == 1


@pytest.mark.parametrize(
    "crowd",
    [
        {"people": {"east": 5}},
        {"initial_density": 1},
        {"initial_density": "x > 8"},
        {"initial_density": {"west": 0, "elsewhere": 1}},
        {"inflow": {"gate": 1}},
    ],
)
def test_people_who_cannot_reach_an_exit_are_found(crowd):
    message = rf"crowd.{next(iter(crowd))}: .*cannot reach an exit.*from \(5, 0\) to \(9, 4\)"
    with pytest.raises(InputError, match=message):
        mesh_venue(scenario(crowd))


@pytest.mark.parametrize(
    ("crowd", "tables", "message"),
    [
        ({"people": {"wets": 5}}, {}, "no region 'wets'; it has west, east; did you mean 'west'"),
        ({"people": {"door": 5}}, {}, "that is a line"),
        ({"exits": "lift"}, {}, "exits: .*it has door, gate, west, east"),
        ({"exits": "west"}, {}, "no edge to walk in by"),
        ({"terminal_cost": {"coach": 1}}, {}, "terminal_cost: the venue has no region 'coach'"),
        ({}, {"doors": {"hatch": {"open": [[0, 1]]}}}, "doors: the venue has no line 'hatch'"),
        ({}, {"intruder": {"velocity": [1, 0], "start": [0, 0], "radius": 5}}, "larger than"),
        (
            {"people": None, "initial_density": 1, "exits": "left"},
            {"venue": {"builtin": "rectangle", "periodic": "x", "size": 0.3}},
            "periodic seam",
        ),
    ],
)
def test_what_the_venue_lacks_is_named(crowd, tables, message):
    with pytest.raises(InputError, match=message):
        mesh_venue(scenario({"people": {"west": 5}} | crowd, **tables))


def test_a_solve_too_large_for_memory_is_refused_before_meshing(monkeypatch):
    monkeypatch.setattr("fem_mfg.venue.build.triangulate", None)
    large = scenario({"initial_density": 1}, time={"horizon": 5, "steps": 1_000_000})
    with pytest.raises(InputError, match=r"1,000,000 steps need about .* GB.*raise venue.size"):
        mesh_venue(large.set({"venue.size": 0.005}))


def test_the_refusal_sits_at_the_available_memory(monkeypatch):
    monkeypatch.setattr(limits, "memory_available", lambda: limits.memory_needed(1000, 100, 2))
    limits.require_memory(1000, 100, 2)
    limits.require_memory(2000, 100, 2, machines=2)
    for larger in ((1001, 100, 2), (1000, 101, 2), (1000, 100, 3)):
        with pytest.raises(InputError):
            limits.require_memory(*larger)


def test_a_file_over_the_limit_is_not_read(meshed, tmp_path):
    with (tmp_path / "city.wkt").open("wb") as file:
        file.truncate(limits.MAX_PLAN_BYTES + 1)
    with pytest.raises(InputError, match=r"city.wkt: is over the limit of 200 MB"):
        meshed(file=tmp_path / "city.wkt")
