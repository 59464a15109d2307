"""Meshes and fields that a user gives as Firedrake objects, kept as arrays on every rank.

They are copied when the scenario is made, so that it stays frozen and rank 0 can mesh alone.
"""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_mfg.scenario.values import show


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:12]


def rounded_digest(values: np.ndarray, *exact: np.ndarray) -> str:
    """Return a digest of values without their last digits, which depend on the ranks."""
    scale = np.float32(np.abs(values).max() or 1)
    # The odd factor keeps round values away from the edges of the rounding.
    return _digest(*exact, np.rint(values / scale * (np.pi * 1e7)) + 0.0, np.array(scale))


@dataclass(frozen=True, eq=False)
class GivenMesh:
    """The corners of a mesh's cells, (n, 3, 2), and by marker of its marked cells and edges."""

    corners: np.ndarray
    regions: dict[str, np.ndarray]
    lines: dict[str, np.ndarray]

    def __repr__(self) -> str:
        digest = _digest(self.corners, *self.regions.values(), *self.lines.values())
        return f"<Firedrake mesh of {len(self.corners)} cells, {digest}>"


@dataclass(frozen=True, eq=False)
class GivenField:
    """Copies of a user's Functions, with their values at the corners of their mesh's cells.

    `corners` is (cells, 3, 2), and `values` is (functions, cells, 3).
    """

    functions: tuple[Any, ...]
    corners: np.ndarray
    values: np.ndarray
    #: Whether it was a list, with a function for each time step.
    timed: bool
    #: The `identity` of each function that was copied.
    originals: frozenset[tuple[str, int]] = frozenset()

    def __repr__(self) -> str:
        what = f"{len(self.functions)} Firedrake Functions" if self.timed else "Firedrake Function"
        return f"<{what}, {rounded_digest(self.values, self.corners)}>"


class GivenNumber(float):
    """The value of a Firedrake Constant, whose `identity` is in `originals`."""

    originals: frozenset[tuple[str, int]]


def identity(value: Any) -> tuple[str, int]:
    """Return the kind of a Function or Constant, and the number by which UFL knows it."""
    return "Function" if is_function(value) else "Constant", value.count()


def is_function(value: Any) -> bool:
    """Return whether this is a Firedrake Function, or a list that starts with one."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    return hasattr(first, "function_space") and first.function_space() is not None


def is_ufl(value: Any) -> bool:
    """Return whether this is a UFL expression, such as a Firedrake Constant or Function."""
    return hasattr(value, "ufl_operands")


def given_formula(term: Any) -> float | Callable[[], Any]:
    """Return scalar UFL as a number if it is one, or else as a function that returns a copy."""
    from fem_mfg import gathering

    frozen = gathering.frozen(term)
    if not isinstance(frozen, float):

        def ufl_expression() -> Any:
            return frozen

        return ufl_expression
    if not hasattr(term, "count") or not math.isfinite(frozen):
        return frozen
    number = GivenNumber(frozen)
    number.originals = frozenset([identity(term)])
    return number


def given_field(value: Any) -> GivenField:
    """Return the copy of a Function, or of a list of them. All ranks call this."""
    from fem_mfg import gathering

    timed = isinstance(value, list | tuple)
    functions = tuple(value) if timed else (value,)
    corners, values = gathering.corner_values(functions)
    copies = tuple(one.copy(deepcopy=True) for one in functions)
    return GivenField(copies, corners, values, timed, frozenset(map(identity, functions)))


def given_mesh(value: Any) -> GivenMesh:
    """Return the copy of a Firedrake mesh. All ranks call this."""
    if isinstance(value, GivenMesh):
        return value
    if not hasattr(value, "ufl_coordinate_element"):
        raise ValueError(f"must be a Firedrake mesh, not {show(value)}; a file is venue.file")
    from fem_mfg import gathering

    return GivenMesh(*gathering.marked_corners(value))
