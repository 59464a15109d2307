"""A distributed solution as frames of each rank's own nodes and cells, one time after another."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fem_mfg.discrete.domain import Domain
from fem_mfg.models.game.methods.choice import Solution
from fem_mfg.results.frames import Frame
from fem_mfg.solvers.spacetime import DENSITY, VALUE


def frames(solution: Solution) -> Iterator[dict[str, Frame]]:
    """Every rank runs this to its end."""
    sweeps, forms = solution.sweeps, solution.sweeps.forms
    in_venue_order, widths = _reordering(forms.domain), sweeps.setting.widths
    for time, still in enumerate(solution.at_times):
        flows = [_flows(solution, time, p, in_venue_order) for p in range(len(forms.gauges))]
        # Efforts are taken between two stages' densities, since an end may lie beyond both.
        (before, after), (early, late) = solution.seen[time : time + 2], widths[time : time + 2]
        seen = before + early / (early + late) * (after - before)
        forms.at(sweeps.setting, time, seen, solution.times[time])
        forms.stage.load(still)
        yield {
            player.name: Frame(
                still[:, p, DENSITY], still[:, p, VALUE], gauge.read().velocity, *flow
            )
            for p, (player, gauge, flow) in enumerate(
                zip(forms.game.players, forms.gauges, flows, strict=True)
            )
        }


def _flows(
    solution: Solution, stage: int, p: int, in_venue_order: Callable[[np.ndarray], np.ndarray]
) -> tuple[Any, ...]:
    """A population's flows in one step, in the order of a `Frame`; the first stage has none."""
    if not stage:
        return ()
    forms, unknowns = solution.sweeps.forms, solution.state[stage]
    gauge, openings = forms.gauges[p], forms.game.players[p].openings
    solution.sweeps.hold(stage, solution.seen[stage])
    forms.stage.load(unknowns)
    rate = 0 if openings.outlet is None else gauge.read().leaving
    leaving = forms.domain.owned_areas * rate * unknowns[:, p, DENSITY]
    entering = forms.domain.owned_areas * gauge.inflow()
    return in_venue_order(gauge.flux()), leaving, entering, openings.outflows(leaving)


def _reordering(domain: Domain) -> Callable[[np.ndarray], np.ndarray]:
    """Firedrake numbers a cell's corners in its own way, and clockwise as often as not."""
    ends = np.roll(domain.corners, -1, axis=1)
    alike = ends == (domain.corners + 1) % 3
    sides = np.argsort(np.where(alike, domain.corners, ends), axis=1)
    places = sides + 3 * np.arange(len(sides))[:, None]
    signs = np.where(alike, 1.0, -1.0).take(places)
    return lambda flux: signs[: len(flux)] * flux.take(places[: len(flux)])
