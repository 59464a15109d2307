"""Rank 0 alone holds a whole venue, and the others get their parts from it."""

import pytest

LAYOUT = """
import numpy as np, pytest
from fem_mfg import InputError, parallel
from fem_mfg.discrete.forest import StarForest
from fem_mfg.discrete.layout import Layout, OnRoot, write_on_root

rank, table = parallel.rank(), np.arange(12.0).reshape(6, 2) + 1
whole = OnRoot(lambda: table)
assert hasattr(whole, "value") == hasattr(OnRoot.of(table), "value") == (rank == 0)
assert whole.then(np.transpose).ask(len) == 2

def refuse(_):
    raise InputError("on rank 0")
for call in (whole.then, whole.ask, whole.deal):
    with pytest.raises(InputError, match="on rank 0"):
        call(refuse)

# Rank 1 has nothing, nobody has row 2, and row 0 stands for row 5.
numbers = np.array([[4, 0], [], [1, 3]][rank], int)
layout = Layout(numbers, 6, OnRoot.of(np.array([0, 1, 2, 3, 4, 0])))
mine = layout.scatter(whole)
assert np.array_equal(mine, table[numbers])
assert np.array_equal(layout.scatter(whole.then(np.transpose), axis=-1), mine.T)
wanted = table[[0, 1, 2, 3, 4, 0]] * [[1], [1], [0], [1], [1], [1]]
assert np.array_equal(layout.gather(mine), wanted[: 6 * (rank == 0)])
ranks, places = whole.ask(lambda _: layout.locate(np.array([3, 5, 1, 4])))
fetched = np.zeros(5)
StarForest(len(mine), np.arange(1, 5), ranks, places).copy((mine[:, 0].copy(), fetched))
assert fetched.tolist() == [0, *table[[3, 0, 1, 4], 0]]

written = []
def write(item):
    written.append(item)
    if item == 2:
        raise OSError(28, "full")
with pytest.raises(OSError, match="full"):
    write_on_root((parallel.comm().allreduce(k) // 3 for k in range(5)), write)
assert written == [0, 1, 2] * (rank == 0)
"""

# Looks for whole meshes once all is written, and for arrays as long as the venue's own.
PARTS = """
import gc, sys
import numpy as np
import fem_mfg
from fem_mfg import parallel
from fem_mfg.models.crowd import checkpoint, series
from fem_mfg.models.evacuation import solve as evacuation
from fem_mfg.venue.mesh import VenueMesh

method, out = sys.argv[1:]
del sys.argv[1:]
checkpoint.PAUSE = checkpoint.RARITY = 0
crowd = {"people": {"start": 9}, "walking_speed": "1 + x/900", "exits": ["out"]}
crowd |= {"capacity": 1.3} if method == "rounds" else {"effort": "1 + m/3"}
venue = {"builtin": "rectangle", "bounds": [0, 0, 203, 3], "size": 0.9}
venue["regions"] = {"start": "POLYGON ((0 0, 4 0, 4 3, 0 3, 0 0))"}
venue["lines"] = {"out": "LINESTRING (0 1, 0 2)"}
scenario = fem_mfg.Scenario(
    venue=venue,
    time={"horizon": 2, "steps": 4},
    populations={"crowd": crowd | {"running_cost": {"start": "m/50", "elsewhere": 0}}},
    doors={"out": {"open": [[0.5, 9]]}},
)
write, found = series.write_series, []

def look(venue, states):
    yield from states
    sizes = venue.ask(lambda mesh: {len(mesh.points), len(mesh.cells), mesh.cells.size})
    objects = [part for one in gc.get_objects() for part in (one, *gc.get_referents(one))]
    objects += [part for one in objects if type(one) is dict for part in one.values()]
    found.append(any(type(one) is VenueMesh for one in objects))
    found.append(any(type(one) is np.ndarray and sizes & set(one.shape) for one in objects))

def looking(folder, venue, scenario, times, states, *rest):
    return write(folder, venue, scenario, times, look(venue, states), *rest)

series.write_series = evacuation.write_series = looking
fem_mfg.run(scenario, out)
assert found == [parallel.rank() == 0] * 2, (parallel.rank(), found)
"""


def test_rows_go_from_rank_0_to_their_ranks_and_back(python):
    done = python(LAYOUT, ranks=3)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("method", ["rounds", "newton"])
def test_only_rank_0_holds_the_whole_venue(python, tmp_path, method):
    done = python(PARTS, method, tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
