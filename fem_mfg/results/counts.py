"""Head counts over time, and the exit times that follow from them, for any model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fem_mfg.errors import log
from fem_mfg.results.arguments import Floats
from fem_mfg.results.arrivals import ToCome
from fem_mfg.text import write_csv

PERCENTAGES = (10, 50, 90, 99)
CLEAR = 0.5
"""A venue counts as clear with fewer people than this in it."""
FLOW_SPAN = 1.0
"""Among unequal steps, flows are averaged over this many seconds, or the longest step if less."""


@dataclass(frozen=True)
class Counts:
    """People counted at each of `times`. Between two times, every count is linear."""

    times: Floats
    people: Floats
    """In the whole venue."""
    entered: Floats
    """Since the start, like `exited` and `lines`."""
    exited: Mapping[str, Floats] = field(default_factory=dict)
    regions: Mapping[str, Floats] = field(default_factory=dict)
    lines: Mapping[str, Floats] = field(default_factory=dict)
    """Net crossings: outward at an exit, elsewhere toward the left of the line."""

    @property
    def left(self) -> Floats:
        """The number of people who have left by any exit, at each time."""
        return sum(self.exited.values(), np.zeros(len(self.times)))

    def flow(self, line: str) -> Floats:
        """Return the flow across a line or exit in people/s, in the step that ends at each time."""
        count = self.lines[line] if line in self.lines else self.exited[line]
        return np.concatenate([[0.0], np.diff(count) / np.diff(self.times)])


def mean_flows(counts: Counts, line: str) -> tuple[Floats, Floats]:
    """Return the middle of each step, and the people a second across a line or exit around then.

    A crowd that starts at an exit leaves it at a rate that grows without bound as the first step
    shrinks, so a short step among longer ones is widened to FLOW_SPAN. Equal steps are not.
    """
    times, flows = counts.times, counts.flow(line)[1:]
    steps, middles = np.diff(times), (times[1:] + times[:-1]) / 2
    span = min(FLOW_SPAN, steps.max())
    short = steps < span * (1 - 1e-6)
    if not short.any():
        return middles, flows
    starts = (middles - span / 2).clip(times[0], times[-1] - span)
    before, after = np.interp([starts, starts + span], times, np.append(0, flows * steps).cumsum())
    return middles, np.where(short, (after - before) / span, flows)


def peak_flow(groups: Iterable[Counts], line: str) -> float:
    """Return the largest of the `mean_flows` across a line in its busier direction, in people/s.

    The flows of several populations add up in each direction, so opposing streams do not cancel.
    """
    flows = np.array([mean_flows(group, line)[1] for group in groups if line in group.lines])
    return float(max((sign * flows).clip(min=0).sum(axis=0).max() for sign in (1, -1))) + 0.0


def add_counts(groups: Iterable[Counts]) -> Counts:
    """Return the sum of the counts of several populations, which have the same times."""
    groups = list(groups)

    def by_name(tables: list[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
        names = dict.fromkeys(name for table in tables for name in table)
        return {n: np.sum([table[n] for table in tables if n in table], axis=0) for n in names}

    return Counts(
        groups[0].times,
        np.sum([group.people for group in groups], axis=0),
        np.sum([group.entered for group in groups], axis=0),
        by_name([group.exited for group in groups]),
        by_name([group.regions for group in groups]),
        by_name([group.lines for group in groups]),
    )


def summarise(*groups: Counts, to_come: float = 0.0) -> dict[str, Any]:
    """Return the head counts and exit times of summary.json, for one population or for several."""
    counts = add_counts(groups) if len(groups) > 1 else groups[0]
    return {
        "people_start": float(counts.people[0]),
        "people_end": float(counts.people[-1]),
        "entered": float(counts.entered[-1]),
        "exited": {name: float(count[-1]) for name, count in counts.exited.items()},
        "regions": {
            name: {
                "people_start": float(count[0]),
                "people_end": float(count[-1]),
                "people_peak": float(count.max()),
            }
            for name, count in counts.regions.items()
        },
        "lines": {
            name: {"count": float(count[-1]), "peak_flow": peak_flow(groups, name)}
            for name, count in counts.lines.items()
        },
    } | exit_times(*groups, to_come=to_come)


def late_arrivals(to_come: ToCome, counts: Mapping[str, Counts]) -> float:
    """Return how many enter after the horizon, of those of these populations that have exits."""
    return sum((sum(to_come[name].values()) for name, one in counts.items() if one.exited), 0.0)


def exit_times(*groups: Counts, to_come: float = 0.0) -> dict[str, Any]:
    """Return when the people of one population or of several leave, and how fast.

    A population without exits is left out, if another has some. `to_come` is the number who enter
    after the last time. They prevent a clearance, but are not among those of whom a percentage
    is taken.
    """
    leavers = [group for group in groups if group.exited] or groups
    counts = add_counts(Counts(one.times, one.people, one.entered, one.exited) for one in leavers)
    times, left = counts.times, counts.left
    everyone = float(counts.people[0] + counts.entered[-1])
    reached = {str(p): _first_time(times, left, everyone * p / 100) for p in PERCENTAGES}
    early, late = reached["10"], reached["90"]
    flow = None
    if early is not None and late is not None and late > early:
        flow = 0.8 * everyone / (late - early)
    mean = None
    if left[-1] > 1e-12 * everyone:
        mean = float(np.diff(left) @ (times[1:] + times[:-1]) / 2 / left[-1])
    return {
        "mean_exit_time": mean,
        "exit_times": reached,
        "clearance_time": clearance_time(counts, to_come),
        "exit_flow": flow,
    }


def _first_time(times: np.ndarray, count: np.ndarray, level: float) -> float | None:
    if level <= 0 or count.max() < level:
        return None
    after = int(np.argmax(count >= level))
    step = slice(max(after - 1, 0), after + 1)
    return float(np.interp(level, count[step], times[step]))


def clearance_time(counts: Counts, to_come: float = 0.0) -> float | None:
    """Return when under half a person is inside or has yet to enter, or None if that is never."""
    if not counts.exited:
        return None
    later = counts.entered[-1] - counts.entered + to_come
    return time_of_clearing(counts.times, counts.people + later)


def time_of_clearing(times: np.ndarray, remaining: np.ndarray) -> float | None:
    """Return when a head count falls below CLEAR for good, or None if the times end first."""
    if remaining[-1] >= CLEAR:
        return None
    occupied = np.flatnonzero(remaining >= CLEAR)
    if not len(occupied):
        return float(times[0])
    step = slice(occupied[-1], occupied[-1] + 2)
    return float(np.interp(-CLEAR, -remaining[step], times[step]))


def warn_unless_clear(population: str, counts: Counts) -> None:
    """Log a warning if people who have an exit are still inside at the horizon."""
    if counts.exited and counts.people[-1] >= CLEAR:
        log.warning(
            f"{counts.people[-1]:.1f} people of '{population}' are still inside when the horizon "
            f"ends at {counts.times[-1]:g} s, so there is no clearance time. "
            "To get one, raise time.horizon."
        )


def warn_of_late_arrivals(counts: Mapping[str, Counts], to_come: ToCome) -> None:
    """Log a warning if only people who enter after the horizon prevent a clearance."""

    def prevented(names: Sequence[str]) -> bool:
        inside = sum(counts[name].people[-1] for name in names)
        return inside < CLEAR <= inside + late_arrivals(to_come, {n: counts[n] for n in names})

    leavers = [name for name, one in counts.items() if one.exited]
    late = [name for name in leavers if prevented([name])]
    if prevented(leavers) and not late:
        late = [name for name in leavers if sum(to_come[name].values()) > 0]
    if late:
        log.warning(
            f"people of {', '.join(map(repr, late))} have yet to enter when the horizon ends at "
            f"{counts[late[0]].times[-1]:g} s, so there is no clearance time. To get one, raise "
            "time.horizon beyond the end of the inflow, or end the inflow sooner."
        )


def write_counts(path: Path, populations: Mapping[str, Counts]) -> None:
    """Write counts.csv: one row for each time and population."""
    total = add_counts(populations.values())
    nobody = np.zeros(len(total.times))
    tables = {}
    for population, counts in populations.items():
        columns = {"people": counts.people, "entered": counts.entered}
        columns |= {f"exited.{n}": counts.exited.get(n, nobody) for n in total.exited}
        columns |= {f"people.{n}": counts.regions[n] for n in total.regions}
        columns |= {f"count.{n}": counts.lines[n] for n in total.lines}
        columns |= {f"flow.{n}": counts.flow(n) for n in total.lines}
        tables[population] = np.column_stack(list(columns.values()))
    rows = (
        [round(float(time), 12), population, *table[index].tolist()]
        for index, time in enumerate(total.times)
        for population, table in tables.items()
    )
    write_csv(path, ["time", "population", *columns], rows)


def save_counts(path: Path, counts: Counts) -> None:
    """Write counts in full precision to a .npz file, for `load_counts`."""
    arrays: dict[str, Any] = {"times": counts.times, "people": counts.people}
    arrays["entered"] = counts.entered
    for kind in ("exited", "regions", "lines"):
        table = getattr(counts, kind)
        arrays[f"{kind}_names"] = np.array(list(table), dtype=str)
        arrays[kind] = np.array(list(table.values()), dtype=float)
    np.savez(path, **arrays)


def load_counts(path: Path) -> Counts:
    """Return the counts in a file that `save_counts` wrote."""
    with np.load(path) as file:
        tables = (
            dict(zip(file[f"{kind}_names"].tolist(), file[kind], strict=True))
            for kind in ("exited", "regions", "lines")
        )
        return Counts(file["times"], file["people"], file["entered"], *tables)
