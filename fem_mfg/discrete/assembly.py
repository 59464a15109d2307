"""Repeated assembly of a form, with the kernel and the index maps prepared once.

The arithmetic for one cell is TSFC's, from the UFL. The loop round it, `cells.c`, takes several
cells at once, and adds their entries at places that are known beforehand. Each rank visits every
cell that touches its rows, so that no sums pass between ranks.

Firedrake's own assembler, allocated once, takes 6 times as long for a game's residual and 9 times
for its Jacobian. For metro boarding on 4,276 nodes and 48 steps, that is 10.8 processor seconds in
place of 1.3, in a run of 8.3.
"""

import ctypes
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fem_mfg.discrete.lowlevel import (
    CellKernel,
    cell_kernel,
    cell_map,
    compiled,
    local,
    owned,
    owned_count,
)
from fem_mfg.equations.scheme import Form

#: Beyond this many entries in a cell's tensor, unrolling its loops takes the compiler too long.
_UNROLLED = 200


def _source(kernel: CellKernel, spaces: list[Any]) -> str:
    shapes = [(cell_map(space).shape[1], space.block_size) for space in spaces]
    (rows, high), (columns, wide) = [*shapes, (1, 1), (1, 1)][:2]
    nodes = [cell_map(field.function_space()).shape[1] for field in kernel.fields]
    widths = [field.function_space().block_size for field in kernel.fields]
    *starts, inputs = np.cumsum([0, *np.multiply(nodes, widths)])
    arguments = [f"input + {start}" for start in starts]
    *starts, constants = np.cumsum([0, *(owned(one).size for one in kernel.constants)])
    arguments += [f"constants + {start}" for start in starts]
    code = kernel.code.replace(f"void {kernel.name}(", f"static inline void {kernel.name}(")
    if rows * high * columns * wide <= _UNROLLED:
        code = re.sub(r"(?m)^(?= *for \()", "#pragma GCC unroll 16\n", code)
    sizes = {"ROWS": rows, "HIGH": high, "COLUMNS": columns, "WIDE": wide}
    sizes |= {"FIELDS": len(nodes), "INPUTS": inputs, "CONSTANTS": constants}
    return "\n".join(
        [
            code,
            *(f"#define {name} {size}" for name, size in sizes.items()),
            f"#define KERNEL(tensor, input) {kernel.name}(tensor, {', '.join(arguments)})",
            f"static const int NODES[] = {{{', '.join(map(str, nodes))}}};",
            f"static const int WIDTH[] = {{{', '.join(map(str, widths))}}};",
            Path(__file__).with_name("cells.c").read_text(encoding="utf-8"),
        ]
    )


def _addresses(arrays: list[np.ndarray]) -> ctypes.Array:
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))


class CellLoop:
    """The assembly of an integral over cells, which is compiled once, at its first use."""

    def __init__(self, form: Form):
        self._form, self._comm = form, form.ufl_domain().comm

    @cached_property
    def _kernel(self) -> CellKernel | None:
        return cell_kernel(self._form)

    @cached_property
    def _call(self) -> tuple[Any, ...]:
        assert self._kernel is not None
        spaces = [argument.function_space() for argument in self._form.arguments()]
        function = compiled(_source(self._kernel, spaces), self._comm).assemble
        function.argtypes, function.restype = [ctypes.c_int, *[ctypes.c_void_p] * 5], None
        fields, constants = self._kernel.fields, self._kernel.constants
        # A rank's own numbers fit into C's int, whatever the size of PETSc's.
        self._maps = maps = [np.asarray(cell_map(f.function_space()), np.intc) for f in fields]
        numbers = [owned(constant).ravel() for constant in constants]
        return function, _addresses(maps), _addresses(list(map(local, fields))), numbers

    def fill(self, out: np.ndarray, places: np.ndarray) -> None:
        """Assemble the form into `out`.

        `places` has a row for each of the first cells, with the index in `out` of each block of its
        tensor, or −1 to leave that block out.
        """
        out.fill(0)
        if self._kernel is None:
            return
        function, maps, fields, numbers = self._call
        for field in self._kernel.fields if self._comm.size > 1 else ():
            local(field)  # which fetches the shared values, if they have changed
        constants = np.concatenate([*numbers, [0.0]])
        function(len(places), maps, fields, *(a.ctypes.data for a in (constants, places, out)))


def trimmed(places: np.ndarray) -> np.ndarray:
    """Return `places` for `CellLoop.fill`, without the trailing cells that contribute nothing."""
    count = np.flatnonzero((places >= 0).any(axis=1)).max(initial=-1) + 1
    return np.ascontiguousarray(places[:count], np.int32)


class LinearForm:
    """A linear form on a mesh whose ranks have all the cells round their own nodes."""

    def __init__(self, form: Form):
        self._loop, self._space = CellLoop(form), form.arguments()[0].function_space()

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        nodes, count = cell_map(self._space), owned_count(self._space)
        return np.empty((count, *self._space.shape)), trimmed(np.where(nodes < count, nodes, -1))

    def vector(self) -> np.ndarray:
        """Assemble the form, and return its owned entries, which are valid until the next call."""
        self._loop.fill(*self._parts)
        return self._parts[0]
