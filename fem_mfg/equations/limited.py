"""The second-order scheme in space: Galerkin's where the fields are smooth, monotone elsewhere.

The design is that of Jameson, Schmidt and Turkel. The sensor is the undivided Laplacian r of a
field f: its value at a node minus the mean of its neighbours, weighted by the stiffness matrix. At
the inner nodes of any mesh it is 0 for a linear f, and about −h²Δf/4 for a smooth one. Each cell
blends two schemes by a limiter α:

- Galerkin's, which is exact for a linear u and an even m on any mesh, at any noise. It gets a
  fourth-order dissipation, by applying to r the numerical diffusion that the other applies to f.
- The monotone one of `scheme.py`, which takes over where r is large: at a kink in the value, and
  at a front or the thin edge of a crowd.

Where the fields are smooth, 1 − α falls as h² or faster. The value's α all but vanishes at a local
minimum, so the value has no spurious undershoot. The density's α vanishes with the density at
any corner of the cell, so no flux drains an empty node, and no solution has a negative density.
"""

from dataclasses import dataclass
from functools import cached_property

import ufl

from fem_mfg.equations.scheme import Expr, Hamiltonian, kinetic_cost, mean_jump, velocity

#: The value's limiter is 1/2 where its undivided Laplacian is this fraction of its drop along an
#: edge. A kink at which paths diverge by a right angle or more gives 0.2 to 0.6.
KINK = 0.2
#: The density's limiter is about 1/2 where its undivided Laplacian is this fraction of the density.
FRONT = 0.4
#: The density, in people/m², below which a place counts as empty and gets the monotone scheme.
VACUUM = 1e-6
#: The fraction of the monotone scheme's numerical diffusion that is applied to the Laplacian.
DISSIPATION = 0.25
#: The kinds of node.
INNER, WALL, EXIT = range(3)


@dataclass(frozen=True)
class FieldWithLaplacian:
    """A P1 field, and the P1 field of its undivided Laplacian."""

    values: Expr
    laplacian: Expr


@dataclass(frozen=True)
class Limited:
    """One population's Hamiltonian and flux at a vertex, in the limited scheme.

    `variation` is the mean magnitude of the value's drops from a node to its neighbours. `blending`
    scales both limiters, so that 0 gives the monotone scheme. `kinds` is the linear field of each
    node's kind, and `normal` that of the outward unit normal at a wall, which is 0 at all other
    nodes. `offset` is the undivided Laplacian of the coordinates, which is 0 at inner nodes, and
    `permeability` and `drift` are as for `edges`.
    """

    monotone: Hamiltonian
    value: FieldWithLaplacian
    density: FieldWithLaplacian
    variation: Expr
    blending: Expr
    kinds: Expr
    normal: Expr
    offset: Expr
    permeability: Expr | None = None
    drift: Expr | None = None

    @cached_property
    def own_velocity(self) -> Expr:
        """Return the velocity −H′(∇u) that people choose, in m/s."""
        return velocity(self.monotone, self.value.values)

    @cached_property
    def velocity(self) -> Expr:
        """Return the total velocity b − H′(∇u), in m/s."""
        return self.own_velocity if self.drift is None else self.own_velocity + self.drift

    @cached_property
    def slope(self) -> Expr:
        """Return ∇u, without any normal component that would lead people into a wall."""
        slope = ufl.grad(self.value.values)
        return slope - ufl.min_value(ufl.dot(slope, self.normal), 0) * self.normal

    @cached_property
    def hamiltonian(self) -> Expr:
        """Return −νΔu + H(∇u) − b·∇u, in cost per second."""
        u, nu = self.value.values, self.monotone.diffusion
        # On the boundary a linear field has a nonzero Laplacian, so that part is subtracted.
        corners = zip(
            self._corners(self.value.laplacian), *map(self._corners, self.offset), strict=True
        )
        here, *others = (r - x * u.dx(0) - y * u.dx(1) for r, x, y in corners)
        galerkin = self.monotone.pointwise(self.slope) + sum(
            edge.weight * (nu * edge.drop(u) + self._dissipation * (here - there))
            for edge, there in zip(self.monotone.edges, others, strict=True)
        )
        if self.drift is not None:
            galerkin -= ufl.dot(self.drift, self.slope)
        return self.blend(self.monotone(u), galerkin)

    @cached_property
    def kinetic_cost(self) -> Expr:
        """Return the Legendre transform ∇u·H′(∇u) − H(∇u), the cost per second of moving."""
        u = self.value.values
        legendre = -ufl.dot(self.own_velocity, self.slope) - self.monotone.pointwise(self.slope)
        return self.blend(kinetic_cost(self.monotone, u), legendre)

    def blend(self, monotone: Expr, galerkin: Expr) -> Expr:
        """Return a term of the value's equation, as the blend of its two discretisations."""
        return monotone + self._value_limiter * (galerkin - monotone)

    @cached_property
    def flux(self) -> Expr:
        """Return m(b − H′(∇u)) − ν∇m in people/(m s), to be averaged over a cell's vertices."""
        return self._monotone_flux + self.correction

    @cached_property
    def correction(self) -> Expr:
        """Return the limited antidiffusive flux, which is the flux minus the monotone one."""
        m, r, edges = self.density.values, self.density.laplacian, self.monotone.edges
        # Adding half the Laplacian cancels the phase error of the lumped mass matrix.
        galerkin = (m + r / 2) * self.velocity - self._dissipation * ufl.grad(r)
        galerkin += self.monotone.diffusion * m * sum(edge.weight * edge.vector for edge in edges)
        return self._density_limiter * (galerkin - self._monotone_flux)

    @cached_property
    def _monotone_flux(self) -> Expr:
        return self.density.values * mean_jump(self.monotone, self.value.values)

    @cached_property
    def _upwind_diffusion(self) -> Expr:
        """Return √(ν² + (h|a|/2)²), the monotone scheme's effective diffusion at the velocity a."""
        area = ufl.CellVolume(ufl.domain.extract_unique_domain(self.value.values))
        speed_squared = ufl.dot(self.velocity, self.velocity)
        return ufl.sqrt(self.monotone.diffusion**2 + area / 3**0.5 * speed_squared)

    @cached_property
    def _dissipation(self) -> Expr:
        return DISSIPATION * (self._upwind_diffusion - self.monotone.diffusion)

    @cached_property
    def _value_limiter(self) -> Expr:
        mobility = self.monotone.mobility(self.value.values)
        scale = mobility / (2 * KINK * self._upwind_diffusion)
        # On the boundary a linear field has a nonzero Laplacian. That counts only where it leads
        # people into a wall, at which they then gather in a thin layer.
        kinks = sum(
            ufl.conditional(kind < ufl.conditional(r < 0, EXIT, WALL) - 0.5, r**2, 0)
            for kind, r in self._value_corners
        )
        # At the foot of a steep rise, Galerkin's scheme would credit people with a slope that they
        # cannot walk down. There, as at a minimum, the Laplacian is as large as the variation.
        (kind, r), nu = self._value_corners[0], self.monotone.diffusion
        foot = ufl.min_value(r, 0) ** 2 / (self.variation**2 + (nu / mobility) ** 2)
        foot = ufl.conditional(kind < EXIT - 0.5, foot, 0)
        return self._greatest_limiter * (1 - foot) ** 3 / (1 + (scale**2 * kinks / 3) ** 2)

    @cached_property
    def _density_limiter(self) -> Expr:
        pairs = zip(*map(self._corners, (self.density.values, self.density.laplacian)), strict=True)
        front = sum((r**2 + VACUUM**2) / ufl.max_value(m, 1e-20) ** 2 for m, r in pairs)
        return self._greatest_limiter / (1 + (front / (3 * FRONT**2)) ** 2)

    @cached_property
    def _greatest_limiter(self) -> Expr:
        """Return the bound on both limiters, which is 0 beside a shut door."""
        a, b, c = (1, 1, 1) if self.permeability is None else self._corners(self.permeability)
        return self.blending * a * b * c

    @cached_property
    def _value_corners(self) -> list[tuple[Expr, Expr]]:
        return list(zip(*map(self._corners, (self.kinds, self.value.laplacian)), strict=True))

    def _corners(self, field: Expr) -> list[Expr]:
        """Return a P1 field's values at this vertex and at the far ends of its two edges."""
        return [field, *(field - edge.drop(field) for edge in self.monotone.edges)]
