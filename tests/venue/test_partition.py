import time
from itertools import permutations

import numpy as np
import pytest
from shapely import box

from fem_mfg import InputError, Scenario, Venue
from fem_mfg.venue import VenueMesh, mesh_venue
from fem_mfg.venue.partition import pieces

SPANS = {"smoke": (1, 5), "ramp": (3, 7), "both": (3, 5), "half": (3, 4), "next": (5, 9)}
VENUE = Venue(
    plan=box(0, 0, 10, 1), regions={n: box(a, 0, b, 1) for n, (a, b) in SPANS.items()}, size=0.4
)


@pytest.mark.parametrize(
    ("table", "areas"),
    [
        ({"smoke": 1, "half": 2}, {1: 3, 2: 1, 0: 6}),
        ({"smoke": 1, "next": 2, "elsewhere": 3}, {1: 4, 2: 4, 3: 2}),
        ({"smoke": 1, "ramp": 1}, {1: 6, 0: 4}),
        ({"smoke": 1, "ramp": 2, "both": 3}, {1: 2, 2: 2, 3: 2, 0: 4}),
    ],
)
def test_the_smaller_region_wins_in_any_order_of_the_keys(table, areas):
    mesh = mesh_venue(VENUE)
    for order in permutations(table.items()):
        found = dict.fromkeys(areas, 0)
        for _, entry, cells in pieces(mesh, dict(order), 0):
            found[entry] += mesh.cell_areas[cells].sum()
        assert found == pytest.approx(areas)


@pytest.mark.parametrize("key", ["walking_speed", "reaction_time"])
@pytest.mark.parametrize("table", [{"smoke": 1, "ramp": 2}, {"ramp": 2, "half": 3, "smoke": 1}])
def test_equal_regions_that_disagree_on_their_overlap_are_refused(key, table):
    crowd = {"initial_density": 1, "walking_speed": 1, "capacity": 1, key: table}
    scenario = Scenario(venue=VENUE, time={"horizon": 1}, populations={"crowd": crowd})
    with pytest.raises(InputError, match=f"crowd.{key}: the regions 'ramp' and 'smoke' overlap"):
        mesh_venue(scenario)


def test_many_regions_do_not_multiply_the_time():
    def seconds(count, cells=200_000):
        regions = {str(k): own for k, own in enumerate(np.array_split(np.arange(cells), count))}
        mesh = VenueMesh(np.eye(3, 2), np.tile([0, 1, 2], (cells, 1)), regions)
        table, times = {name: float(name) for name in regions}, []
        for _ in range(5):
            start = time.process_time()
            assert len(pieces(mesh, table, 0.0)) == count
            times.append(time.process_time() - start)
        return min(times)

    assert seconds(1024) < 15 * seconds(4)
