import numpy as np
import pytest

from fem_mfg.scenario.venue import Venue
from fem_mfg.venue import mesh_venue


def assert_fit_to_solve(mesh):
    """Check the promise of a VenueMesh from the angles themselves, edge by edge."""
    facing = {}
    for cell, corners in enumerate(mesh.cells.tolist()):
        for k in range(3):
            a, b, apex = (corners[(k + step) % 3] for step in range(3))
            arms = (mesh.points[[a, b]] - mesh.points[apex]) @ (1, 1j)
            assert (a, b) not in facing
            facing[a, b] = np.angle(arms[1] / arms[0]), cell
    names = [
        {n for n in mesh.regions if cell in mesh.regions[n]} for cell in range(len(mesh.cells))
    ]
    on_lines = {frozenset(edge) for edges in mesh.lines.values() for edge in edges.tolist()}
    assert on_lines <= set(map(frozenset, facing))
    for (a, b), (angle, cell) in facing.items():
        other, neighbour = facing.get((b, a), (None, None))
        assert angle > 0
        if other is None or {a, b} in on_lines or names[cell] != names[neighbour]:
            assert angle <= np.pi / 2 + 1e-8
        else:
            assert angle + other <= np.pi + 1e-8
    assert len(np.unique(mesh.cells)) == len(mesh.points)


@pytest.fixture(scope="session")
def fit_to_solve():
    return assert_fit_to_solve


@pytest.fixture(scope="session")
def meshed():
    """The checked mesh of a venue with these keys."""

    def mesh(**keys):
        made = mesh_venue(Venue(**keys))
        assert_fit_to_solve(made)
        return made

    return mesh


@pytest.fixture(scope="session")
def measures():
    """The area of each region and the length of each line, and "" for the whole area."""
    return lambda mesh: (
        {"": mesh.cell_areas.sum()}
        | {name: mesh.cell_areas[cells].sum() for name, cells in mesh.regions.items()}
        | {name: mesh.lengths(edges).sum() for name, edges in mesh.lines.items()}
    )
