"""The limited backward difference formula, on one node."""

import numpy as np
import pytest
from scipy.optimize import brentq

from fem_mfg.discrete.bdf import DEPTH, Reconstruction, TimeGrid


def scheme(grid, direction=1, relative=0.1):
    return Reconstruction(grid, direction, np.ones((grid.steps + 2, 1)), 1e-6, relative)


def decayed(grid, rate):
    """The ends of all stages, for x′ = −rate(t)·x from 1."""
    forward, series, ends = scheme(grid), np.ones((grid.steps + 2, 1, 1)), [1.0]
    for stage, (width, time) in enumerate(zip(grid.widths, grid.middles, strict=True)):

        def residual(x, stage=stage, width=width, time=time):
            series[stage] = x
            return forward.end(series, stage).item() - ends[-1] + width * rate(time) * x

        residual(brentq(residual, 0, 2, xtol=1e-300))
        ends.append(forward.end(series, stage).item())
    return np.array(ends[1:])


def test_it_is_second_order_on_graded_steps():
    grids = [TimeGrid(np.linspace(0, 1, steps + 1) ** 1.5) for steps in (40, 80, 160)]
    errors = [decayed(grid, lambda t: 1 + t)[-1] - np.exp(-1.5) for grid in grids]
    assert -np.diff(np.log2(np.abs(errors))) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("rate", [3, 30, 1e4])
def test_a_decay_too_fast_for_the_steps_neither_rings_nor_turns_negative(rate):
    ends = decayed(TimeGrid.equal(8, 8), lambda t: rate)[:-1]
    assert np.all(ends > 0) and np.all(np.diff(ends) < 0)


@pytest.mark.parametrize(("direction", "relative"), [(1, 0.1), (-1, 0.0)])
def test_the_slopes_are_the_derivatives(direction, relative):
    random = np.random.default_rng(0)
    grid = TimeGrid(np.append(0, random.uniform(0.5, 1, 6).cumsum()))
    series, way = random.lognormal(size=(2, 8, 200, 1))
    end, slopes = scheme(grid, direction, relative).end, np.empty((DEPTH, 200, 1))
    for stage in range(8):
        end(series, stage, slopes)
        change = sum(slopes[k] * way[(stage - direction * k) % 8] for k in range(DEPTH))
        more, less = (end(series + size * way, stage) for size in (1e-7, -1e-7))
        assert (more - less) / 2e-7 == pytest.approx(change, abs=1e-5)


def test_a_grid_has_its_events_and_at_least_the_steps_that_are_counted():
    grid = TimeGrid.counting(np.array([0, 1, 3.0]), np.array([0, 10, 14.0]), np.array([0.25, 2.9]))
    assert {0, 0.25, 2.9, 3} <= set(grid.times)
    steps = np.diff(grid.times)
    assert steps[grid.times[1:] <= 1].max() <= 0.1 and steps.max() <= 0.5
    assert grid.steps <= 14 + 2
