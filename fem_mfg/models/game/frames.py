"""A distributed solution as a series of frames, each on this rank's own nodes and cells."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fem_mfg.discrete.domain import Domain
from fem_mfg.models.game.methods.choice import Solution
from fem_mfg.results.frames import Frame
from fem_mfg.solvers.spacetime import DENSITY, VALUE


def frames(solution: Solution) -> Iterator[dict[str, Frame]]:
    """Yield each population's frame at each time. All ranks must exhaust the iterator."""
    sweeps, forms = solution.sweeps, solution.sweeps.forms
    in_venue_order, widths = _reordering(forms.domain), sweeps.setting.widths
    for time, unknowns in enumerate(solution.at_times):
        flows = [_flows(solution, time, p, in_venue_order) for p in range(len(forms.evaluators))]
        # Efforts are taken between two stages' densities, since an end may lie beyond both.
        (before, after), (early, late) = solution.lagged[time : time + 2], widths[time : time + 2]
        lagged = before + early / (early + late) * (after - before)
        forms.at(sweeps.setting, time, lagged, solution.times[time])
        forms.stage.load(unknowns)
        yield {
            player.name: Frame(
                unknowns[:, p, DENSITY], unknowns[:, p, VALUE], evaluator.evaluate().velocity, *flow
            )
            for p, (player, evaluator, flow) in enumerate(
                zip(forms.game.players, forms.evaluators, flows, strict=True)
            )
        }


def _flows(
    solution: Solution, stage: int, p: int, in_venue_order: Callable[[np.ndarray], np.ndarray]
) -> tuple[Any, ...]:
    """Return a population's flows in one step, in the order of a `Frame`; stage 0 has none."""
    if not stage:
        return ()
    forms, unknowns = solution.sweeps.forms, solution.state[stage]
    evaluator, openings = forms.evaluators[p], forms.game.players[p].openings
    solution.sweeps.select_stage(stage, solution.lagged[stage])
    forms.stage.load(unknowns)
    rate = 0 if openings.outlet is None else evaluator.evaluate().leaving
    leaving = forms.domain.owned_areas * rate * unknowns[:, p, DENSITY]
    entering = forms.domain.owned_areas * evaluator.inflow()
    return in_venue_order(evaluator.flux()), leaving, entering, openings.outflows(leaving)


def _reordering(domain: Domain) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map of fluxes along cells' sides from Firedrake's corner order to the venue's."""
    ends = np.roll(domain.corners, -1, axis=1)
    alike = ends == (domain.corners + 1) % 3
    sides = np.argsort(np.where(alike, domain.corners, ends), axis=1)
    places = sides + 3 * np.arange(len(sides))[:, None]
    signs = np.where(alike, 1.0, -1.0).take(places)
    return lambda flux: signs[: len(flux)] * flux.take(places[: len(flux)])
