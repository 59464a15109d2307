"""The scenario of a crowd, and the rules that tie its tables together."""

import os
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, PrivateAttr, model_validator

from fem_mfg.errors import InputError, under
from fem_mfg.scenario.base import BaseScenario, hint, present
from fem_mfg.scenario.criteria import check_criteria, criterion_key, flat_criteria, limits
from fem_mfg.scenario.expressions import NONLOCAL, density_name
from fem_mfg.scenario.fields import entries, variables
from fem_mfg.scenario.floors import with_dotted_names
from fem_mfg.scenario.journeys import Train, pairs
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.laws import check_law
from fem_mfg.scenario.matrix import read_matrix
from fem_mfg.scenario.population import FIELDS, Population, keys_using, lists_of_functions
from fem_mfg.scenario.tables import Door, Intruder, Output, Solver, Time
from fem_mfg.scenario.values import Name
from fem_mfg.scenario.venue import Venue

__all__ = ["Door", "Intruder", "Output", "Population", "Scenario", "Solver", "Time", "Train"]

_NEEDS_TIME = "has no meaning in the permanent regime; take it out, or add [time]"
_TIMED = "has no meaning in a steady state; take it out, or take out time.steady"


class Scenario(BaseScenario):
    """A mean-field game of one or more populations in a venue. A dictionary may stand for a table.

    Args:
        venue: A `Venue`.
        populations: A `Population` by name. If one has a `capacity`, all need one, and the
            scenario is an evacuation under the least-time law.
        time: A `Time`. An evacuation may leave it out.
        doors: A `Door` by the name of its line.
        trains: A `Train` by the name of its service, which `journeys` may lead from and to.
        intruder: An `Intruder`. With no `time`, it asks for the permanent regime.
        solver: A `Solver`.
        output: An `Output`.
        criteria: The greatest allowed values of figures of the summary, by their dotted keys.
        parameters: Numbers by name, for expressions, braces in WKT and a `.geo` file's constants.
        model: Always "crowd".
    """

    model: Literal["crowd"] = "crowd"
    venue: Venue
    time: Time | None = None
    populations: dict[Name, Population]
    intruder: Intruder | None = None
    doors: dict[Name, Door] = {}  # noqa: RUF012
    trains: dict[Name, Train] = {}  # noqa: RUF012
    solver: Solver = Field(default_factory=Solver)
    output: Output = Field(default_factory=Output)
    criteria: Annotated[dict[str, float], PlainValidator(limits)] | None = None

    _respelt: bool = PrivateAttr(default=False)

    @property
    def permanent(self) -> bool:
        """Whether this asks for the steady state around an intruder."""
        return self.intruder is not None and self.time is None

    @property
    def steady(self) -> bool:
        """Whether this asks for the state that a crowd settles into."""
        return bool(self.time and self.time.steady)

    @model_validator(mode="before")
    @classmethod
    def _names_may_have_dots(cls, keys: Any) -> Any:
        return with_dotted_names(keys)

    @classmethod
    def _assign(cls, keys: dict[str, Any], path: list[str], value: Any) -> None:
        """Make a change, however the scenario has spelt the key that it is for."""
        if path[0] == "criteria" and path[1:]:
            with under("criteria"):
                keys["criteria"] = flat_criteria(keys.get("criteria") or {})
            path = ["criteria", criterion_key(path[1:])]
        if path[0] == "populations" and path[2:3] == ["journeys"] and path[3:]:
            path[3:] = _cell_to_change(keys.get("populations", {}).get(path[1]), path[3:])
        super()._assign(keys, path, value)

    @property
    def least_time(self) -> bool:
        """Whether this is an evacuation under the least-time law, which any `capacity` asks for."""
        return any(crowd.capacity is not None for crowd in self.populations.values())

    def to_dict(self) -> dict[str, Any]:
        """Every key that has a value, ready for JSON, with the method that is used."""
        keys = super().to_dict()
        keys["solver"]["method"] = "fixed-point" if self.least_time else self.solver.game_method
        return keys

    @property
    def needs_places(self) -> bool:
        """Whether it has journeys that have yet to be spelt as the venue's places are."""
        return not self._respelt and any(crowd.journeys for crowd in self.populations.values())

    def with_places(self, places: Collection[str] | None) -> Self:
        """Return a copy whose journeys are spelt as its trains and the venue's places are."""
        crowds = {}
        for name, crowd in self.populations.items():
            try:
                crowds[name] = crowd.with_trains(self.trains, places)
            except InputError as error:
                error.key = _key(name, error.key or "journeys")
                raise
        other = self.model_copy(update={"populations": crowds})
        other._respelt = places is not None
        return other

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if not self.populations:
            raise InputError("is empty; add a table such as [populations.crowd]", "populations")
        _check_population_names(self)
        check_law(self)
        _check_station(self)
        self.populations.update(self.with_places(None).populations)
        if self.permanent:
            _check_permanent_regime(self)
        elif self.steady:
            _check_steady(self)
        else:
            _check_passage(self)
            _check_horizon(self)
            _check_planner(self)
            _check_final_densities(self)
            _check_lists(self)
        check_criteria(self)
        return self


def _key(population: str, key: str) -> str:
    return f"{join_key(['populations', population])}.{key}"


def _cell_to_change(crowd: Any, path: list[str]) -> list[str]:
    """Put the matrix in place of a population's file, and return a path as that spells it."""
    if not isinstance(crowd, dict) or not isinstance(crowd.get("journeys"), str | os.PathLike):
        return path
    file = read_matrix(crowd["journeys"])
    crowd["journeys"] = file.rates
    origin, rest = path[0], path[1:]
    if len(path) > 2:
        origins = {name.casefold() for name in file.rates}
        cut = 1 if len(path) == 3 and origin.casefold() in origins else 2
        origin, rest = ".".join(path[:cut]), [".".join(path[cut:])]
    origin = {name.casefold(): name for name in file.rates}.get(origin.casefold(), origin)
    row = {name.casefold(): name for name in file.rates.get(origin, ())}
    return [origin, *(row.get(name.casefold(), name) for name in rest)]


def _refuse(message: str, given: dict[str, Any]) -> None:
    """Refuse the first of these keys that is in use."""
    for key in filter(given.get, given):
        raise InputError(message, key)


def _check_population_names(scenario: Scenario) -> None:
    densities: dict[str, str] = {}
    for name in scenario.populations:
        if (other := densities.setdefault(density_name(name), name)) != name:
            raise InputError(
                f"{other!r} and {name!r} are both {density_name(name)} in expressions; rename one",
                "populations",
            )
    for name, population in scenario.populations.items():
        for key in FIELDS:
            for word in sorted(variables(getattr(population, key))):
                if word.startswith("m_") and word not in densities:
                    message = f"{word} is the density of no population; {hint(word, densities)}"
                    raise InputError(message, _key(name, key))
    first = scenario.solver.first
    if first is not None and first not in scenario.populations:
        message = f"{first!r} is no population; {hint(first, scenario.populations)}"
        raise InputError(message, "solver.first")


def _check_station(scenario: Scenario) -> None:
    in_service = scenario.trains or any(one.journeys for one in scenario.populations.values())
    if in_service and not (scenario.time and scenario.time.horizon):
        message = "is missing; journeys and trains never end, so add the seconds to follow them for"
        raise InputError(message, "time.horizon")
    crowds = scenario.populations
    if scenario.trains and not any(crowd.journeys for crowd in crowds.values()):
        raise InputError("carry nobody; give a population journeys, or take them out", "trains")
    for name, train in scenario.trains.items():
        for whose, crowd in crowds.items():
            named = {"inflow": crowd.inflow, "exits": () if crowd.journeys else crowd.exits}
            ends = {
                end for one in pairs(crowd.journeys) for end in one[:2]
            } - scenario.trains.keys()
            for key, places in (named | {"journeys": ends}).items():
                for door in (door for door in train.doors if door in places):
                    raise InputError(
                        f"{door!r} is a door of the train {name!r}, and would always be open; "
                        f"give these people journeys from or to {name!r}",
                        _key(whose, key),
                    )
        if train.dwell[1] >= train.headway:
            raise InputError(
                f"reaches the headway of {train.headway:g} s, when the next one comes; shorten it",
                join_key(["trains", name, "dwell"]),
            )
        for door in (door for door in train.doors if door in scenario.doors):
            message = f"is a door of the train {name!r}, which opens and shuts it; take it out"
            raise InputError(message, join_key(["doors", door]))


def _check_horizon(scenario: Scenario) -> None:
    if scenario.time and scenario.time.horizon:
        return
    crowds, missing = scenario.populations, "is missing; add it, in seconds, under [time]"
    if not scenario.least_time:
        for name in (name for name, population in crowds.items() if population.evacuates):
            raise InputError(
                "is missing; add it, such as 1.3 people a second for each metre of width, or give "
                "time.horizon for a game in which doors hold nobody up",
                _key(name, "capacity"),
            )
        raise InputError(missing, "time.horizon")
    if not any(population.exits for population in crowds.values()):
        raise InputError(f"{missing}, or give a population exits", "time.horizon")
    for name, population in crowds.items():
        if not population.exits and population.terminal_cost is not None:
            raise InputError(
                f"{missing}, since {name!r} has no exits and pays its terminal_cost then",
                "time.horizon",
            )
        if any(isinstance(rate, float) and rate > 0 for rate in population.inflow.values()):
            raise InputError(
                'never ends, so the venue never clears; stop it, as in "2*(t < 30)", '
                "or give time.horizon",
                _key(name, "inflow"),
            )


def _check_lists(scenario: Scenario) -> None:
    time = scenario.time
    steps = time and time.horizon and time.steps
    for name, population in scenario.populations.items():
        for key, field in lists_of_functions(population):
            if key == "terminal_cost":
                raise InputError("is paid only once; give one Function", _key(name, key))
            if (count := len(field.functions)) != steps:
                raise InputError(
                    f"has {count} Functions, one for each step; give time.horizon, and "
                    f"time.steps = {count}",
                    _key(name, key),
                )


def _check_planner(scenario: Scenario) -> None:
    for name, population in scenario.populations.items() if scenario.solver.planner else ():
        for call, key in ((one, key) for one in NONLOCAL for key in keys_using(population, one)):
            raise InputError(
                f"cannot price what people cost each other through the {call} in {_key(name, key)}"
                "; take out one of them",
                "solver.planner",
            )


def _check_final_densities(scenario: Scenario) -> None:
    solver = scenario.solver
    others = {"solver.method": solver.game_method != "newton", "solver.planner": solver.planner}
    for name, population in scenario.populations.items():
        if population.final_density is not None:
            _refuse(f"cannot go with {_key(name, 'final_density')}; take out one of them", others)


def _check_passage(scenario: Scenario) -> None:
    for key in ("radius", "start"):
        if scenario.intruder and getattr(scenario.intruder, key) is None:
            raise InputError(
                "is missing; add it, or take out [time] for the permanent regime", f"intruder.{key}"
            )


def _check_permanent_regime(scenario: Scenario) -> None:
    (name, crowd), *others = scenario.populations.items()
    if others:
        raise InputError("the permanent regime has one population; or add [time]", "populations")
    if crowd.bulk_density is None:
        raise InputError(
            "is missing; an [intruder] with no [time] asks for the permanent regime, which needs "
            "the density far away",
            _key(name, "bulk_density"),
        )
    costs: tuple[str, ...] = (
        "hamiltonian",
        "running_cost",
        "terminal_cost",
        "exits",
        "walking_speed",
        "inflow",
    )
    costs += ("drift", "source", "final_density")
    _refuse(_NEEDS_TIME, {_key(name, key): getattr(crowd, key) for key in costs})
    for key, value in (("effort", crowd.effort), ("aversion", crowd.crowding)):
        if not isinstance(value, float) or value <= 0:
            raise InputError("must be a positive number in the permanent regime", _key(name, key))
    if scenario.intruder and scenario.intruder.radius:
        raise InputError(
            "in the permanent regime the intruder is the venue's hole; give venue.radius, "
            "or add [time]",
            "intruder.radius",
        )
    timed = {
        "intruder.start": scenario.intruder and scenario.intruder.start,
        "doors": scenario.doors,
        "solver.method": scenario.solver.game_method != "newton",
        "solver.planner": scenario.solver.planner,
    }
    _refuse(_NEEDS_TIME, timed)


def _check_steady(scenario: Scenario) -> None:
    """Refuse whatever changes with time, and any crowd that cannot settle."""
    time, solver = scenario.time, scenario.solver
    _refuse(_TIMED, {f"time.{key}": getattr(time, key) for key in ("horizon", "steps")})
    _refuse(_TIMED, {"intruder": scenario.intruder, "doors": scenario.doors})
    unoffered = {
        "solver.method": solver.game_method != "newton",
        "solver.planner": solver.planner,
    }
    _refuse("is offered only in time; take it out, or take out time.steady", unoffered)
    for name, crowd in scenario.populations.items():
        for key in present(crowd, "terminal_cost", "final_density"):
            raise InputError(_TIMED, _key(name, key))
        changing = [join_key(["inflow", n]) for n, rate in crowd.inflow.items() if variables(rate)]
        for key in keys_using(crowd, "t") + changing:
            raise InputError("changes with time, so nothing settles; take t out", _key(name, key))
        arrivals = {_key(name, key): getattr(crowd, key) for key in ("inflow", "source")}
        if not crowd.exits:
            _refuse("fills the venue for ever; give these people exits", arrivals)
        elif not any(entries(arrivals)):
            cause = "empty the venue in the end; add an inflow or a source, or take them out"
            raise InputError(cause, _key(name, "exits"))
