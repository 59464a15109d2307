"""Check the keys of `[criteria]` against the numbers that a summary will have."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations, product

from fem_mfg.errors import InputError
from fem_mfg.scenario.journeys import pairs
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.unchecked import UncheckedScenario

# The summary's numbers. A word in capitals stands for a name, and ANY for one that is known only
# after the solve.
_OF_A_CROWD = """clearance_time mean_exit_time exit_flow exit_times.PERCENT people_start people_end
    entered exited.EXIT regions.REGION.HEADS lines.LINE.count lines.LINE.peak_flow min_density
    max_density peak_time time_above.DENSITY cost"""
_IN_TIME = """total.CROWD populations.POPULATION.CROWD populations.POPULATION.noise
    total.level_of_service.FACILITY.LEVEL total.regions.REGION.clearance_time
    total.regions.REGION.peak_density total.regions.REGION.time_at_level.LEVEL time.horizon
    time.steps"""
_OF_AN_EVACUATION = """total.shut_in total.outside populations.POPULATION.shut_in
    populations.POPULATION.outside populations.POPULATION.jam_density bottlenecks.ANY.BOTTLENECK
    floors.FLOOR.PART stairs.STAIR.PART stairs.STAIR.count stairs.STAIR.peak_flow
    trains.TRAIN.CALL trains.TRAIN.calls.ANY.CALL trains.TRAIN.calls.ANY.arrival
    journeys.JOURNEY.TRIP"""
_PLACEHOLDERS = {
    "CROWD": _OF_A_CROWD,
    "PERCENT": "10 50 90 99",
    "HEADS": "people_start people_end people_peak",
    "DENSITY": "2 4 6",
    "FACILITY": "walkway stairs queue",
    "LEVEL": "A B C D E F",
    "BOTTLENECK": "rank lost people flow capacity use",
    "PART": "HEADS clearance_time max_density peak_time",
    "CALL": "alighted boarded left_behind carried_on dwell platform_clearance",
    "TRIP": "people arrived mean_time times.50 times.90 delay wait",
}


def check_criteria(
    scenario: UncheckedScenario, places: Mapping[str, Collection[str]] | None = None
) -> None:
    """Refuse a criterion whose key the summary will not have.

    `places` has the venue's names under REGION, LINE, FLOOR and STAIR. Until it is meshed, any
    name of a place is let through.
    """
    populations = scenario.populations
    names: dict[str, Collection[str]] = {"POPULATION": populations, "TRAIN": scenario.trains}
    journeys = [
        f"{a}.{b}" for population in populations.values() for a, b, _ in pairs(population.journeys)
    ]
    if places is not None:
        exits = {name for population in populations.values() for name in population.exits}
        names |= {**places, "EXIT": exits, "JOURNEY": journeys}
    patterns = ["solver.ANY", "mesh.ANY"]
    patterns += ["planner.ANY"] * scenario.solver.planner
    patterns += ["intruder.ANY"] * bool(scenario.intruder)
    if scenario.steady or scenario.permanent:
        patterns += ["total.ANY", "populations.POPULATION.ANY"]
    else:
        patterns += _IN_TIME.split() + _OF_AN_EVACUATION.split() * scenario.least_time
        patterns += ["total.journeys.TRIP"] * bool(journeys)
        patterns += ["populations.POPULATION.ANY"] * bool(scenario.intruder)
    for key in scenario.criteria or ():
        parts = key.split(".")
        spans = [".".join(parts[a:b]) for a, b in combinations(range(len(parts) + 1), 2)]
        # Only the names that the key holds can match it, and a large venue has thousands.
        held = {word: [one for one in spans if one in own] for word, own in names.items()}
        if not any(key in _expand(pattern, held, spans) for pattern in patterns):
            near = {word: _nearest(spans, own) for word, own in names.items()}
            inner = spans[len(parts) :]  # no name comes first in a key
            closed = [pattern for pattern in patterns if not pattern.endswith("ANY")]
            keys = [one for pattern in closed for one in _expand(pattern, near, inner)]
            raise InputError(no_such_figure(key, keys), join_key(["criteria", key]))


def no_such_figure(key: str, keys: Collection[str]) -> str:
    """Return the message for a key that is not among a summary's numbers, with the nearest."""
    folded = {one.casefold(): one for one in keys}
    wanted = key.casefold()
    longer = [one for one in folded if f".{wanted}." in f".{one}."]
    for one in sorted(longer, key=len)[:1] or difflib.get_close_matches(
        wanted, folded, n=1, cutoff=0.5
    ):
        return f"is no number in the summary; did you mean {folded[one]!r}?"
    return "is no number in the summary; name one, such as 'total.max_density'"


def _nearest(spans: list[str], names: Collection[str]) -> list[str]:
    folded = {name.casefold(): name for name in names}
    close = (difflib.get_close_matches(span.casefold(), folded, n=2) for span in spans)
    return [*(folded[one] for some in close for one in some), *list(names)[:5]]


def _expand(pattern: str, names: Mapping[str, Collection[str]], spans: list[str]) -> list[str]:
    """Return the keys that match a pattern, with `spans` for any placeholder not in `names`."""

    def choices(word: str) -> Iterable[str]:
        if word in _PLACEHOLDERS:
            return [
                key for one in _PLACEHOLDERS[word].split() for key in _expand(one, names, spans)
            ]
        return names.get(word, spans) if word.isupper() and len(word) > 1 else [word]

    return [".".join(parts) for parts in product(*map(choices, pattern.split(".")))]
