"""The weak forms of a mean-field game, for the value u and the density m:

    −∂u/∂t − A : D²u + H(x, t, ∇u, m) + γu = c(x, t, m),      u(T) = g(x, m(T)),
     ∂m/∂t − D² : (Am) − div(m ∂H/∂p) = s,                    m(0) = m₀,

where A = σσᵀ/2. People move by Itô's equation dX = −∂H/∂p dt + σ dW. Integration by parts leaves
the natural conditions at walls: A∇u·n = 0, and no flux of people.
"""

from typing import NamedTuple

from ufl import diff, div, dot, grad

from fem_mfg.equations.scheme import Expr


class GameData(NamedTuple):
    """The data as UFL. They may hold `p`, which is ∇u as a variable of differentiation."""

    p: Expr
    hamiltonian: Expr  #: H
    diffusion: Expr  #: A
    discount: Expr  #: γ
    running_cost: Expr  #: c
    source: Expr  #: s
    terminal_cost: Expr  #: g
    initial_density: Expr  #: m₀


def diffusion(a: Expr, f: Expr, test: Expr) -> Expr:
    """Return −A : D²f against a test function. With the two exchanged, it is −D² : (Af)."""
    return dot(a * grad(f), grad(test)) + dot(div(a), grad(f)) * test


def hamilton_jacobi_bellman(game: GameData, u: Expr, du_dt: Expr, v: Expr) -> Expr:
    """Return the value's equation against the test function v."""
    reaction = game.hamiltonian + game.discount * u - game.running_cost
    return -du_dt * v + diffusion(game.diffusion, u, v) + reaction * v


def fokker_planck(game: GameData, m: Expr, dm_dt: Expr, w: Expr) -> Expr:
    """Return the density's equation against w: the adjoint of the value's, linearised in u."""
    transport = m * dot(diff(game.hamiltonian, game.p), grad(w))
    return dm_dt * w + diffusion(game.diffusion, w, m) + transport - game.source * w
