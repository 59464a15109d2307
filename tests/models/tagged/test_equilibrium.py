"""No small change of a group's own control lowers its cost, as written here from the paper."""

import numpy as np
import pytest

from fem_mfg.models.tagged.matching import Matching
from fem_mfg.models.tagged.monte_carlo import MonteCarlo

STEPS, PATHS, STEP = 40, 8000, 1 / 40
TIMES = np.linspace(0, 1, STEPS + 1)
SHAPES = [np.ones(STEPS), TIMES[:-1], np.cos(5 * TIMES[:-1])]


def point(x, y):
    return np.array([[x], [y]])


def square(vectors):
    return (vectors**2).sum(axis=-2)


def hazard(x, y):
    return 6 * np.exp(-((x - 6) ** 2 + (y + 1.2) ** 2) / 2)


def tagged_cost(y, u, x, own):
    middles = TIMES[:-1] + STEP / 2
    desired = np.stack([5 * middles, np.sin(6 * middles)], axis=1)[..., None]
    running = (
        4 * square(y - y.mean(axis=-1, keepdims=True))
        - 1.5 * square(y - point(4, 1))
        - square(y - x.mean(axis=-1, keepdims=True))
    ) / 2 + own * hazard(y[:, 0], y[:, 1])
    effort = STEP * (square(u) + 0.7 * square(u - desired)).sum(axis=0) / 2
    return (
        effort + np.trapezoid(running, TIMES, axis=0) + 1.5 * square(y[0] - point(0, -3))
    ).mean()


def ordinary_cost(x, v, y, own):
    running = -1.7 * square(x - y) / 2 + own * hazard(x[:, 0], x[:, 1])
    effort = STEP * 1.5 * square(v).sum(axis=0) / 2
    return (effort + np.trapezoid(running, TIMES, axis=0) + 5 * square(x[-1])).mean()


@pytest.mark.parametrize(("method", "own"), [(Matching, 0), (MonteCarlo, 0), (MonteCarlo, 1)])
def test_no_small_change_of_either_control_lowers_its_own_cost(table, method, own):
    changes = {"time.steps": STEPS, "solver.paths": 2000, "tagged.start_spread": 0}
    if own:
        changes |= {"tagged.running_cost": hazard, "ordinary.running_cost": hazard}
        changes |= {"tagged.target_spread": 0, "solver.degree": 2}
    moments = list(method(table("every term", changes)).simulate(PATHS, 1))
    y, x = np.stack([moment.position for moment in moments], axis=1)
    u, v = np.stack([moment.velocity for moment in moments[:-1]], axis=1)
    brownian = np.array([moment.brownian for moment in moments])
    brownian -= brownian.mean(axis=-1, keepdims=True)

    def require_minimum(cost, position, velocity, other, shift, push):
        size = 0.1
        less, same, more = (
            cost(position + k * size * shift, velocity + k * size * push, other, own)
            for k in (-1, 0, 1)
        )
        assert min(less, more) > same

    for shape in SHAPES:
        ahead = np.append(STEP * np.cumsum(shape[::-1])[::-1], 0)[:, None, None]
        # Each signal is a martingale, so E[∫ shape·signal | now] = signal·∫ shape moves Y.
        for signal in (point(1, 0), point(0, 1), brownian, y[-1] - y[-1].mean(axis=1)[:, None]):
            signal = np.broadcast_to(signal, y.shape)
            if np.abs(signal).max() > 1e-9:
                signal = signal / np.sqrt(square(signal).mean())
                push = shape[:, None, None] * signal[:-1]
                require_minimum(tagged_cost, y, u, x, -ahead * signal, push)
        for signal in (point(1, 0), point(0, 1), *(z - z.mean(-1, keepdims=True) for z in (x, y))):
            signal = np.broadcast_to(signal, x.shape)
            push = shape[:, None, None] * signal[:-1] / np.sqrt(square(signal).mean())
            shift = STEP * np.cumsum([0 * push[0], *push], axis=0)
            require_minimum(ordinary_cost, x, v, y, shift, push)
