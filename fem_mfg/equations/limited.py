"""The second-order scheme in space: Galerkin's where the fields are smooth, monotone elsewhere.

It has the design of Jameson, Schmidt and Turkel's scheme. The roughness r of a field f is its value
at a node less the mean of its neighbours, by the stiffness weights. Inside any mesh it is 0 for a
linear f, and about −h²Δf/4 for a smooth one. Each cell blends two schemes by a limiter α:

- Galerkin's, which is exact for a linear u and an even m on any mesh, at any noise. It gets a
  fourth-order dissipation, by applying to r the numerical diffusion that the other applies to f.
- The monotone one of `scheme.py`, which takes over where r is large: at a kink in the value, and
  at a front or the thin edge of a crowd.

Where the fields are smooth, 1 − α falls as h² or faster. The value's α all but vanishes at a local
minimum, so people find no reward that is not there. The density's α vanishes with the density at
any corner of the cell, so no flux drains an empty node, and no solution has a negative density.
"""

from dataclasses import dataclass
from functools import cached_property

import ufl

from fem_mfg.equations.scheme import Expr, Hamiltonian, exertion, mean_jump, velocity

#: The value's limiter is 1/2 where its roughness is this share of its drop along an edge. Two ways
#: that part at a right angle or more give 0.2 to 0.6.
KINK = 0.2
#: The density's limiter is about 1/2 where its roughness is this share of the density itself.
FRONT = 0.4
#: The density, in people/m², below which a place counts as empty and gets the monotone scheme.
VACUUM = 1e-6
#: The share of the monotone scheme's numerical diffusion that is applied to the roughness.
DISSIPATION = 0.25
#: The kinds of node.
INNER, WALL, EXIT = range(3)


@dataclass(frozen=True)
class Field:
    """A linear field, and the linear field of its roughness."""

    values: Expr
    roughness: Expr


@dataclass(frozen=True)
class Limited:
    """One population's terms of motion at a vertex.

    `variation` is the mean magnitude of the value's drops from a node to its neighbours.
    `sharpness` scales both limiters, so that 0 gives the monotone scheme. `kinds` is the linear
    field of each node's kind, and `normal` that of the outward unit normal at a wall, which is 0
    at all other nodes. `offset` is the roughness of the coordinates, which is 0 at inner nodes, and
    `passable` and `drift` are as for `edges`.
    """

    monotone: Hamiltonian
    value: Field
    density: Field
    variation: Expr
    sharpness: Expr
    kinds: Expr
    normal: Expr
    offset: Expr
    passable: Expr | None = None
    drift: Expr | None = None

    @cached_property
    def own_velocity(self) -> Expr:
        """−H′(∇u), in m/s."""
        return velocity(self.monotone, self.value.values)

    @cached_property
    def velocity(self) -> Expr:
        """b − H′(∇u), in m/s."""
        return self.own_velocity if self.drift is None else self.own_velocity + self.drift

    @cached_property
    def slope(self) -> Expr:
        """∇u, less any part that would lead people into a wall, where they gain nothing by it."""
        slope = ufl.grad(self.value.values)
        return slope - ufl.min_value(ufl.dot(slope, self.normal), 0) * self.normal

    @cached_property
    def hamiltonian(self) -> Expr:
        """−νΔu + H(∇u) − b·∇u."""
        u, nu = self.value.values, self.monotone.diffusion
        # On the boundary, the part of the roughness that a plain slope gives is taken off.
        corners = zip(
            self._corners(self.value.roughness), *map(self._corners, self.offset), strict=True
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
    def exertion(self) -> Expr:
        """∇u·H′(∇u) − H(∇u): what one person pays a second for moving."""
        u = self.value.values
        legendre = -ufl.dot(self.own_velocity, self.slope) - self.monotone.pointwise(self.slope)
        return self.blend(exertion(self.monotone, u), legendre)

    def blend(self, monotone: Expr, galerkin: Expr) -> Expr:
        """A term of the value's equation, from its forms in the two schemes."""
        return monotone + self._value_limiter * (galerkin - monotone)

    @cached_property
    def flux(self) -> Expr:
        """m(b − H′(∇u)) − ν∇m, in people a second and metre, as a mean over the cell's vertices."""
        return self._monotone_flux + self.correction

    @cached_property
    def correction(self) -> Expr:
        """The part of the flux that is not the monotone scheme's."""
        m, r, edges = self.density.values, self.density.roughness, self.monotone.edges
        # Half the roughness undoes the lag that lumped masses give a moving crowd.
        galerkin = (m + r / 2) * self.velocity - self._dissipation * ufl.grad(r)
        galerkin += self.monotone.diffusion * m * sum(edge.weight * edge.vector for edge in edges)
        return self._density_limiter * (galerkin - self._monotone_flux)

    @cached_property
    def _monotone_flux(self) -> Expr:
        return self.density.values * mean_jump(self.monotone, self.value.values)

    @cached_property
    def _upwind_diffusion(self) -> Expr:
        """√(ν² + (h|a|/2)²), which is what the monotone scheme has in place of ν, at a speed a."""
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
        # On the boundary, a plain slope shows as roughness. It counts only where it leads people
        # into a wall, at which they then gather in a thin layer.
        kinks = sum(
            ufl.conditional(kind < ufl.conditional(r < 0, EXIT, WALL) - 0.5, r**2, 0)
            for kind, r in self._value_corners
        )
        # At the foot of a steep rise, Galerkin's scheme would credit people with a slope that they
        # cannot walk down. There, as at a minimum, the roughness is all of the variation.
        (kind, r), nu = self._value_corners[0], self.monotone.diffusion
        foot = ufl.min_value(r, 0) ** 2 / (self.variation**2 + (nu / mobility) ** 2)
        foot = ufl.conditional(kind < EXIT - 0.5, foot, 0)
        return self._greatest_limiter * (1 - foot) ** 3 / (1 + (scale**2 * kinks / 3) ** 2)

    @cached_property
    def _density_limiter(self) -> Expr:
        pairs = zip(*map(self._corners, (self.density.values, self.density.roughness)), strict=True)
        front = sum((r**2 + VACUUM**2) / ufl.max_value(m, 1e-20) ** 2 for m, r in pairs)
        return self._greatest_limiter / (1 + (front / (3 * FRONT**2)) ** 2)

    @cached_property
    def _greatest_limiter(self) -> Expr:
        """Only the monotone scheme knows of doors."""
        a, b, c = (1, 1, 1) if self.passable is None else self._corners(self.passable)
        return self.sharpness * a * b * c

    @cached_property
    def _value_corners(self) -> list[tuple[Expr, Expr]]:
        return list(zip(*map(self._corners, (self.kinds, self.value.roughness)), strict=True))

    def _corners(self, field: Expr) -> list[Expr]:
        """A linear field at this vertex, and at the far ends of its two edges."""
        return [field, *(field - edge.drop(field) for edge in self.monotone.edges)]
