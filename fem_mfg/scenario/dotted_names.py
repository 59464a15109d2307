"""Names such as `FLOOR.NAME` in a scenario's keys, which TOML reads as nested tables."""

import os
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from fem_mfg.scenario.distributions import is_distribution
from fem_mfg.scenario.matrix import read_matrix
from fem_mfg.scenario.tables import Door


def _lists_places(value: Any) -> bool:
    is_table = isinstance(value, Mapping) and not is_distribution(value)
    return is_table and not Door.model_fields.keys() & value.keys()


def _journeys(matrix: Any, floors: Collection[str]) -> Any:
    """Return a matrix of two levels, from one whose origins or destinations are nested.

    The storeys of a model are not known yet, so `respelt` may split three names otherwise.
    """
    if not isinstance(matrix, Mapping):
        return matrix
    found: dict[str, Any] = {}

    def add(path: list[str], value: Any) -> None:
        if isinstance(value, Mapping):
            for name, item in value.items():
                add([*path, str(name)], item)
        elif len(path) == 1:
            found[path[0]] = value
        else:
            cut = 2 if len(path) > 3 or (len(path) == 3 and path[1] not in floors) else 1
            row = found.setdefault(".".join(path[:cut]), {})
            if isinstance(row, dict):
                row[".".join(path[cut:])] = value

    add([], matrix)
    return found


def with_dotted_names(keys: Any) -> Any:
    """Return a scenario's keys with `first.office = 30` read as `"first.office" = 30`."""
    venue = keys.get("venue") if isinstance(keys, dict) else None
    floors = venue.get("floors") if isinstance(venue, dict) else getattr(venue, "floors", None)
    floors = floors if isinstance(floors, Mapping) else {}
    if not isinstance(keys, dict):
        return keys

    def entries(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        for name, value in table.items():
            if name in floors and _lists_places(value):
                yield from ((f"{name}.{inner}", item) for inner, item in value.items())
            else:
                yield name, value

    def at_depth(table: Any, depth: int) -> Any:
        if not isinstance(table, Mapping):
            return table
        if depth:
            return {
                name: _journeys(value, floors)
                if (name, depth) == ("journeys", 1)
                else at_depth(value, depth - 1)
                for name, value in table.items()
            }
        joined: dict[str, Any] = {}
        for name, value in entries(table):
            both = isinstance(value, dict) and isinstance(joined.get(name), dict)
            joined[name] = joined[name] | value if both else value
        return joined

    depths = {"populations": 2, "doors": 0}
    return {key: at_depth(v, depths[key]) if key in depths else v for key, v in keys.items()}


def cell_to_change(population: Any, path: list[str]) -> list[str]:
    """Return the path of a journey as a population's CSV file spells it.

    The file's matrix replaces its path in the population's keys, so that one cell can be set.
    """
    if not isinstance(population, dict) or not isinstance(
        population.get("journeys"), str | os.PathLike
    ):
        return path
    file = read_matrix(population["journeys"])
    population["journeys"] = file.rates
    origin, rest = path[0], path[1:]
    if len(path) > 2:
        origins = {name.casefold() for name in file.rates}
        cut = 1 if len(path) == 3 and origin.casefold() in origins else 2
        origin, rest = ".".join(path[:cut]), [".".join(path[cut:])]
    origin = {name.casefold(): name for name in file.rates}.get(origin.casefold(), origin)
    row = {name.casefold(): name for name in file.rates.get(origin, ())}
    return [origin, *(row.get(name.casefold(), name) for name in rest)]
