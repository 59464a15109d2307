"""The non-local terms of a user's fields. Each is a linear operator K, applied to a local field f.

A form holds the nodal field s = Kf as a coefficient, which the solver keeps in step with f.
"""

from dataclasses import dataclass
from typing import Any

import ufl

from fem_mfg.equations.scheme import Expr, Form, lumped


@dataclass(frozen=True)
class Screening:
    """`smooth(f, L)`: the solution of the screened Poisson equation s − L²Δs = f, ∂s/∂n = 0."""

    length: Expr

    def form(self, mesh: Any, trial: Expr, test: Expr) -> Form:
        """Return the bilinear form of s − L²Δs. Mass lumping gives it a maximum principle."""
        diffusion = self.length**2 * ufl.dot(ufl.grad(trial), ufl.grad(test))
        return (trial * test + diffusion) * lumped(mesh)


@dataclass(frozen=True)
class VenueIntegral:
    """`integral(f)`: s = ∫ f(y) dy over the whole venue."""


@dataclass(frozen=True)
class Convolution:
    """`convolve(f, k, R)`: s(x) = ∫ k(y − x) f(y) dy over the floor within the `radius` R of x.

    The `kernel` k is in terms of the two symbols in `offsets`, for the components of y − x.
    """

    kernel: Expr
    offsets: tuple[Expr, Expr]
    radius: float


@dataclass(frozen=True)
class NonlocalTerm:
    """The `field` s that stands in a form for the `operator` applied to the `source` f.

    The source may hold the fields of terms that were made before this one. `key` is the dotted
    key of the scenario that has the term.
    """

    field: Expr
    source: Expr
    operator: Screening | VenueIntegral | Convolution
    key: str
