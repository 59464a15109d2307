"""Forms that are assembled again at every time step, always into the same storage."""

from functools import cached_property
from typing import Any

import numpy as np
from firedrake.assemble import get_assembler

from fem_mfg.equations.scheme import Form


class Assembled:
    """A form and its tensor. Nothing is compiled before the first use, and nothing after it."""

    def __init__(self, form: Form, **options: Any):
        self._form, self._options = form, options

    @cached_property
    def _parts(self) -> tuple[Any, Any]:
        assembler = get_assembler(self._form, **self._options)
        return assembler, assembler.allocate()

    def _assemble(self) -> Any:
        assembler, tensor = self._parts
        return assembler.assemble(tensor=tensor)

    def number(self) -> float:
        """A functional's value."""
        return float(self._parts[0].assemble())

    def vector(self) -> np.ndarray:
        """A linear form's owned entries, valid until the next call."""
        return self._assemble().dat.data_ro

    def matrix(self) -> Any:
        """A bilinear form's PETSc matrix, valid until the next call."""
        return self._assemble().petscmat
