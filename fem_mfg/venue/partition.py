"""Partition the cells among the entries of a table by region."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.scenario.fields import ELSEWHERE
from fem_mfg.venue.mesh import VenueMesh

#: Two areas are equal if they differ by less than this share, which allows for rounding.
_EQUAL_AREAS = 1e-6


def entry_of(field: Any, default: Any, suffix: str) -> Any:
    """Return the entry of a field for a key suffix that `pieces` gave, or else the default."""
    if isinstance(field, Mapping):
        return field.get(suffix.removeprefix("."), default)
    return default if field is None else field


def pieces(venue: VenueMesh, field: Any, default: Any) -> list[tuple[str, Any, np.ndarray]]:
    """Return a field's (key suffix, entry, cells). Where regions overlap, the smaller holds.

    Raises:
        InputError: If the two smallest regions at a cell have equal areas and different entries.
    """
    if not isinstance(field, Mapping):
        return [("", entry_of(field, default, ""), np.arange(len(venue.cells)))]
    cell_areas = venue.cell_areas
    areas = {name: cell_areas[venue.regions[name]].sum() for name in field if name != ELSEWHERE}
    names = sorted(areas, key=lambda name: (-areas[name], name))
    owner = np.full(len(venue.cells), -1)
    for number, name in enumerate(names):
        owner[venue.regions[name]] = number

    sizes = np.array([areas[name] for name in names])
    # Entries are compared as text, since two copies of one Firedrake Function are not equal.
    _, kinds = np.unique([repr(field[name]) for name in names], return_inverse=True)
    found = [(f".{ELSEWHERE}", field.get(ELSEWHERE, default), np.flatnonzero(owner < 0))]
    for number, name in enumerate(names):
        cells = venue.regions[name]
        winners = owner[cells]
        tied = sizes[winners] > (1 - _EQUAL_AREAS) * sizes[number]
        for rival in winners[tied & (kinds[winners] != kinds[number])][:1]:
            one, other = sorted([name, names[rival]])
            raise InputError(
                f"the regions {one!r} and {other!r} overlap and both have {areas[name]:.4g} m², so "
                "neither is the smaller, whose value would hold; redraw one, or list their "
                "overlap as a region of its own"
            )
        found.append((f".{name}", field[name], np.sort(cells[winners == number])))
    return [piece for piece in found if len(piece[2])]
