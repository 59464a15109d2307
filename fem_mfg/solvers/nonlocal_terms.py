"""The operators behind `smooth`, `integral` and `convolve`."""

from functools import singledispatch
from typing import Any, Protocol

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from fem_mfg.discrete.assembly import LinearForm
from fem_mfg.discrete.convolution import convolution_matrix
from fem_mfg.discrete.domain import Domain, joined_areas
from fem_mfg.discrete.lowlevel import Assembled, put, set_up
from fem_mfg.discrete.pointwise import Pointwise
from fem_mfg.equations.nonlocal_terms import Convolution, NonlocalTerm, Screening, VenueIntegral
from fem_mfg.equations.scheme import lumped
from fem_mfg.errors import InputError
from fem_mfg.solvers.options import petsc_options
from fem_mfg.venue.mesh import VenueMesh

# One matrix serves thousands of solves, so each rank keeps all of its factors.
_ALONE = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
_SHARED = {"ksp_type": "preonly", "pc_type": "redundant"}
#: The preconditioner replaces a smoothed field by this multiple of its source. The operator's true
#: symbol is 1 for long waves, and falls to 0 for short ones.
_LOCAL_SHARE = 0.3


class NonlocalOperator(Protocol):
    """The operator K of a term, from its source's load vector to its values at the owned nodes."""

    #: The multiple of the source by which the preconditioner replaces the term.
    local_factor: float

    def __call__(self, load: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return its product, or that of its transpose, which is valid until the next call."""


@singledispatch
def _discretised(operator: Any, domain: Domain) -> NonlocalOperator:
    raise NotImplementedError


@_discretised.register(Screening)
class _ScreenedPoisson:
    local_factor = _LOCAL_SHARE

    def __init__(self, operator: Screening, domain: Domain):
        trial, test = fd.TrialFunction(domain.space), fd.TestFunction(domain.space)
        matrix = Assembled(operator.form(domain.mesh, trial, test), mat_type="aij").matrix()
        self._unknown, self._right = matrix.createVecs()
        self._ksp = PETSc.KSP().create(domain.comm)
        self._ksp.setOperators(matrix)
        with petsc_options(_SHARED if domain.comm.size > 1 else _ALONE, {}) as prefix:
            set_up(self._ksp, prefix)

    def __call__(self, load: np.ndarray, transposed: bool = False) -> np.ndarray:
        self._right.array[:] = load
        self._ksp.solve(self._right, self._unknown)
        return self._unknown.array_r


@_discretised.register(VenueIntegral)
class _Summation:
    local_factor = 0.0

    def __init__(self, _: VenueIntegral, domain: Domain):
        self._comm = domain.comm

    def __call__(self, load: np.ndarray, transposed: bool = False) -> np.ndarray:
        return np.full(len(load), self._comm.allreduce(float(load.sum())))


@_discretised.register(Convolution)
class _KernelMatrix:
    def __init__(self, operator: Convolution, domain: Domain):
        formula, owners = Pointwise(operator.kernel), domain.comm.gather(domain.owned)
        axes = [operator.offsets.index(symbol) for symbol, _ in formula.inputs]

        def kernel(*offsets: np.ndarray) -> np.ndarray:
            return formula.values([offsets[axis] for axis in axes])

        def rows(venue: VenueMesh) -> list[sparse.csr_array]:
            order = np.concatenate(owners)
            places = np.empty(len(venue.points), int)
            places[order] = np.arange(len(order))
            entries = 1 / joined_areas(venue), places[venue.twins], np.arange(len(places) + 1)
            to_nodes = sparse.csr_array(entries, (len(places), len(order)))
            matrix = convolution_matrix(venue, kernel, operator.radius) @ to_nodes
            matrix.sort_indices()
            return [matrix[nodes] for nodes in owners]

        mine = domain.venue.deal(rows)
        pattern = (part.astype(PETSc.IntType, copy=False) for part in (mine.indptr, mine.indices))
        self._matrix = PETSc.Mat().createAIJ(
            [mine.shape] * 2, csr=(*pattern, mine.data), comm=domain.comm
        )
        self._in, self._out = self._matrix.createVecs()
        gain = domain.largest(self(domain.owned_areas).clip(min=0))
        self.local_factor = _LOCAL_SHARE * gain

    def __call__(self, load: np.ndarray, transposed: bool = False) -> np.ndarray:
        self._in.array[:] = load
        (self._matrix.multTranspose if transposed else self._matrix.mult)(self._in, self._out)
        return self._out.array_r


class NonlocalField:
    """The discretised `operator` of a non-local `term`."""

    def __init__(self, domain: Domain, term: NonlocalTerm):
        try:
            self.term, self.operator = term, _discretised(term.operator, domain)
        except InputError as error:
            error.key = term.key
            raise
        self._load = LinearForm(term.source * fd.TestFunction(domain.space) * lumped(domain.mesh))

    def update(self) -> None:
        """Recompute the term's field from the current value of its source."""
        put(self.term.field, self.operator(self._load.vector()))
