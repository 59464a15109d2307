"""Warnings of a scenario that can be solved, but is unlikely to be what its author meant."""

from fem_mfg.errors import log
from fem_mfg.models.crowd.choices import longest_walk, on_cells
from fem_mfg.scenario.crowd import Population, Scenario
from fem_mfg.scenario.keys import join_key
from fem_mfg.venue.mesh import VenueMesh

#: Above these values, which no crowd on foot reaches, the unit is probably another.
_HIGHEST = {
    "walking_speed": (4.0, "m/s", "people walk at about 1.3"),
    "capacity": (4.0, "people a second for each metre of width", "doors carry about 1.3"),
    "door_capacity": (4.0, "people a second for each metre of width", "doors carry 1.3 to 2.5"),
}
#: People/m². A head count that exceeds this density is taken for a mistake.
_PACKED = 8.0


def warn_of_input(scenario: Scenario, venue: VenueMesh) -> None:
    """Warn of implausible units and densities, and of a discount that strands people."""
    for name, population in scenario.populations.items():
        key = join_key(["populations", name])
        _units(key, population, venue)
        _packing(key, population, venue)
        if not scenario.least_time:
            _stranding(key, population, venue)


def _units(key: str, population: Population, venue: VenueMesh) -> None:
    for name, (limit, unit, usual) in _HIGHEST.items():
        if (highest := on_cells(venue, getattr(population, name), 0.0).max()) > limit:
            log.warning(f"{key}.{name} is {highest:.3g} {unit}, and {usual}; check its unit")


def _packing(key: str, population: Population, venue: VenueMesh) -> None:
    if population.capacity is None:  # an abstract game may have any density
        return
    for region, count in (population.people or {}).items():
        area = venue.cell_areas[venue.regions[region]].sum()
        if count > _PACKED * area:
            log.warning(
                f"{key}.people puts {count / area:.3g} people/m² in {region!r}, which has "
                f"{area:.3g} m² of floor; that is more than fit, so check the count and the region"
            )


def _stranding(key: str, population: Population, venue: VenueMesh) -> None:
    """Warn if the discount γ halts anybody: at a distance d from an exit, the speed is v − γd."""
    if population.evacuates and population.discount:
        walk = longest_walk(venue, population)
        if population.discount * walk > 1:
            log.warning(
                f"{key}.discount strands people: those more than {1 / population.discount:.3g} s "
                f"from an exit never set off, and the longest walk takes {walk:.3g} s. "
                f"Keep it below {1 / walk:.2g}"
            )
