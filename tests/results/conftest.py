import pytest
import synthetic


@pytest.fixture(scope="session")
def rooms(tmp_path_factory):
    """Forty people who leave two rooms."""
    return synthetic.drift(tmp_path_factory.mktemp("rooms"), synthetic.scenario())


@pytest.fixture(scope="session")
def torus(tmp_path_factory):
    """A patch of people that drifts across both seams of a periodic square."""
    venue = {
        "builtin": "rectangle",
        "bounds": [1, 1, 5, 5],
        "periodic": ["x", "y"],
        "size": 0.4,
        "regions": {"patch": "POLYGON ((3 3, 5 3, 5 5, 3 5, 3 3))"},
        "lines": {
            "west": "LINESTRING (3 5, 3 3)",
            "south": "LINESTRING (3 3, 5 3)",
            "east": "LINESTRING (5 3, 5 5)",
            "north": "LINESTRING (5 5, 3 5)",
        },
    }
    scenario = synthetic.scenario(venue, 4, 16, crowd={"people": {"patch": 8}})
    return synthetic.drift(tmp_path_factory.mktemp("torus"), scenario, velocity=(0.8, 0.4))


@pytest.fixture(scope="session")
def streams(tmp_path_factory):
    """Two populations: one enters through a wall and leaves by an area, and one the reverse."""
    venue = {
        "plan": "POLYGON ((0 0, 8 0, 8 4, 0 4, 0 0))",
        "size": 0.5,
        "regions": {
            "island": "POLYGON ((2 1, 4 1, 4 3, 2 3, 2 1))",
            "lobby": "POLYGON ((0 0, 1 0, 1 4, 0 4, 0 0))",
            "stairs": "POLYGON ((7 0, 8 0, 8 4, 7 4, 7 0))",
        },
        "lines": {
            "door": "LINESTRING (0 0, 0 2)",
            "facade": "LINESTRING (0 0, 0 4)",
            "threshold": "LINESTRING (1 4, 1 0)",
            "landing": "LINESTRING (7 4, 7 0)",
            "near": "LINESTRING (2 3, 2 1, 4 1)",
            "far": "LINESTRING (4 1, 4 3, 2 3)",
        },
    }
    scenario = synthetic.scenario(
        venue,
        12,
        24,
        arriving={"inflow": {"door": 2}, "exits": ["stairs"]},
        departing={"people": {"island": 10}, "inflow": {"stairs": 1}, "exits": ["door"]},
    )
    return synthetic.drift(tmp_path_factory.mktemp("streams"), scenario)
