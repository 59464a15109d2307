"""A stored field as a Firedrake Function, on any number of ranks."""

from functools import cached_property
from typing import Any

import numpy as np

from fem_mfg.errors import InputError, explain_missing_firedrake, under
from fem_mfg.results.arguments import refuse_outside
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.mesh import VenueMesh


class Functions:
    """Turns values at a venue's nodes into Functions, on a given mesh or on the venue's own."""

    def __init__(self, venue: VenueMesh):
        if isinstance(venue, BuildingMesh):
            raise InputError("a building is no mesh in the plane; use `at` or `sample` with floor=")
        with explain_missing_firedrake():
            from fem_mfg.discrete import exchange
        self._venue, self._exchange = venue, exchange

    @cached_property
    def _own(self) -> Any:
        return self._exchange.mesh_of_venue(self._venue)

    def __call__(self, values: np.ndarray, name: str, mesh: Any = None) -> Any:
        mesh = self._own if mesh is None else mesh
        with under("mesh"):
            places = self._exchange.node_places(mesh)
        matrix = self._venue.interpolation(places)
        refuse_outside(np.vstack(mesh.comm.allgather(places[np.isnan(matrix.sum(axis=1))])))
        return self._exchange.nodal_function(mesh, matrix @ values, name)
