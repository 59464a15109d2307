"""The joint energy of Lachapelle, "Human Crowds and Groups Interactions", equations 7 to 10.

Where effort does not depend on density and the costs are the derivatives of a potential Φ, the
equilibria are the critical points of

    F(q) = Σ_groups ∫∫ μ|q|²/(2m) + ∫ Φ(m) dt + Ψ(m(T)),    where  ∂t m − νΔm = −div q.

The momentum q lives on the mesh's directed edges: q_ij = m_i (r_ij − 1) is the traffic beyond that
of noise alone, and the scheme's own kinetic energy stands for μ|q|²/(2m). The minimum is then the
very equilibrium that Newton's method finds.
"""

import firedrake as fd
import numpy as np
import ufl

from fem_mfg.equations import scheme
from fem_mfg.equations.game import Game
from fem_mfg.equations.scheme import Expr, Form


class Energy:
    """Forms of one time step, in `momenta` and the game's densities."""

    def __init__(self, game: Game):
        self.game = game
        #: Six numbers a cell: two edges from each vertex.
        self.space = fd.VectorFunctionSpace(game.domain.mesh, "DG", 0, dim=6)
        self.momenta = [fd.Function(self.space) for _ in game.crowds]

    def _on_edges(self, field: Expr) -> list[Expr]:
        hats = scheme.hats(self.game.domain.mesh)
        return [sum(hats[k] * field[2 * k + turn] for k in range(3)) for turn in range(2)]

    def _biases(self, player: int) -> list[Expr]:
        return [1 + q / self.game.densities[player] for q in self._on_edges(self.momenta[player])]

    def kinetic(self) -> Form:
        """Σ ∫ μ|q|²/(2m)."""
        total = 0
        for p, crowd in enumerate(self.game.crowds):
            for edge, r in zip(crowd.edges, self._biases(p), strict=True):
                exertion = scheme.exertion(edge, r, crowd.effort, crowd.diffusion)
                total += self.game.densities[p] * exertion
        return total * self.game.dx

    def _price(self, player: int) -> Expr:
        """The derivative of Φ, and in the last step of Ψ too, by this group's density."""
        crowd, clock = self.game.crowds[player], self.game.clock
        terminal = ufl.conditional(clock.last > 0.5, crowd.terminal_cost, 0.0)
        return crowd.half_decay * crowd.running_cost + crowd.decay * terminal / clock.step

    def potential(self, anchors: list[Expr]) -> Form:
        """Φ(m) − Φ(anchors), by Gauss's rule along the way from the one to the other."""
        total = 0
        pairs = list(zip(self.game.densities, anchors, strict=True))
        work = sum(self._price(p) * (m - anchor) for p, (m, anchor) in enumerate(pairs))
        for point, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
            share = float(1 + point) / 2
            between = {m: anchor + share * (m - anchor) for m, anchor in pairs}
            total += float(weight) / 2 / share * ufl.replace(work, between)
        return total * self.game.dx

    def divergence(self, player: int, momentum: Expr, test: Expr) -> Form:
        """div q against a test function."""
        crowd = self.game.crowds[player]
        traffic = zip(crowd.edges, self._on_edges(momentum), strict=True)
        return crowd.diffusion * sum(e.weight * q * e.drop(test) for e, q in traffic) * self.game.dx

    def by_density(self, player: int, change: Expr) -> Form:
        """−μ|q|²/(2m²) + Φ′(m), the source of the adjoint θ in equation 10."""
        kinetic = fd.derivative(self.kinetic(), self.game.densities[player], change)
        return kinetic + self._price(player) * change * self.game.dx

    def by_momentum(self, player: int, change: Expr) -> Form:
        """μq/m."""
        return fd.derivative(self.kinetic(), self.momenta[player], change)

    def gradient(self, player: int, adjoint: Expr) -> Form:
        """μq/m + ∇θ, equation 9."""
        test = fd.TestFunction(self.space)
        return self.by_momentum(player, test) - self.divergence(player, test, adjoint)

    def downhill(self, player: int, adjoint: Expr) -> Form:
        """−m∇θ/μ − q: the gradient times −m/μ, so that thin crowds take small steps."""
        crowd, density = self.game.crowds[player], self.game.densities[player]
        tests = self._on_edges(fd.TestFunction(self.space))
        total = sum(
            (scheme.bias(edge, adjoint, crowd.effort, crowd.diffusion) - r) * test
            for edge, r, test in zip(crowd.edges, self._biases(player), tests, strict=True)
        )
        return 3 * density * total / ufl.CellVolume(self.game.domain.mesh) * self.game.dx
