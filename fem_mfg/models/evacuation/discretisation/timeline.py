"""Time in macro steps, within each of which the doors, the inflows and the plans stay fixed."""

import math
from bisect import bisect_right

import numpy as np

from fem_mfg.models.evacuation.discretisation.openings import Shut
from fem_mfg.models.evacuation.discretisation.streams import find_streams
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.reaction import by_region, sudden_times

#: Pairs of a time and the length of macro steps until then, in seconds. The plans and the mean
#: crowd are kept once a macro step, so longer ones save memory in a long evacuation.
LENGTHS = ((60.0, 0.5), (1200.0, 1.0), (math.inf, 2.0))
#: The most times at which people set off together that get macro steps of their own. If there are
#: more, each group sets off over the macro step in which its time falls.
_MOST_STARTS = 64
#: Seconds. With no horizon, the venue must clear within this time.
LONGEST = 6 * 3600.0
#: The seconds between stored times, of which the first is taken that needs few enough of them.
_INTERVALS = (0.5, 1.0, 2.0, 4.0, 10.0, 20.0, 60.0, 120.0)
#: The most stored times until the venue is clear, and until a horizon that lies far beyond that.
_FEW, _MANY = 200, 600
#: Seconds. Changes that are nearer in time than this happen together.
_INSTANT = 1e-6


class Timeline:
    """Macro step k runs from `time_nodes[k]` to `time_nodes[k + 1]`, and has no sudden change.

    The time nodes run to the scenario's `horizon`, or to LONGEST if it gives none.
    """

    def __init__(self, scenario: Scenario):
        self.horizon = scenario.time.horizon if scenario.time else None
        self._stored_steps = scenario.time.steps if scenario.time else None
        end = self.horizon or LONGEST
        self.streams = list(find_streams(scenario, self.horizon))
        doors = scenario.doors
        moves = sorted(
            {t for door in doors.values() for span in door.open for t in span if 0 < t < math.inf}
        )
        #: The times at which doors move, and the doors that are shut before, between and after.
        self.moves = moves
        self.states: list[Shut] = [
            frozenset(n for n, door in doors.items() if not any(a <= t < b for a, b in door.open))
            for t in (0.0, *moves)
        ]
        sudden = [*moves, *(t for one in self.streams for t in one.inflow.jumps[:2000])]
        for train in scenario.trains.values():
            sudden += [t + lag for t in train.arrivals(end) for lag in (0, *train.dwell)]
        stairs = (scenario.venue.stairs or {}).values()
        #: The times at which escalators stop.
        self.stops = sorted({stair.stops_at for stair in stairs if stair.stops_at})
        sudden += self.stops
        tables = (
            by_region(population.reaction_time) for population in scenario.populations.values()
        )
        starts = {t for table in tables for delay in table.values() for t in sudden_times(delay)}
        if len(starts) <= _MOST_STARTS:
            sudden += [t + lag for t in starts if t for lag in (0, 0.01)]
        self.time_nodes = _time_nodes(np.array(sudden), end)
        self.lengths = np.diff(self.time_nodes)

    def phase(self, step: int) -> int:
        """Return the index in `states` of the doors that are shut during a macro step."""
        return bisect_right(self.moves, self.middle(step))

    def shut(self, step: int) -> Shut:
        """Return the doors that are shut during a macro step."""
        return self.states[self.phase(step)]

    def stored(self, last: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the stored times, in seconds and as fractional indices of time nodes.

        The crowd does not change after the time node `last`.
        """
        end = float(self.time_nodes[last])
        needed = max(end / _FEW, (self.horizon or 0) / _MANY)
        interval = next((seconds for seconds in _INTERVALS if seconds >= needed), needed)
        horizon = self.horizon or interval * math.ceil(end / interval)
        times = np.linspace(
            0, horizon, (self._stored_steps or math.ceil(horizon / interval - 1e-9)) + 1
        )
        return times, np.interp(times, self.time_nodes[: last + 1], np.arange(last + 1)).round(9)

    def middle(self, step: int) -> float:
        """Return the time in the middle of a macro step, in seconds."""
        return float(self.time_nodes[step] + self.lengths[step] / 2)


def _time_nodes(sudden: np.ndarray, end: float) -> np.ndarray:
    regular, start = [], 0.0
    for until, length in LENGTHS:
        # A horizon of days is mostly empty, and is never walked through to its end.
        regular.append(
            np.arange(start, min(until, end), max(length, (until == math.inf) * end / 1e5))
        )
        start = until
    time_nodes = np.unique(np.concatenate([*regular, sudden]).round(9))
    time_nodes = time_nodes[(time_nodes < end - _INSTANT) | (time_nodes == 0)]
    return np.append(time_nodes[np.diff(time_nodes, prepend=-1) > _INSTANT], end)
