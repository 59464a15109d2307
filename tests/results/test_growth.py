"""The memory that the counting needs grows as the venue's places do, and not as their product."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

from fem_mfg.results.frames import Frame
from fem_mfg.results.tally import Tally
from fem_mfg.venue.mesh import VenueMesh


def test_a_thousand_regions_and_thirty_populations_are_counted_in_little_memory():
    """A stream of 1 person/s a metre runs east across a grid of 129 by 129 nodes, 1 m apart."""
    nodes = np.arange(129**2).reshape(129, 129)
    points = np.column_stack(np.divmod(nodes.ravel(), 129)).astype(float)
    a, b, c, d = (
        one.ravel() for one in (nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:])
    )
    cells = np.column_stack([a, b, c, a, c, d]).reshape(-1, 3)
    regions = dict(enumerate(np.split(np.arange(len(cells)), 1024)))
    lines = {
        f"{x}.{y}": np.column_stack([nodes[x, y + 1 : y + 6], nodes[x, y : y + 5]])
        for x in range(4, 124, 3)
        for y in range(4, 124, 12)
    }
    mesh = VenueMesh(points, cells, regions, lines)
    flux = (
        mesh.cotangents.reshape(-1, 3) / 2 * (np.roll(points[cells, 0], -1, 1) - points[cells, 0])
    )
    crowds = {k: SimpleNamespace(exits=[], inflow={k: 0.0}, entrances=(k,)) for k in range(30)}
    frames = dict.fromkeys(crowds, Frame(np.full(len(points), 2.0), points[:, 0], points, flux))

    tracemalloc.start()
    tally = Tally(mesh, SimpleNamespace(populations=crowds))
    seen = [tally.measure(frames) for _ in range(2)]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    counts, *_ = tally.counts(29, seen, np.array([0.0, 3.0]))
    assert_allclose(list(counts.regions.values()), np.full((1024, 2), 2 * 16))
    assert_allclose(list(counts.lines.values()), [[0, 3 * 5]] * 400, atol=1e-9)
    # One dense table of regions by nodes would take 136 MB.
    assert peak < 50e6
