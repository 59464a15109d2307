import numpy as np
import pytest
from shapely import LineString, box

import fem_mfg
from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.openings import ABSORBING, Openings
from fem_mfg.scenario.crowd import Door
from fem_mfg.venue import mesh_venue


@pytest.fixture(scope="module")
def domain():
    lines = {
        "entrance": LineString([(0, 0), (0, 2)]),
        "gate": LineString([(2, 0), (2, 2)]),
        "door": LineString([(6, 0.4), (6, 1.6)]),
    }
    venue = fem_mfg.Venue(
        plan=box(0, 0, 6, 2), regions={"lift": box(3, 0, 5, 1)}, lines=lines, size=0.3
    )
    return Domain(mesh_venue(venue))


def openings(domain, doors=None, **keys):
    keys = {"initial_density": 1, "walking_speed": 1.3} | keys
    schedule = {name: Door(open=spans) for name, spans in (doors or {}).items()}
    return Openings(domain, "crowd", fem_mfg.Population(**keys), schedule)


def integral(domain, field):
    return domain.gather(field) @ domain.venue.value.node_areas


def test_the_offset_is_the_laplacian_of_the_coordinates():
    domain = Domain(
        mesh_venue(fem_mfg.Venue(builtin="room", pillars=[[3, 2, 0.7]], size=0.7)), True
    )
    offset = Openings(domain, "crowd", fem_mfg.Population(noise=1, initial_density=1), {}).offset
    expected = domain.subdomain.own_neighbours.laplacian(domain.mesh.coordinates.dat.data_ro)
    assert abs(expected).max() > 0.1
    assert offset.dat.data_ro == pytest.approx(expected, abs=1e-12)


def test_an_exit_area_absorbs_at_all_its_nodes(domain):
    outlet = domain.gather(openings(domain, exits=["lift"]).outlet)
    x, y = domain.venue.value.points.T
    assert np.array_equal(outlet, ABSORBING * ((abs(x - 4) < 1 + 1e-9) & (y < 1 + 1e-9)))


def test_an_exit_line_absorbs(domain):
    outlet = domain.gather(openings(domain, exits=["door"]).outlet)
    assert set(np.flatnonzero(outlet)) == set(domain.venue.value.lines["door"].ravel())
    assert outlet.max() == ABSORBING


def test_a_boundary_door_absorbs_in_the_steps_for_most_of_which_it_is_open(domain):
    door = openings(domain, {"door": [[1.5, 5.5]]}, exits=["door"])
    assert door.permeability is None
    for step, rate in enumerate([0, ABSORBING, ABSORBING, 0]):
        door.fill(TimeGrid.equal(8, 4), step)
        assert domain.gather(door.outlet).max() == rate


def test_a_shut_inner_door_bars_its_own_nodes_only(domain):
    gate = openings(domain, {"gate": [[0, 2]]}, exits=["door"])
    gate.fill(TimeGrid.equal(8, 4), 1)
    assert np.array_equal(
        domain.gather(gate.permeability) == 0, domain.venue.value.points[:, 0] == 2
    )
    gate.open_doors()
    assert domain.gather(gate.permeability).min() == 1


def test_inflows_by_line_and_region_add_up_to_their_mean_over_each_step(domain):
    arriving = openings(domain, inflow={"entrance": "t", "lift": "3*(t < 3)"})
    for step, rate in enumerate([1 + 3, 3 + 1.5, 5, 7]):
        arriving.fill(TimeGrid.equal(8, 4), step)
        assert integral(domain, arriving.source) == pytest.approx(rate)


def test_doors_and_exits_go_by_the_edges_that_they_cover():
    lines = {"low": "LINESTRING (4 0, 4 1)", "both": "LINESTRING (4 0, 4 2)"}
    venue = fem_mfg.Venue(plan="POLYGON ((0 0, 4 0, 4 2, 0 2, 0 0))", lines=lines, size=0.5)
    domain = Domain(mesh_venue(venue))
    crowd = fem_mfg.Population(initial_density=1, walking_speed=1, exits=list(lines))
    openings = Openings(domain, "crowd", crowd, {"low": Door(open=[[0, 5]])})
    for step, flows in enumerate([(1.5, 3.5), (0, 3)]):
        openings.fill(TimeGrid.equal(10, 2), step)
        # Five nodes lie on the wall, and one person a second leaves from each that is open.
        leaving = 1.0 * (openings.outlet.dat.data_ro > 0)
        assert list(openings.outflows(leaving).values()) == pytest.approx(flows)
