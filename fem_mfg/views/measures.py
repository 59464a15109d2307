"""A crowd's main figures, the one that suits its scenario, and how designs rank by that one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fem_mfg.results.counts import CLEAR
from fem_mfg.results.result import CrowdResult
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.parameters import Parameters
from fem_mfg.scenario.schedule import Inflow
from fem_mfg.scenario.values import IN_FORCE, setting
from fem_mfg.views.style import listing, number

Figures = Mapping[str, Any]

#: The words and the unit of each main figure.
MAIN = {
    "journey_time": ("Mean journey time", "s"),
    "delay": ("Mean delay", "s"),
    "left_behind": ("Left behind", "people"),
    "mean_stay": ("Mean time to get through", "s"),
    "unfinished": ("Still on their way", "people"),
    "clearance_time": ("Clearance time", "s"),
    "mean_exit_time": ("Mean exit time", "s"),
    "max_density": ("Worst density", "people/m²"),
    "worst_bottleneck": ("Worst bottleneck", ""),
    "criteria_failed": ("Criteria not met", ""),
}
#: Figures that differ by less than this share are called the same.
SAME = 0.01
#: A bottleneck before which fewer person-seconds are lost is not worth naming.
LEAST_LOSS = 0.5
#: Means are not compared without a caution if this share more of everybody has yet to arrive.
_UNFINISHED = 0.02

#: The words and the unit of the summary's keys. Each * stands for a name, which fills the braces.
_KEYS = {
    "total.journeys.mean_time": MAIN["journey_time"],
    "total.journeys.times.*": ("Time within which {}% of journeys end", "s"),
    "total.journeys.delay": MAIN["delay"],
    "total.journeys.wait": ("Mean wait for a train", "s"),
    "total.regions.*.clearance_time": ("Time until {} is clear", "s"),
    "total.regions.*.peak_density": ("Highest mean density in {}", "people/m²"),
    "total.regions.*.people_peak": ("Most in {} at once", "people"),
    "total.regions.*.time_at_level.*": ("Time for which {} is at level {}", "s"),
    "total.clearance_time": MAIN["clearance_time"],
    "total.mean_exit_time": MAIN["mean_exit_time"],
    "total.exit_times.*": ("Time by which {}% have left", "s"),
    "total.max_density": MAIN["max_density"],
    "total.time_above.*": ("Time with a spot above {} people/m²", "s"),
    "total.outside": ("Still waiting to enter at the end", "people"),
    "total.shut_in": ("Shut in", "people"),
    "populations.*.clearance_time": ("Clearance time of {}", "s"),
    "journeys.*.*.mean_time": ("Mean time from {} to {}", "s"),
    "journeys.*.*.times.*": ("Time from {} to {} for {}% of people", "s"),
    "journeys.*.*.delay": ("Mean delay from {} to {}", "s"),
    "journeys.*.*.wait": ("Mean wait for a train from {} to {}", "s"),
    "trains.*.left_behind": ("Left behind by the trains {}", "people"),
    "trains.*.carried_on": ("Carried on by the trains {}", "people"),
    "trains.*.dwell": ("Longest dwell of the trains {}", "s"),
    "trains.*.platform_clearance": ("Longest time to clear the platform after the trains {}", "s"),
    "floors.*.clearance_time": ("Time until the floor {} is clear", "s"),
    "stairs.*.clearance_time": ("Time until the stair {} is clear", "s"),
    "bottlenecks.*.lost": ("Time lost before {}", "person-seconds"),
    "bottlenecks.*.use": ("Share of its capacity that {} carries", ""),
}


def key_in_words(key: str) -> str:
    """Return what a dotted key of the summary means, with its unit, or else the key itself."""
    for pattern, (words, unit) in _KEYS.items():
        if found := re.fullmatch(re.escape(pattern).replace(r"\*", "(.+)"), key):
            return with_unit(words.format(*found.groups()), unit)
    return key


def with_unit(words: str, unit: str) -> str:
    """Return a heading with its unit in brackets, if it has one."""
    return f"{words} ({unit})" if unit else words


def main_figures(result: CrowdResult) -> dict[str, Any]:
    """Return those of `MAIN` that suit a result, and `people`. A time may be None."""
    summary, found = result.summary, {}
    total = summary["total"]
    outside = total.get("outside") or 0.0
    entered = total["people_start"] + total["entered"]
    if journeys := total.get("journeys"):
        found = {"journey_time": journeys["mean_time"], "delay": journeys["delay"]}
        if trains := summary.get("trains"):
            found["left_behind"] = sum(train["left_behind"] for train in trains.values())
    elif total["exited"] and total["entered"] >= CLEAR:
        # Where people keep coming, the clearance time only says when they stop.
        found["mean_stay"] = _mean_stay(result)
    if found:
        leavers = [one for one in summary["populations"].values() if one["exited"]]
        found["unfinished"] = sum(one["people_end"] for one in leavers) + outside
    elif total["exited"]:
        found = {key: total[key] for key in ("clearance_time", "mean_exit_time")}
    if not journeys and total["clearance_time"] is not None:
        found["clearance_time"] = total["clearance_time"]
    found["max_density"] = total["max_density"]
    if "bottlenecks" in summary:
        places = [name for name, one in summary["bottlenecks"].items() if one["lost"] >= LEAST_LOSS]
        found["worst_bottleneck"] = next(iter(places), None)
    if criteria := summary.get("criteria"):
        found["criteria_failed"] = sum(not one["met"] for one in criteria.values())
    return found | {"people": entered + outside}


def _mean_stay(result: CrowdResult) -> float:
    """Return the mean seconds that those with an exit spend inside, or waiting to enter.

    By Little's law, that is the mean time from coming to leaving, if nobody is left at the end.
    """
    seconds = people = 0.0
    for name in result.populations:
        if (counts := result.counts(name)).exited:
            come = counts.people[0] + np.maximum(counts.entered, _cumulative_inflow(result, name))
            seconds += float(np.trapezoid(come - counts.left, counts.times))
            people += float(come[-1])
    return seconds / people if people else 0.0


def _cumulative_inflow(result: CrowdResult, population: str) -> np.ndarray:
    """Return those whom the inflows have brought by each time, where some may wait outside.

    A summary cannot hold a rate that was a Python function, which therefore counts for nobody.
    """
    scenario, come = result.summary["scenario"], np.zeros(len(result.times))
    if "outside" not in result.summary["total"]:
        return come
    with setting(IN_FORCE, Parameters(scenario.get("parameters") or {})):
        for place, rate in scenario["populations"][population]["inflow"].items():
            if not str(rate).startswith("<"):
                come += Inflow(Expression(str(rate)), result.times[-1], place).by(result.times)
    return come


def shared_measure(designs: Iterable[Figures]) -> str | None:
    """Return the key of `MAIN` by which some designs are ranked, or None if they share none."""
    designs = list(designs)
    for key in ("journey_time", "mean_stay", "clearance_time"):
        if any(key in figures for figures in designs):
            return key if all(key in figures for figures in designs) else None
    return None


def ranked(designs: Mapping[str, Figures]) -> list[str]:
    """Return the designs' names, the best first. Those that lack the measure come last."""
    key = shared_measure(designs.values()) or ""
    values = {name: figures.get(key) for name, figures in designs.items()}
    return sorted(values, key=lambda name: (values[name] is None, values[name] or 0))


def same(values: Sequence[float]) -> bool:
    """Return whether some figures differ by at most the fraction SAME."""
    return max(values) - min(values) <= SAME * max(map(abs, values))


def headline(designs: Mapping[str, Figures]) -> str:
    """Return a sentence or two that rank several designs by the measure that suits them."""
    if not (key := shared_measure(designs.values())):
        return ""
    values = {name: designs[name][key] for name in ranked(designs)}
    known = {name: value for name, value in values.items() if value is not None}
    rest = [name for name in values if name not in known]
    if key == "clearance_time":
        return _by_clearance(known, rest)
    words, ending = MAIN[key][0].lower(), f" Nobody arrives in {listing(rest)}." * bool(rest)
    if len(known) < 2:
        return ending.strip()
    best, *others = known
    if rivals := [name for name in others if serves_more(designs[name], designs[best])]:
        rival = min(rivals, key=lambda name: designs[name]["unfinished"])
        waiting = [f"{designs[name]['unfinished']:,.0f}" for name in (best, rival)]
        return (
            f"The {words} cannot rank these designs. It is {_each(known)}, but {best} ends with "
            f"{waiting[0]} people still on their way, and {rival} with {waiting[1]}.{ending}"
        )
    if same(list(known.values())):
        return f"The {words} is {number(known[best], 's')} in {listing(known)}, to 1%.{ending}"
    if len(known) == 2:
        slow = known[others[0]]
        return (
            f"The {words} is {number(known[best], 's')} in {best}, against {number(slow, 's')} in "
            f"{others[0]} ({1 - known[best] / slow:.0%} less).{ending}"
        )
    first, behind = _leaders(known)
    return (
        f"The {words} is shortest in {listing(first)}, at {number(known[best], 's')}. "
        f"It is {_each(behind)}.{ending}"
    )


def serves_more(one: Figures, other: Figures) -> bool:
    """Return whether a clearly greater share of everybody has arrived in one than in the other.

    The other's mean then leaves out more of the longest waits, and flatters it.
    """
    if "unfinished" not in one or "unfinished" not in other:
        return False
    own, theirs = (each["unfinished"] / (each["people"] or 1) for each in (one, other))
    return theirs - own > _UNFINISHED


def _by_clearance(times: Mapping[str, float], rest: Sequence[str]) -> str:
    if not times:
        return f"{'Neither' if len(rest) == 2 else 'None'} clears within its horizon."
    if len(times) == 1:
        return f"Only {listing(times)} clears within its horizon."
    verb = "does" if len(rest) == 1 else "do"
    ending = f" {listing(rest)} {verb} not clear within the horizon." if rest else ""
    first, behind = _leaders(times)
    quick = times[first[0]]
    if not behind:
        whose = listing(first) if rest else "Both" if len(first) == 2 else "All"
        return f"{whose} clear in the same time, to within 1%.{ending}"
    if len(times) == 2:
        ((name, slow),) = behind.items()
        saved = f"{number(slow - quick, 's')} sooner than {name} ({1 - quick / slow:.0%} less time)"
        return f"{first[0]} clears {saved}.{ending}"
    lead = f"{listing(first)} clear{'s' * (len(first) == 1)} first, in {number(quick, 's')}."
    return f"{lead} It takes {_each(behind)}.{ending}"


def _leaders(values: Mapping[str, float]) -> tuple[list[str], dict[str, float]]:
    """Return the names whose values are the same as the least, and the others with theirs."""
    first = [name for name, value in values.items() if same([value, min(values.values())])]
    return first, {name: value for name, value in values.items() if name not in first}


def _each(seconds: Mapping[str, float]) -> str:
    return listing(f"{number(value, 's')} in {name}" for name, value in seconds.items())


def columns(designs: Iterable[Figures]) -> dict[str, str]:
    """Return the heading of each main figure that any of some designs has."""
    keys = {key for figures in designs for key in figures}
    return {key: with_unit(*words) for key, words in MAIN.items() if key in keys}


def cell(figures: Figures, key: str) -> str:
    """Return a main figure as it stands in a table."""
    value = figures.get(key)
    if key in figures and value is None and key in ("clearance_time", "worst_bottleneck"):
        return "not cleared" if key == "clearance_time" else "none"
    if isinstance(value, str):
        return value
    return number(value if value is None else round(value, 0 if MAIN[key][1] == "people" else 2))
