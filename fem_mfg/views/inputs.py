"""The report's table of inputs, in words, with the values that the product chose."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from fem_mfg.scenario.distributions import KINDS, is_distribution
from fem_mfg.scenario.presets import PRESETS
from fem_mfg.scenario.stairs import CAPACITY_FACTORS, SPEED_FACTORS
from fem_mfg.views.measures import key_in_words
from fem_mfg.views.page import LONG, Marked, Page
from fem_mfg.views.style import number, shortened

Key = tuple[str, ...]

#: What each key means. A * stands for one name, which fills the braces in turn.
WORDS = {
    "model": "The model",
    "parameters *": "The parameter {}",
    "venue file": "The venue's file",
    "venue level": "The storey that is taken from the file",
    "venue unit": "The unit of the venue's file",
    "venue layers *": "The drawing's layers for {}",
    "venue builtin": "The built-in venue",
    "venue bounds": "The corners of the floor (m)",
    "venue doors": "Doors",
    "venue doors *": "Where the door {} is (m)",
    "venue door_width": "Width of a door (m)",
    "venue plan": "The floor's outline",
    "venue size": "Length of the mesh's edges (m)",
    "venue regions *": "The region {}",
    "venue lines *": "The line {}",
    "venue floors * plan": "The outline of the floor {}",
    "venue floors * file": "The file of the floor {}",
    "venue floors * level": "The storey of its file that is the floor {}",
    "venue floors * size": "Length of the mesh's edges on the floor {} (m)",
    "venue floors * elevation": "Elevation of the floor {} (m)",
    "venue floors * regions *": "On the floor {}, the region {}",
    "venue floors * lines *": "On the floor {}, the line {}",
    "venue stairs * joins": "The lines that the stair {} joins",
    "venue stairs * length": "Length of the stair {} in plan (m)",
    "venue stairs * speed_factor *": "Speed on the stair {}, going {}, over the level's",
    "venue stairs * capacity_factor *": "Capacity of the stair {}, going {}, over the level's",
    "venue stairs * belt_speed": "Speed of the escalator {} (m/s)",
    "venue stairs * capacity": "Capacity of the escalator {} (people/s)",
    "venue stairs * stops_at": "When the escalator {} stops (s)",
    "venue stairs * stopped": "The escalator {} stands, and is walked both ways",
    "trains * doors": "Trains {}: doors",
    "trains * platform": "Trains {}: the platform where people wait",
    "trains * first": "Trains {}: first arrival (s)",
    "trains * headway": "Trains {}: time from one arrival to the next (s)",
    "trains * dwell": "Trains {}: dwell (s)",
    "trains * room": "Trains {}: most people who may board one",
    "time horizon": "The time that is followed (s)",
    "time steps": "Time steps",
    "time steady": "A steady state",
    "populations * preset": "{}: preset",
    "populations * people *": "{}: people who start in {}",
    "populations * initial_density": "{}: density at the start (people/m²)",
    "populations * bulk_density": "{}: density far from the intruder (people/m²)",
    "populations * inflow *": "{}: people a second who enter at {}",
    "populations * source": "{}: people/m² who appear in a second",
    "populations * drift": "{}: drift (m/s)",
    "populations * drift *": "{}: drift in {} (m/s)",
    "populations * final_density": "{}: density at the horizon (people/m²)",
    "populations * journeys": "{}: file of journeys",
    "populations * journeys * *": "{}: people an hour from {} to {}",
    "populations * exits": "{}: exits",
    "populations * walking_speed": "{}: walking speed when alone (m/s)",
    "populations * capacity": "{}: most flow on a metre of width (people/s)",
    "populations * door_capacity": "{}: most flow on a metre of door (people/s)",
    "populations * critical_density": "{}: density at which the flow begins to fall (people/m²)",
    "populations * jam_density": "{}: density of a jam (people/m²)",
    "populations * reaction_time": "{}: time before setting off (s)",
    "populations * foresight": "{}: foresee the queues",
    "populations * knows": "{}: share who know each way",
    "populations * knows *": "{}: share who would use {}",
    "populations * exit_cost *": "{}: cost of leaving by {}",
    "populations * noise": "{}: straying from the way (m/√s)",
    "populations * effort": "{}: price of speed",
    "populations * hamiltonian": "{}: Hamiltonian",
    "populations * discount": "{}: discount on later costs (1/s)",
    "populations * running_cost": "{}: further cost of a second",
    "populations * aversion": "{}: cost of a second for each person/m²",
    "populations * terminal_cost": "{}: cost at the horizon",
    "populations * healing_length": "{}: healing length (m)",
    "populations * sound_speed": "{}: sound speed (m/s)",
    "doors * open": "When the door {} is open (s)",
    "doors * capacity": "Most flow through the door {} (people/s)",
    "doors * one_way": "The door {} is one-way",
    "doors * discovered_within": "Distance from which people see that the door {} is shut (m)",
    "intruder velocity": "The intruder's velocity (m/s)",
    "intruder radius": "The intruder's radius (m)",
    "intruder start": "Where the intruder starts (m)",
    "solver max_rounds": "Most rounds of the solver",
    "solver method": "The solver's method",
    "solver gap": "Share of their cost that people may still be able to save",
    "solver accuracy": "Error that is allowed in the density, over its peak",
    "solver seed": "Seed of random numbers",
    "output every": "Steps for each one in the ParaView series",
    "output title": "Title",
    "output author": "Author",
}
_WKT = re.compile(r"\s*(MULTI)?(POLYGON|LINESTRING)", re.IGNORECASE)
#: Keys of a game that say nothing in an evacuation while they have these values.
_NEUTRAL_VALUES = {"effort": 1, "discount": 0, "running_cost": 0}
_PATTERNS = [(tuple(pattern.split()), words) for pattern, words in WORDS.items()]


def add_inputs(page: Page, summaries: Sequence[Mapping[str, Any]], titles: Sequence[str]) -> None:
    """Add the inputs in which some results differ, and then those that they have in common."""
    page.heading("Inputs")
    inputs = [dict(_flatten(_with_choices(summary))) for summary in summaries]
    keys = dict.fromkeys(key for table in inputs for key in table)
    differing = [key for key in keys if len({table.get(key) for table in inputs}) > 1]
    page.text("Units are metres, seconds and people. The full scenario is in summary.json.")
    _add_table(page, ["Where they differ", *titles], differing, inputs)
    common = [key for key in keys if key not in differing]
    _add_table(page, ["In common" if len(titles) > 1 else "Input", "Value"], common, inputs[:1])


def _add_table(
    page: Page, header: list[str], keys: list[Key], inputs: Sequence[Mapping[Key, str]]
) -> None:
    """Add a table of some inputs, with long lists of shapes, venue keys or journeys folded away."""

    def rows(some: list[Key]) -> Iterator[list[str | Marked]]:
        for key in some:
            values = (shortened(table.get(key, "–"), 240) for table in inputs)
            yield [_in_words(key), *values, Marked(".".join(key), "key")]

    def is_shape(key: Key) -> bool:
        return key[0] == "venue" and any(_WKT.match(table.get(key, "")) for table in inputs)

    shapes = list(filter(is_shape, keys))
    venue = [key for key in keys if key[0] == "venue" and key[1] != "size" and not is_shape(key)]
    journeys = [key for key in keys if key[:3:2] == ("populations", "journeys")]
    groups = ("shapes", shapes, 3), ("keys of the venue", venue, LONG), ("journeys", journeys, LONG)
    folded = {what: some for what, some, most in groups if len(some) > most}
    hidden = {key for some in folded.values() for key in some}
    page.table([*header, "Key"], rows([key for key in keys if key not in hidden]), figures=False)
    whose = "" if header[0] == "Input" else f", {header[0].lower()}"
    for what, some in folded.items():
        page.table([*header, "Key"], rows(some), figures=False, behind=f"{len(some)} {what}{whose}")


def _in_words(key: Key) -> str:
    """Return what a key means. A part beyond its pattern is the region of a field."""
    if key[0] == "criteria":
        return f"Greatest allowed: {key_in_words('.'.join(key[1:]))}"
    for pattern, words in sorted(_PATTERNS, key=lambda pair: -len(pair[0])):
        if len(key) >= len(pattern) and all(map(fnmatchcase, key, pattern)):
            names = [name for name, part in zip(key, pattern, strict=False) if part == "*"]
            places = (n if n == "elsewhere" else f"in {n}" for n in key[len(pattern) :])
            return ", ".join([words.format(*names), *places])
    return ": ".join(key[-2:]).replace("_", " ")


def _flatten(table: Mapping[str, Any], path: Key = ()) -> Iterator[tuple[Key, str]]:
    for name, value in table.items():
        if isinstance(value, Mapping) and not is_distribution(value):
            yield from _flatten(value, (*path, name))
        elif value is not None and value != [] and (value is not False or name == "foresight"):
            yield (*path, name), _value(name, value)


def _value(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        # A report is handed on, so it names files without the folders of its author's machine.
        return Path(value).name if name == "file" else value
    if isinstance(value, Mapping):
        (kind,) = value.keys() & KINDS
        names = KINDS[kind][0].split(", ")
        words = [f"{n} {v:g}" for n, v in zip(names, value[kind], strict=True)]
        words += [f"{n} {value[key]:g}" for key, n in _BOUNDS.items() if value.get(key)]
        return f"{kind}: {', '.join(words)}"
    if name == "dwell" and isinstance(value, list):
        return " to ".join(f"{seconds:g}" for seconds in dict.fromkeys(value))
    if name == "open":
        spans = (f"from {a:g}" + f" until {float(b):g}" * (b != "inf") for a, b in value)
        return "always" if value == [[0, "inf"]] else ", ".join(spans)
    if isinstance(value, list) and not any(isinstance(item, list | dict) for item in value):
        return ", ".join(_value("", item) for item in value)
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


_BOUNDS = {"plus": "plus", "most": "at most"}


def _with_choices(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the scenario, with what the product or a preset chose for the keys left out."""
    scenario = deepcopy(summary["scenario"])
    evacuation = "gap" in summary.get("solver", {})
    for door in scenario.get("doors", {}).values():
        door["open"] = door["open"] or "never"
    for name, keys in scenario.get("populations", {}).items():
        found = summary["populations"][name]
        for key, value in PRESETS.get(keys.get("preset"), {}).items():
            if keys.get(key) == value:
                keys[key] = f"{value:g} (as in the preset)"
        chosen = {"jam_density": found.get("jam_density")}
        chosen |= {} if "healing_length" in keys else {"noise": found.get("noise")}
        if evacuation and keys.get("exits"):
            chosen |= {"door_capacity": "that of any width", "reaction_time": "0", "knows": "all"}
        _choose(keys, chosen)
        keys |= {
            key: None
            for key, idle in _NEUTRAL_VALUES.items()
            if evacuation and keys.get(key) == idle
        }
        if keys.get("journeys"):
            keys.pop("exits", None)  # which were not given, but follow from the journeys
    for train in scenario.get("trains", {}).values():
        train.setdefault("room", "no limit")
    if evacuation:
        _choose(scenario.setdefault("time", {}), {"horizon": summary["time"]["horizon"]})
        _choose(scenario["venue"], {"size": f"graded, with {summary['mesh']['nodes']:,} nodes"})
        for stair in scenario["venue"].get("stairs", {}).values():
            for key, factors in {"speed": SPEED_FACTORS, "capacity": CAPACITY_FACTORS}.items():
                usual = {way: factors[way] for way in ("up", "down")}
                _choose(stair.setdefault(f"{key}_factor", {}), usual)
    return scenario


def _choose(keys: dict[str, Any], chosen: Mapping[str, Any]) -> None:
    for key, value in chosen.items():
        if value and keys.get(key) in (None, {}):
            keys[key] = f"{value if isinstance(value, str) else number(value)} (chosen by fem-mfg)"
