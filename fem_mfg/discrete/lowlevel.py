"""The calls into Firedrake and PETSc that are no part of a stable interface.

They change between versions, so they stand here alone. `tests/discrete/test_lowlevel.py` holds
each assumption that they rest on.
"""

import ctypes
import zlib
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import firedrake as fd
import loopy
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from firedrake.tsfc_interface import compile_form
from numpy.typing import ArrayLike
from pyop2 import compilation, mpi
from pyop2.caching import disk_only_cache, memory_cache
from tsfc.ufl_utils import extract_firedrake_constants

from fem_mfg.discrete.processor import processor
from fem_mfg.equations.scheme import Form

# On exit PETSc makes a collective call if it still holds a copy of the world's communicator. Ranks
# that differ in what they have freed by then would wait for ever, so all keep one to the end.
PETSc.Vec().create(comm=PETSc.COMM_WORLD).incRef()

#: The versions of Firedrake and of this file, since all checkouts share the cache of kernels.
_VERSION = version("firedrake"), zlib.crc32(Path(__file__).read_bytes())
#: Options for a SNES that takes whole steps, and goes on however much the residual grows.
WHOLE_STEPS = {"snes_linesearch_type": "none", "snes_divergence_tolerance": -3}


def owned(function: Any) -> np.ndarray:
    """Return a function's values at the nodes that this rank owns, to be read only."""
    return function.dat.data_ro


def local(function: Any) -> np.ndarray:
    """Return a function's owned values followed by those of the halo, to be read only."""
    return function.dat.data_ro_with_halos


def scalar(constant: Any) -> float:
    """Return a Constant's value, without the walk through UFL that `float` takes."""
    return float(constant.dat.data_ro[0])


def put(function: Any, values: ArrayLike) -> None:
    """Set a function's owned values, or a Constant's, far more cheaply than `assign` does."""
    function.dat.data[:] = values


def put_local(function: Any, values: ArrayLike, nodes: Any = slice(None)) -> None:
    """Set owned and shared values alike."""
    function.dat.data_with_halos[nodes] = values


def cell_map(space: Any) -> np.ndarray:
    """Return the local nodes of each cell, with the cells that this rank owns first."""
    return space.cell_node_map().values_with_halo


def cell_nodes(function: Any) -> np.ndarray:
    """Return the `cell_map` of a function's space."""
    return cell_map(function.function_space())


def owned_count(space: Any) -> int:
    """Return the number of a space's nodes that this rank owns."""
    return space.node_set.size


def global_nodes(space: Any) -> np.ndarray:
    """Return the place of each local node in a PETSc vector of a scalar space."""
    return space.dof_dset.lgmap.indices


def owned_cell_nodes(function: Any) -> np.ndarray:
    """Return the local nodes of each cell that this rank owns."""
    return function.function_space().cell_node_map().values


def mesh_of(
    triangles: tuple[np.ndarray, np.ndarray, list[list[list[int]]]] | None,
    comm: Any,
    layers: int = 0,
) -> Any:
    """Return the distributed Firedrake mesh of rank 0's points, cells and lines.

    The lines' edges on the boundary are marked 1, 2 and so on. Each rank also gets so many `layers`
    of cells round its own, or else those across an edge.
    """
    points, cells, lines = triangles or (None, None, [])
    plex = plex_from_cell_list(2, cells, points, comm)
    plex.createLabel("Face Sets")
    first = plex.getDepthStratum(0)[0]
    for marker, edges in enumerate(lines, start=1):
        for ends in edges:
            (edge,) = plex.getJoin([first + end for end in ends])
            if plex.getSupportSize(edge) == 1:
                plex.setLabelValue("Face Sets", edge, marker)
    overlap = {"overlap_type": (fd.DistributedMeshOverlapType.VERTEX, layers)} if layers else {}
    return fd.Mesh(plex, comm=comm, distribution_parameters=overlap)


def set_up(solver: Any, prefix: str) -> None:
    """Set up a KSP or a SNES now, so that its subdomain solvers also read their options now."""
    solver.setOptionsPrefix(prefix)
    solver.setFromOptions()
    ksp = getattr(solver, "ksp", solver)
    ksp.setUp()
    ksp.setUpOnBlocks()


def block_matrix(starts: np.ndarray, columns: np.ndarray, size: int) -> tuple[Any, np.ndarray]:
    """Return a sequential matrix of square blocks with this CSR pattern, and a view of its values.

    Each block is stored by columns. After a change, the matrix needs a `stateIncrease`.
    """
    rows, matrix = size * (len(starts) - 1), PETSc.Mat()
    pattern = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType)
    if size == 1:
        values = np.zeros((len(columns), 1, 1))
        return matrix.createAIJWithArrays(rows, (*pattern, values), comm=PETSc.COMM_SELF), values
    matrix.createBAIJ(rows, size, csr=pattern, comm=PETSc.COMM_SELF)
    address = ctypes.POINTER(ctypes.c_double)()
    petsc = ctypes.CDLL(PETSc.__file__)  # petsc4py has no way to these values but a copy
    petsc.MatSeqBAIJGetArray(ctypes.c_void_p(matrix.handle), ctypes.byref(address))
    return matrix, np.ctypeslib.as_array(address, (len(columns), size, size))


def _library_for_host(compiler: Any, code: str, extension: str, comm: Any) -> Path:
    """Return the path of a compiled kernel, which one rank on each host finds or makes.

    This replaces PyOP2's `make_so` for all of Firedrake's kernels. That one compiles for the
    processor at hand but leaves it out of the cache's key. And each of its ranks looks in the cache
    by itself, after which those that missed wait for ever for those that hit.
    """
    keyed = f"{code}\n/* For the processor {processor()}. */\n"
    with mpi.temp_internal_comm(comm) as ranks:
        find = partial(_make_so, compiler, keyed, extension, mpi.COMM_SELF)
        return mpi.safe_noncollective(mpi.compilation_comm(ranks, compiler), find, root=0)


_make_so, compilation.make_so = compilation.make_so, _library_for_host


def compiled(source: str, comm: Any) -> ctypes.CDLL:
    """Return C code as a library, from Firedrake's own cache. All ranks call this."""
    return compilation.load(source, "c", ("-Wno-unknown-pragmas",), ("-lm",), comm=comm)


class CellKernel(NamedTuple):
    """TSFC's C function for one cell, which takes a tensor, `fields` and then `constants`."""

    name: str
    code: str
    fields: list[Any]
    constants: list[Any]


_BY_FORM = {
    "hashkey": lambda form: (form.signature(), _VERSION),
    "get_comm": lambda form: form.ufl_domain().comm,
}


@memory_cache(**_BY_FORM)
@disk_only_cache(**_BY_FORM, bcast=True)
def _generated(form: Form) -> list[tuple[str, str, bool, list[int], list[int]]]:
    return [
        (
            info.kernel.name,
            loopy.generate_code_v2(info.kernel.code).device_code(),
            bool(info.active_domain_numbers.coordinates),
            [number for number, _ in info.coefficient_numbers],
            list(info.constant_numbers),
        )
        for _, info in compile_form(form, "form")
    ]


def cell_kernel(form: Form) -> CellKernel | None:
    """Return the kernel of one integral over all cells; None if that is zero."""
    if not (kernels := _generated(form)):
        return None
    ((name, code, placed, fields, constants),) = kernels
    functions, numbers = form.coefficients(), extract_firedrake_constants(form)
    inputs = [form.ufl_domain().coordinates] * placed + [functions[k] for k in fields]
    return CellKernel(name, code, inputs, [numbers[k] for k in constants])


class Assembled:
    """A form and its tensor, whose assembler is compiled once, at its first use."""

    def __init__(self, form: Form, **options: Any):
        self.form, self._options = form, options

    @cached_property
    def _parts(self) -> tuple[Any, Any]:
        assembler = get_assembler(self.form, **self._options)
        return assembler, assembler.allocate()

    def _assemble(self) -> Any:
        assembler, tensor = self._parts
        return assembler.assemble(tensor=tensor)

    def number(self) -> float:
        """Return a functional's value."""
        return float(self._parts[0].assemble())

    def vector(self) -> np.ndarray:
        """Return a linear form's owned entries, valid until the next call."""
        return owned(self._assemble())

    def matrix(self) -> Any:
        """Return a bilinear form's PETSc matrix, valid until the next call."""
        return self._assemble().petscmat
