"""The way to an equilibrium: long steps before short ones, and much noise before little."""

from collections.abc import Callable
from dataclasses import replace

import firedrake as fd
import numpy as np
import ufl

from fem_mfg.errors import InputError, NotConverged, log
from fem_mfg.models.galerkin.forms import NOT_FINITE, STEP, StageForms
from fem_mfg.models.galerkin.stages import ThetaStages, as_fields, between
from fem_mfg.models.galerkin.system import GalerkinSystem
from fem_mfg.solvers.continuation import LOOSE_TOLERANCE, Continuation
from fem_mfg.solvers.outcome import LinearSolveStatistics, Outcome, Request
from fem_mfg.solvers.spacetime import DENSITY

#: A first guess. It returns (u, m) by node and kind, at a share of the horizon.
Start = Callable[[float], np.ndarray]
#: From so many steps on, a solve starts with a quarter of them.
_MANY_STEPS = 24
#: The factors on the noise that are tried in turn, until Newton's method converges.
_NOISES = 3.0, 9.0, 27.0, 81.0
#: Those factors apply to a diffusion of at least this share of the domain's width² a horizon.
_LEAST_DIFFUSION = 1e-4
#: A density that is negative by this share of its peak is more than a dip.
_NEGATIVE = 0.05


def equilibrium(
    forms: StageForms, stages: ThetaStages, guess: Start | None, request: Request
) -> tuple[np.ndarray, Outcome]:
    """Return the fields by time, node and kind, and the evidence; or raise NotConverged."""
    standing, path = forms.standing(stages.horizon), Continuation(request)
    system, start = GalerkinSystem(forms, stages), guess or (lambda share: standing)
    first = _state(system, start)
    _require_finite(system, first)
    if guess is None:
        steps = -(-stages.steps // 4) if stages.steps >= _MANY_STEPS else stages.steps
        rough = GalerkinSystem(forms, ThetaStages(stages.horizon, steps))
        # The first guess jumps at an exit, which only more noise smooths within a few steps.
        direct = not forms.comm.allreduce(len(forms.fixed))
        if _approach(path, rough, state := _state(rough, start), LOOSE_TOLERANCE, direct):
            fields, shares = as_fields(state), rough.stages.times / stages.horizon
            first = _state(system, lambda share: between(fields, shares, share))
        # Long steps can make a game harder, so a failure with them is not the end.
        elif steps == stages.steps or path.exhausted:
            raise NotConverged(_advice(path, system, first))
    # What the linear solves needed far from the root, and with longer steps, is too costly here.
    path.request = replace(request, statistics=LinearSolveStatistics())
    if _approach(path, system, state := first.copy(), request.tolerance):
        _finish(path, system, state)
    if not path.outcome.converged:
        raise NotConverged(_advice(path, system, first))
    if (undershoot := _undershoot(system, state)) > _NEGATIVE and not forms.comm.rank:
        log.warning(
            f"The density falls below 0 by {undershoot:.0%} of its peak, so this solution may be "
            "far from the game's. Refine the mesh and the steps."
        )
    return as_fields(state), path.outcome


def _state(system: GalerkinSystem, start: Start) -> np.ndarray:
    shares = system.stages.times / system.stages.horizon
    return system.state(np.array([start(share) for share in shares]))


def _approach(
    path: Continuation,
    system: GalerkinSystem,
    state: np.ndarray,
    tolerance: float,
    direct: bool = True,
) -> bool:
    """Move the state to a root, if need be by way of more noise, and return whether it arrived."""
    start, before = state.copy(), path.outcome.iterations
    if direct:
        if path.attempt(system, state, tolerance):
            if not _may_be_spurious(system, state, path.outcome.history[before:]):
                return True
        elif path.exhausted or _at_rounding(path):
            return False
    forms, dimension = system.forms, system.forms.space.mesh().topological_dimension
    system.load(start, len(start) // 2)
    mean = fd.assemble(ufl.tr(forms.game.diffusion) * forms.dx) / dimension / forms.volume
    diffusion = max(
        mean, _LEAST_DIFFUSION * forms.volume ** (2 / dimension) / system.stages.horizon
    )

    def noisy(noise: float) -> GalerkinSystem:
        log.info("%d steps, %.3g times the noise", system.stages.steps, noise)
        return system.with_viscosity((noise**2 - 1) * diffusion)

    for noise in _NOISES:
        state[:] = start
        if path.attempt(noisy(noise), state, LOOSE_TOLERANCE):
            return path.reduce_noise(noisy, state, noise, tolerance, least=0.01)
        if path.exhausted:
            break
    return False


def _may_be_spurious(system: GalerkinSystem, state: np.ndarray, residuals: list[float]) -> bool:
    """Return whether Newton's method wandered, and ended where the density is far below zero.

    There the discrete game is not monotone, and has roots that approximate no equilibrium.
    """
    return _undershoot(system, state) > _NEGATIVE and bool((np.diff(residuals) > 0).any())


def _undershoot(system: GalerkinSystem, state: np.ndarray) -> float:
    """Return how far the density falls below zero, over its peak."""
    density = state[..., DENSITY]
    extremes = system.comm.allgather((density.min(initial=0), density.max(initial=0)))
    return float(-np.min(extremes) / (np.max(extremes) or 1))


def _at_rounding(path: Continuation) -> bool:
    """Return whether the last solve came so close that only rounding can have stopped it."""
    return path.outcome.residual < 1e-8


def _finish(path: Continuation, system: GalerkinSystem, state: np.ndarray) -> None:
    """Balance the head count, and hold the state to the tolerance on its own fields' ranges."""
    outcome, tolerance = path.outcome, path.request.tolerance
    for tries_left in 2, 1, 0:
        if system.forms.closed:
            system.balance(state)
        outcome.residual = system.error(state)
        outcome.converged = outcome.residual <= tolerance
        if outcome.converged or not tries_left or not path.attempt(system, state, tolerance / 2):
            return


def _require_finite(system: GalerkinSystem, state: np.ndarray) -> None:
    """Refuse data that are no numbers at the first guess, from which no iteration could start."""
    forms, game = system.forms, system.forms.game
    for stage in range(1, len(state) - 1):
        residual = forms.residual(STEP, system.load(state, stage)[1])
        if not system.comm.allreduce(not np.isfinite(residual).all()):
            continue
        terms = {"noise": ufl.tr(game.diffusion), "running_cost": game.running_cost}
        for key, term in (terms | {"discount": game.discount, "source": game.source}).items():
            if not np.isfinite(fd.assemble(term * forms.dx)):
                raise InputError(f"is not finite at the first guess; {NOT_FINITE}", key)
        message = f"it or its derivative is not finite at the first guess; {NOT_FINITE}"
        raise InputError(message, "hamiltonian")


def _attracts(system: GalerkinSystem, state: np.ndarray) -> bool:
    """Return whether any cost falls with the density, somewhere in this state."""
    game, m = system.forms.game, system.forms.reader.symbols["m"]
    ends = {
        len(state) // 2: game.running_cost - game.hamiltonian,
        len(state) - 1: game.terminal_cost,
    }
    for stage, cost in ends.items():
        system.load(state, stage)
        if system.forms.reader.depends(cost, "m"):
            falls = ufl.conditional(ufl.diff(cost, m) < 0, 1, 0)
            if fd.assemble(falls * system.forms.dx) > 0:
                return True
    return False


def _advice(path: Continuation, system: GalerkinSystem, first: np.ndarray) -> str:
    """Return the message of a failed solve."""
    outcome, tolerance = path.outcome, path.request.tolerance
    said = (
        f"Newton's method stopped at a residual of {outcome.residual:.1e} after "
        f"{outcome.iterations} iterations, short of the tolerance {tolerance:g}. "
    )
    if path.exhausted:
        said += "Raise max_iterations. "
    elif _at_rounding(path):
        return said + "Rounding may allow no less, so raise the tolerance."
    if _attracts(system, first):
        return said + (
            "The costs fall with the density, so the game may have several equilibria. Solve it "
            "with a weaker attraction or a shorter horizon, and pass that solution as guess."
        )
    return said + (
        "Galerkin's method oscillates where the mesh does not resolve the density, so try a finer "
        "mesh, more steps or more noise. Check too that the Hamiltonian is convex and smooth in p, "
        "and that the costs stay finite where m dips below 0."
    )
