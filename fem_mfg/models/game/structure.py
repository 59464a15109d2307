"""Numerical tests of a game's structure: whether it is a potential game, and is monotone."""

import numpy as np

from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.lowlevel import scalar
from fem_mfg.equations.isotropic import Isotropic
from fem_mfg.models.game.game import Game, Setting
from fem_mfg.models.game.nodal_fields import NodalFields
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.solvers.spacetime import DENSITY, VALUE

#: At how many times the costs are examined.
_TIMES = 7


def _probe(sweeps: Sweeps, step: int, unknowns: np.ndarray) -> tuple[list[NodalFields], np.ndarray]:
    """Return the nodal fields, and finite differences of μ, c and c_T by each density.

    The differences are indexed by cost, node, population p and density q.
    """

    def costs(densities: np.ndarray) -> np.ndarray:
        evaluated = sweeps.evaluate(step, np.dstack([unknowns[..., VALUE], densities]))
        return np.array([(r.effort, r.running_cost, r.terminal_cost) for r in evaluated])

    densities = unknowns[..., DENSITY]
    increments = 1e-4 * densities
    slopes = [
        (costs(densities + increments * unit) - costs(densities - increments * unit))
        / (2 * increments[:, q])
        for q, unit in enumerate(np.eye(densities.shape[1]))
    ]
    return sweeps.evaluate(step, unknowns), np.transpose(slopes, (2, 3, 1, 0))


def _rounding(evaluated: list[NodalFields], unknowns: np.ndarray) -> np.ndarray:
    """Return a bound on the rounding error of those finite differences, at each node."""
    costs = np.abs([(r.running_cost, r.terminal_cost) for r in evaluated]).max(axis=(0, 1))
    return 1e-10 * costs / unknowns[..., DENSITY].min(axis=1)


def is_classical(game: Game) -> bool:
    """Return whether all Hamiltonians are quadratic and all costs local, as these tests assume."""
    return not any(
        p.nonlocal_terms or isinstance(p.motion.monotone, Isotropic) for p in game.players
    )


def uniqueness_note(sweeps: Sweeps, state: np.ndarray) -> str | None:
    """Return a note for the summary, or None if the equilibrium is known to be unique."""
    if not is_classical(sweeps.forms.game):
        return "The convexity of this game is not examined, so other equilibria may exist."
    if not is_convex(sweeps, state):
        return "This game is not convex, so other equilibria may exist."
    return None


def why_several_equilibria(sweeps: Sweeps) -> str | None:
    """Return a sentence of advice after a failed solve, or None if the game seems monotone."""
    if not is_classical(sweeps.forms.game):
        return "If its costs fall where people gather, this game may have several equilibria."
    state = np.zeros((len(sweeps.setting.widths), *sweeps.forms.initial.shape, 2))
    for factor in (0.1, 1.0, 10.0):
        state[..., DENSITY] = factor * sweeps.forms.initial
        if not is_convex(sweeps, state):
            return "This game is not monotone, so it may have several equilibria, or none."
    return None


def why_no_energy(sweeps: Sweeps) -> str | None:
    """Return the reason that the game has no joint energy, or None if it has one."""
    forms = sweeps.forms
    if not is_classical(forms.game):
        return "none is built for a `hamiltonian` or for a non-local term"
    if len({scalar(player.discount) for player in forms.game.players}) > 1:
        return "the populations discount at different rates"
    sweeps = Sweeps(forms, Setting(TimeGrid.equal(sweeps.setting.grid.horizon, _TIMES - 2)))
    unknowns = np.zeros((*forms.initial.shape, 2))
    congested = asymmetric = False
    for step in range(_TIMES):
        for level in (0.05, 1.0, 10.0):
            # The densities differ, so that no symmetry holds by chance.
            unknowns[..., DENSITY] = level * (1 + np.arange(len(forms.evaluators)) / 3)
            evaluated, slopes = _probe(sweeps, step, unknowns)
            congested |= bool(np.any(np.abs(slopes[0]) > 0))
            asymmetry = np.abs(slopes[1:] - slopes[1:].swapaxes(2, 3)) - 1e-5 * np.abs(slopes[1:])
            asymmetric |= bool(
                np.any(asymmetry.max(axis=(0, 2, 3)) > _rounding(evaluated, unknowns))
            )
    if sweeps.forms.domain.anywhere(congested):
        return "the effort depends on density"
    if sweeps.forms.domain.anywhere(asymmetric):
        return "one population minds another more than that one minds it"
    return None


def is_convex(sweeps: Sweeps, state: np.ndarray) -> bool:
    """Return whether Lasry and Lions's uniqueness condition holds at some times of this state.

    With the quadratic Hamiltonian, speeds v and discounts' weights d, it asks that two matrices be
    positive semi-definite:

        d_p (∂c_p/∂m_q + v_p²/2 ∂μ_p/∂m_q) − Σ_k d_k m_k v_k²/(4μ_k) ∂μ_k/∂m_p ∂μ_k/∂m_q,
        d_p ∂c_T,p/∂m_q.
    """
    concave = False
    for step in np.unique(np.linspace(0, len(state) - 1, _TIMES).round().astype(int)):
        unknowns = state[step].copy()
        unknowns[..., DENSITY] += 1e-3  # clear of 0, where a difference would be all rounding
        evaluated, (effort, running, terminal) = _probe(sweeps, step, unknowns)
        discounts, time = sweeps.forms.discounts, sweeps.setting.grid.middles[step]
        weights = np.exp((discounts.min() - discounts) * time)
        speeds_squared = np.column_stack([r.own_speed_squared for r in evaluated])
        congestion = (
            unknowns[..., DENSITY]
            * speeds_squared
            / np.column_stack([4 * r.effort for r in evaluated])
        )
        running = weights[:, None] * (running + speeds_squared[..., None] / 2 * effort)
        running -= np.einsum("nk,nkp,nkq->npq", weights * congestion, effort, effort)
        if final := sweeps.forms.final:  # whose terminal cost stands for a constraint
            terminal *= ~final.holds[..., None]
        last = step == len(state) - 1
        for matrix in (running, weights[:, None] * terminal) if last else (running,):
            spectrum = np.linalg.eigvalsh(np.nan_to_num(matrix + matrix.swapaxes(1, 2)))
            slack = 1e-4 * spectrum[:, -1] + _rounding(evaluated, unknowns)
            concave |= bool(np.any(spectrum[:, 0] < -slack))
    return not sweeps.forms.domain.anywhere(concave)


def has_negative_cost(sweeps: Sweeps, state: np.ndarray) -> bool:
    """Return whether any cost is below zero anywhere, at the state's densities."""
    lowest = min(player.openings.least_cost for player in sweeps.forms.game.players)
    for step, unknowns in enumerate(state):
        for nodal in sweeps.evaluate(step, unknowns):
            lowest = min(lowest, nodal.running_cost.min(initial=0))
            if step == len(state) - 1:
                lowest = min(lowest, nodal.terminal_cost.min(initial=0))
    return sweeps.forms.domain.anywhere(lowest < -1e-12)
