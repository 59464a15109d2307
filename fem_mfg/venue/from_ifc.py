"""Turn a venue whose file is an IFC model into the keys of a building's floors and stairs."""

import math

from fem_mfg.errors import InputError, log
from fem_mfg.scenario.base import hint
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.stairs import CAPACITY_FACTORS, PITCH, SPEED_FACTORS, Factors, Stair
from fem_mfg.scenario.venue import Site, Storey, Venue
from fem_mfg.venue.formats.ifc.model import IfcBuilding, ModelStair, read_model
from fem_mfg.venue.plans.plan import Plan


def building_of(site: Site) -> IfcBuilding:
    """Return the building in a venue's model, and refuse a `level` that it does not have."""
    assert site.file
    building = read_model(site.file, site.unit)
    if site.level is not None and site.level not in building.plans:
        message = f"the model has no storey {site.level!r}; {hint(site.level, building.plans)}"
        raise InputError(message, "venue.level")
    return building


def storey_plan(site: Site) -> Plan:
    """Return the storey that `level` names, on which the ends of stairs are lines."""
    return _building_with_warnings(site).plans[site.level or ""]


def as_building(venue: Venue) -> Venue:
    """Return a model's floors and stairs, with what the scenario adds to them or changes."""
    building, additions = _building_with_warnings(venue), venue.floors or {}
    for name in additions.keys() - building.plans.keys():
        message = f"is no storey of the model; {hint(name, building.plans)}"
        raise InputError(message, join_key(["venue", "floors", name]))
    floors = {}
    for name, plan in building.plans.items():
        added = additions.get(name, Storey())
        taken = added.regions.keys() | added.lines.keys()
        keys = {
            table: {n: shape.wkt for n, shape in getattr(plan, table).items() if n not in taken}
            | getattr(added, table)
            for table in ("regions", "lines")
        }
        keys |= {"plan": plan.walkable.wkt, "unit": "m", "elevation": building.elevations[name]}
        floors[name] = added.model_copy(update=keys)
    stairs = {name: _stair(one) for name, one in building.stairs.items()}
    for name, given in (venue.stairs or {}).items():
        if name not in stairs and not given.joins:
            message = f"is no stair of the model, and has no joins; {hint(name, building.stairs)}"
            raise InputError(message, join_key(["venue", "stairs", name]))
        changes = {key: getattr(given, key) for key in given.model_fields_set}
        stairs[name] = stairs.get(name, given).model_copy(update=changes)
    return venue.model_copy(update={"floors": floors, "stairs": stairs})


def _building_with_warnings(site: Site) -> IfcBuilding:
    """Return the building in a venue's model, and log its warnings."""
    building = building_of(site)
    for warning in building.warnings:
        log.warning(f"{site.file and site.file.name}: {warning}")
    return building


def _stair(found: ModelStair) -> Stair:
    """Return a stair's keys. A ramp's pace lies between the level's and a stair's, by its slope."""
    if not found.is_ramp:
        return Stair(joins=found.joins, length=found.length)
    share = min(1, found.rise / found.length / math.tan(PITCH))
    speed, capacity = (
        Factors(**{way: 1 + share * (factors[way] - 1) for way in ("up", "down")})
        for factors in (SPEED_FACTORS, CAPACITY_FACTORS)
    )
    return Stair(
        joins=found.joins, length=found.length, speed_factor=speed, capacity_factor=capacity
    )
