"""What kind of game this is: whether it has an energy, and whether it is convex."""

import numpy as np

from fem_mfg.solvers.readings import Reading
from fem_mfg.solvers.sweeps import Sweeps
from fem_mfg.solvers.system import DENSITY, VALUE


def _probe(sweeps: Sweeps, step: int, unknowns: np.ndarray) -> tuple[list[Reading], np.ndarray]:
    """The readings, and the derivatives of μ, c and c_T, by node, population p and density q."""

    def read(densities: np.ndarray) -> list[Reading]:
        sweeps.hold(step, densities)
        return [gauge.read(unknowns[:, p, VALUE]) for p, gauge in enumerate(sweeps.gauges)]

    def costs(densities: np.ndarray) -> np.ndarray:
        return np.array([(r.effort, r.running_cost, r.terminal_cost) for r in read(densities)])

    densities = unknowns[..., DENSITY]
    nudges = 1e-4 * densities + 1e-7
    slopes = [
        (costs(densities + nudges * unit) - costs(densities - nudges * unit)) / (2 * nudges[:, q])
        for q, unit in enumerate(np.eye(densities.shape[1]))
    ]
    return read(densities), np.transpose(slopes, (2, 3, 1, 0))


def _some_steps(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, 5).round().astype(int))


def why_no_energy(sweeps: Sweeps) -> str | None:
    """Why the equilibrium is not the minimum of a joint energy; None if it is."""
    if len({crowd.discount for crowd in sweeps.game.crowds}) > 1:
        return "the populations discount at different rates"
    unknowns = np.zeros((*sweeps.initial.shape, 2))
    congested = lopsided = False
    for level, step in enumerate(_some_steps(sweeps.game.steps)):
        # Unlike densities from thin to dense, so that no symmetry holds by chance.
        unknowns[..., DENSITY] = 0.1 * 3**level * (1 + np.arange(unknowns.shape[1]) / 3)
        readings, slopes = _probe(sweeps, step, unknowns)
        congested |= bool(np.any(slopes[0] != 0))
        rounding = 1e-8 * max(np.abs([r.running_cost, r.terminal_cost]).max() for r in readings)
        twist = np.abs(slopes[1:] - slopes[1:].swapaxes(2, 3))
        lopsided |= bool(np.any(twist > 1e-5 * np.abs(slopes[1:]) + rounding))
    if sweeps.comm.allreduce(int(congested)):
        return "the effort depends on density"
    if sweeps.comm.allreduce(int(lopsided)):
        return "one population minds another more than that one minds it"
    return None


def is_convex(sweeps: Sweeps, state: np.ndarray) -> bool:
    """Whether Lasry and Lions's condition for uniqueness holds at some times of this state.

    With congestion it reads: ∂c_p/∂m_q + |v_p|²/2 ∂μ_p/∂m_q − Σ_k m_k |v_k|²/(4μ_k) ∂μ_k/∂m_p
    ∂μ_k/∂m_q is positive semi-definite, as is ∂c_T,p/∂m_q.
    """
    convex = True
    for step in _some_steps(len(state)):
        unknowns = state[step].copy()
        unknowns[..., DENSITY] += 1e-3  # clear of 0, where a difference would reach below it
        readings, (effort, running, terminal) = _probe(sweeps, step, unknowns)
        pace = np.column_stack([(r.velocity**2).sum(axis=1) for r in readings])
        strain = unknowns[..., DENSITY] * pace / np.column_stack([4 * r.effort for r in readings])
        running += pace[..., None] / 2 * effort
        running -= np.einsum("nk,nkp,nkq->npq", strain, effort, effort)
        rounding = 1e-7 * max(np.abs([r.running_cost, r.terminal_cost]).max() for r in readings)
        for matrix in (running, terminal) if step == len(state) - 1 else (running,):
            spectrum = np.linalg.eigvalsh(np.nan_to_num(matrix + matrix.swapaxes(1, 2)))
            convex &= bool(np.all(spectrum[:, 0] >= -1e-4 * spectrum[:, -1] - rounding))
    return not sweeps.comm.allreduce(int(not convex))


def has_negative_cost(sweeps: Sweeps, state: np.ndarray) -> bool:
    """Whether a running or terminal cost is below zero anywhere, at the state's densities."""
    lowest = 0.0
    for step, unknowns in enumerate(state):
        sweeps.hold(step, unknowns[..., DENSITY])
        for p, gauge in enumerate(sweeps.gauges):
            reading = gauge.read(unknowns[:, p, VALUE])
            lowest = min(lowest, reading.running_cost.min(initial=0))
            if step == len(state) - 1:
                lowest = min(lowest, reading.terminal_cost.min(initial=0))
    return bool(sweeps.comm.allreduce(int(lowest < -1e-12)))
