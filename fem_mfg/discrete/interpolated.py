"""A user's own Functions, interpolated onto a domain's mesh."""

import firedrake as fd
import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from fem_mfg.discrete.domain import Domain, Whole
from fem_mfg.equations.scheme import Expr
from fem_mfg.errors import InputError
from fem_mfg.scenario.given import GivenField, given_field
from fem_mfg.venue.given import sampling
from fem_mfg.venue.mesh import VenueMesh


class InterpolatedField:
    """A `given` field as the DG1 coefficient `field`, which is 0 outside the chosen cells."""

    def __init__(self, domain: Domain, given: GivenField, cells: Whole):
        self.given, self._domain, self.index = given, domain, 0
        self._cells = domain.venue.then(cells)
        self._matrix = domain.venue.then(lambda venue: sampling(given, venue, self._cells.value))
        self.field = domain.by_corner(self._values)

    def _values(self, venue: VenueMesh) -> np.ndarray:
        values, given = np.zeros(venue.cells.shape), self.given.values[self.index]
        values[self._cells.value] = (self._matrix.value @ given.ravel()).reshape(-1, 3)
        return values

    def fill(self, share: float) -> None:
        """Set the coefficient to the Function that applies after this fraction of the horizon."""
        count = len(self.given.values)
        if self.index != (index := min(int(share * count), count - 1)):
            self.index = index
            self._domain.put_corners(self.field, self._values)

    def pull_back(self, slopes: np.ndarray) -> np.ndarray:
        """Return a derivative by the given field, from one by the coefficient's owned values."""
        corners = self._domain.gather_corners(self.field, slopes)
        return corners.ask(lambda whole: self._matrix.value.T @ whole[self._cells.value].ravel())


def _carried(domain: Domain, function: fd.Function) -> Expr:
    """Return a scalar or a vector Function as UFL on all of the domain."""
    if not function.ufl_shape:
        return InterpolatedField(
            domain, given_field(function), lambda v: np.arange(len(v.cells))
        ).field
    space = fd.FunctionSpace(function.function_space().mesh(), "DG", 1)
    return ufl.as_vector([_carried(domain, fd.Function(space).interpolate(f)) for f in function])


def on_domain(domain: Domain, term: Expr) -> Expr:
    """Return the term with other meshes' Functions and coordinates replaced by the domain's."""
    own = {}
    for part in traverse_unique_terminals(term):
        if all(mesh is domain.mesh for mesh in extract_domains(part)):
            continue
        if isinstance(part, ufl.SpatialCoordinate):
            own[part] = ufl.SpatialCoordinate(domain.mesh) + fd.Constant(domain.origin)
        elif isinstance(part, fd.Function) and len(part.ufl_shape) < 2:
            if part.function_space().mesh().comm.size > domain.comm.size:
                # Copying it takes all of its ranks, and the others are at other work.
                raise InputError(
                    "uses a Function that is spread over more ranks than solve this point; make "
                    "its mesh with comm=COMM_SELF, or give ranks_per_point all the ranks"
                )
            own[part] = _carried(domain, part)
        else:
            raise ValueError("of another mesh, only coordinates and Functions can be used")
    return ufl.replace(term, own) if own else term
