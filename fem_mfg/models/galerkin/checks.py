"""Checks on the arguments of `solve` that are no UFL. Each refusal names its argument."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.functionspaceimpl import WithGeometry

from fem_mfg.discrete.lowlevel import owned_count
from fem_mfg.errors import InputError

_EXAMPLE = 'as from FunctionSpace(mesh, "CG", 2)'


def check_space(space: Any) -> None:
    """Refuse all but a scalar space of continuous Lagrange elements. All ranks call this."""
    if not isinstance(space, WithGeometry):
        raise InputError(f"must be a function space, {_EXAMPLE}, not {kind_of(space)}", "space")
    if len(space) > 1 or space.value_shape:
        raise InputError(f"must be scalar, {_EXAMPLE}; it serves both u and m", "space")
    element = space.ufl_element()
    for factor in getattr(element, "factor_elements", [element]):
        if factor.family() not in ("Lagrange", "Q") or factor.sobolev_space != ufl.H1:
            message = f"must have continuous Lagrange elements, {_EXAMPLE}, not {factor.family()}"
            raise InputError(message, "space")
    if space.boundary_set:
        raise InputError("may not be restricted; give the boundary's markers in exits", "space")
    if space.comm.allreduce(not owned_count(space)):
        raise InputError(
            f"is too small to share among {space.comm.size} ranks, and leaves one with no node; "
            "use fewer ranks or a finer mesh",
            "space",
        )


def positive_number(given: Any, key: str) -> float:
    """Return a positive and finite number, which may be given as a Constant."""
    value = float(given) if isinstance(given, fd.Constant) and not given.ufl_shape else given
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"must be a positive number, not {kind_of(value)}", key)
    return float(value)


def positive_count(given: Any, key: str) -> int:
    """Return a whole number of at least 1."""
    if isinstance(given, bool) or not isinstance(given, Integral) or given < 1:
        raise InputError(f"must be a whole number of at least 1, not {kind_of(given)}", key)
    return int(given)


def mapping(given: Any, key: str, example: str) -> dict[Any, Any]:
    """Return a dictionary, which is empty for None."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"must be a dictionary, such as {example}, not {kind_of(given)}", key)
    return dict(given or {})


def exit_nodes(space: Any, marker: Any) -> np.ndarray:
    """Return this rank's own nodes on the facets with a marker, or with any in a tuple of them."""
    mesh = space.mesh()
    known: list[Any] = [int(one) for one in mesh.exterior_facets.unique_markers]
    known += ["on_boundary", *(("bottom", "top") if mesh.extruded else ())]
    found = [np.empty(0, int)]
    for one in marker if isinstance(marker, tuple) else (marker,):
        if one not in known or isinstance(one, bool | float):
            listed = ", ".join(map(repr, known))
            raise InputError(f"the mesh has no marker {one!r}; it has {listed}", "exits")
        found.append(fd.DirichletBC(space, 0, one).nodes)
    nodes = np.unique(np.concatenate(found))
    if not space.comm.allreduce(len(nodes)):
        raise InputError(f"the mesh has no facet in {marker!r}", "exits")
    return nodes[nodes < owned_count(space)]


def kind_of(given: Any) -> str:
    """Return a plain value as it is written, and the type of any other."""
    if isinstance(given, Real | str | None):
        return repr(given) if isinstance(given, str) else str(given)
    return f"a {type(given).__name__}"
