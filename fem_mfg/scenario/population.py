"""The table of one population, and the rules between its keys."""

import math
import os
from collections.abc import Collection, Iterator, Mapping
from itertools import chain
from typing import Annotated, Any, Literal, Self

from pydantic import Field as Bounds
from pydantic import PlainValidator, PrivateAttr, model_validator

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import Table, hint, present
from fem_mfg.scenario.distributions import Distribution, distribution, is_distribution
from fem_mfg.scenario.fields import (
    Field,
    Formula,
    VectorField,
    each_region,
    entries,
    field_entry,
    field_in,
    formula_in,
    variables,
    vector_field_in,
)
from fem_mfg.scenario.given import GivenField
from fem_mfg.scenario.journeys import Matrix, Train, pairs, places_of, respelt
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.matrix import MatrixFile, read_matrix
from fem_mfg.scenario.presets import PRESETS
from fem_mfg.scenario.reaction import ReactionTime, delays
from fem_mfg.scenario.values import Name, Names, NonNegative, Number, Positive

#: m/s. No distribution of walking speeds may reach below this.
_SLOWEST = 0.1


def _speed(value: Any) -> Any:
    if not is_distribution(value):
        return field_entry(value, ("x", "y", "t"), "positive")
    if (slowest := (found := distribution(value)).speeds()[0]) < _SLOWEST:
        raise ValueError(
            f"has people who walk at {slowest:.2g} m/s, and would hardly ever arrive; narrow it, "
            f"so that nobody is under {_SLOWEST} m/s"
        )
    return found


def _speeds(value: Any) -> Any:
    found = _speed(value) if is_distribution(value) else each_region(value, _speed)
    if len({repr(one) for one in entries(found) if isinstance(one, Distribution)}) > 1:
        raise ValueError("can have only one distribution; give the other regions one speed each")
    return found


_Cost = Annotated[Field, field_in("x", "y", "t", "m")]
_Effort = Annotated[Field, field_in("x", "y", "t", "m", sign="positive")]
_Hamiltonian = Annotated[Field, field_in("x", "y", "t", "m", "p")]
_Capacity = Annotated[Field, field_in("x", "y", "t", sign="positive")]
_Density = Annotated[Field, field_in("x", "y", sign="non-negative")]
_Source = Annotated[Field, field_in("x", "y", "t", sign="non-negative")]
_Rate = Annotated[Formula, formula_in("t", sign="non-negative")]

#: The keys that hold a field.
FIELDS = (
    "effort",
    "hamiltonian",
    "aversion",
    "running_cost",
    "terminal_cost",
    "initial_density",
    "final_density",
    "source",
    "drift",
    "walking_speed",
    "capacity",
    "door_capacity",
)
#: What is said of a key that only a game takes, in a scenario with a `capacity`.
NOT_WITH_CAPACITY = (
    "cannot go with capacity, which asks for an evacuation; take out one of them. To slow a crowd "
    'in a game, replace capacity and walking_speed by effort = "1 + m^2" (or hamiltonian = '
    '"p^2/(2 + 2*m^2)"), running_cost = 0.9 and noise = 0.3'
)


class Population(Table):
    """A group of people who share their costs and their goals.

    Each person pays `effort·|velocity|²/2 + running_cost` per second, and `terminal_cost` at the
    horizon. People start from one of `people`, `initial_density` and `bulk_density`, or from an
    `inflow` or a `source` alone. A field is a number, an expression or a function of the variables
    that are named, or a table of these by region; m is the density.

    Args:
        people: A head count by region, spread evenly.
        initial_density: People/m² at the start; a field of x, y.
        bulk_density: People/m² far from an intruder.
        inflow: People/s by line or region, each a number or a formula of t.
        source: In a game, the people/m² who appear per second; a field of x, y, t.
        exits: The lines or regions where people leave.
        journeys: In an evacuation, people an hour by origin and then destination, each a line, a
            region or a train; a number or a formula of t. It stands for `exits` and `inflow`,
            and may be the path of a CSV file with origins down and destinations across.
        preset: "calm", "urgent" or "design": defaults for the speed, the two capacities and the
            two densities. It makes the scenario an evacuation.
        walking_speed: The free walking speed in m/s; a field of x, y, t. In an evacuation it may
            be a distribution over people, such as `{"normal": [mean, deviation]}`.
        capacity: The most people/s on a metre of width; a field of x, y, t. It makes the scenario
            an evacuation.
        door_capacity: In an evacuation, the same in a doorway or at an exit. Left out, it is the
            `capacity`, unless that comes from a preset.
        knows: In an evacuation, the share of people who would use an exit, door or stair, by its
            name; 0 forbids it. Everybody uses one that is left out.
        exit_cost: A cost that is paid at an exit, by its name; none if left out.
        noise: σ, in m/√s, so that the diffusivity is σ²/2. With a `walking_speed` it may be left
            out, and is then chosen; in an evacuation, as 0.3.
        discount: γ, in 1/s; people look 1/γ seconds ahead. Default 0.
        effort: μ, the weight of the kinetic cost; a field of x, y, t, m. Default 1.
        hamiltonian: H in place of p²/2μ; a field of x, y, t, m and p = `|∇u|`.
        drift: In a game, a velocity in m/s that adds to people's own at no cost: a pair of fields
            of x, y, t, or a table of pairs by region.
        running_cost: The cost per second; a field of x, y, t, m. Default 0.
        aversion: Adds `aversion·m` to the running cost; a field of x, y, t, m.
        terminal_cost: The cost at the horizon; a field of x, y, t, m. Left out, it is 0, or the
            rest of the walk to an exit.
        final_density: In a game, the people/m² required at the horizon, in place of a
            `terminal_cost`; a field of x, y, which is scaled to the head count.
        healing_length: ξ, in m. With `sound_speed`, it stands for `noise` and `aversion`.
        sound_speed: c_s, in m/s.
        reaction_time: In an evacuation, the seconds before setting off: a number, an even spread
            `[from, until]`, a distribution such as `{"lognormal": [median, sigma]}`, or a table of
            these by region. A distribution is `uniform`, `normal`, `lognormal`, `triangular`,
            `gamma` or `weibull`, and may have `plus` and `most`.
        foresight: In an evacuation, whether people foresee queues, or only react. Default True.
        critical_density: In an evacuation, the people/m² above which a crowd carries less than
            its capacity. Left out, it follows from the speed and the capacity.
        jam_density: In an evacuation, the people/m² at which nobody more steps in. Left out, it is
            5.4, or more for a high capacity. The lowest that is given holds for everybody.
    """

    noise: Positive | None = None
    effort: _Effort = 1.0
    hamiltonian: _Hamiltonian | None = None
    drift: Annotated[VectorField, vector_field_in("x", "y", "t")] | None = None
    discount: NonNegative = 0.0
    aversion: _Cost | None = None
    running_cost: _Cost = 0.0
    terminal_cost: _Cost | None = None
    initial_density: _Density | None = None
    final_density: _Density | None = None
    source: _Source | None = None
    people: dict[Name, NonNegative] | None = None
    exits: Names = ()
    journeys: Matrix | None = None
    preset: Literal["calm", "urgent", "design"] | None = None
    walking_speed: Annotated[Any, PlainValidator(_speeds)] | None = None
    capacity: _Capacity | None = None
    door_capacity: _Capacity | None = None
    knows: dict[Name, Annotated[NonNegative, Bounds(le=1)]] = {}  # noqa: RUF012
    exit_cost: dict[Name, Number] = {}  # noqa: RUF012
    inflow: dict[Name, _Rate] = {}  # noqa: RUF012
    bulk_density: Positive | None = None
    healing_length: Positive | None = None
    sound_speed: Positive | None = None
    critical_density: Positive | None = None
    jam_density: Positive | None = None
    reaction_time: Annotated[ReactionTime, PlainValidator(delays)] | None = None
    foresight: bool = True

    _origins: tuple[str, ...] = PrivateAttr(default=())
    _file: MatrixFile | None = PrivateAttr(default=None)
    _typed_journeys: Matrix | None = PrivateAttr(default=None)

    def __init__(self, /, **keys: Any):
        file = None
        if isinstance(keys.get("journeys"), str | os.PathLike):
            file = read_matrix(keys["journeys"])
        super().__init__(**(keys | {"journeys": file.rates} if file else keys))
        self._file, self._typed_journeys = file, self.journeys

    def given(self) -> dict[str, Any]:
        """Return the keys that the user gave, with journeys as typed or as their file's path."""
        keys = super().given()
        if self._file:
            keys["journeys"] = self._file.path
        elif self._typed_journeys:
            keys["journeys"] = {name: dict(row) for name, row in self._typed_journeys.items()}
        return keys

    @property
    def entrances(self) -> tuple[str, ...]:
        """The lines and regions at which people enter, by an inflow or on a journey."""
        return (*self.inflow, *self._origins)

    def with_trains(
        self, trains: Mapping[str, Train], places: Collection[str] | None = None
    ) -> Self:
        """Return a copy with the `exits` and `entrances` of its journeys, which are not given.

        Their names take the letter case of the trains, and of the venue's `places` once those
        are known.
        """
        if not (matrix := self._typed_journeys):
            return self
        known = dict.fromkeys([*trains, *(self.exit_cost if places is None else places)])
        other = self.model_copy()
        vars(other)["journeys"] = respelt(matrix, known, self._file, complete=places is not None)
        made = [[places_of(name, trains) for name in one[:2]] for one in pairs(other.journeys)]
        origins, exits = (tuple(dict.fromkeys(chain(*ends))) for ends in zip(*made, strict=True))
        other._origins, vars(other)["exits"] = origins, exits
        _check_exits(other)
        return other

    @property
    def sigma(self) -> float | None:
        """The noise σ in m/√s, given directly or by σ² = 2ξc_s; None if it is to be chosen."""
        if self.healing_length and self.sound_speed:
            return math.sqrt(2 * self.healing_length * self.sound_speed)
        return self.noise

    @property
    def crowding(self) -> Field:
        """The aversion, given directly or as 2μc_s²/m₀."""
        if self.sound_speed and self.bulk_density and isinstance(self.effort, float):
            return 2 * self.effort * self.sound_speed * self.sound_speed / self.bulk_density
        return 0.0 if self.aversion is None else self.aversion

    @property
    def evacuates(self) -> bool:
        """Whether these people walk to exits at a speed of their own."""
        return bool(self.exits) and self.walking_speed is not None

    @property
    def speed_distribution(self) -> Distribution | None:
        """How the walking speed varies over people, if it does."""
        given = (one for one in entries(self.walking_speed) if isinstance(one, Distribution))
        return next(given, None)

    @model_validator(mode="after")
    def _takes_its_preset(self) -> Self:
        """Fill in the keys that are left out. They do not count as given, so `set` forgets them.

        The preset's doors must not carry more than a capacity that is given.
        """
        defaults = dict(PRESETS.get(self.preset or "", {}))
        if self.capacity is not None:
            defaults.pop("door_capacity", None)
        vars(self).update({key: one for key, one in defaults.items() if getattr(self, key) is None})
        return self

    @model_validator(mode="after")
    def _has_valid_exits(self) -> Self:
        if self.journeys is None:
            _check_exits(self)
            return self
        for key in (
            "exits",
            "inflow",
            "people",
            "initial_density",
            "bulk_density",
            "terminal_cost",
        ):
            if key in self.model_fields_set and getattr(self, key):
                raise InputError(
                    "cannot stand beside journeys, which say where these people come from and go; "
                    "give it to another population",
                    key,
                )
        for origin, destination, _ in pairs(self.journeys):
            if origin == destination:
                message = "leads from a place to itself; take it out, or make it 0"
                raise InputError(message, join_key(["journeys", origin, destination]))
        if not any(pairs(self.journeys)):
            raise InputError("has nobody in it; give people an hour, above 0", "journeys")
        return self

    @model_validator(mode="after")
    def _has_people(self) -> Self:
        if self.journeys is not None:
            return self
        starts = present(self, "initial_density", "people", "bulk_density")
        if len(starts) > 1:
            raise InputError(f"{starts[0]} already says who is there; keep one of them", starts[1])
        if not (keys := starts + ["inflow"] * bool(self.inflow) + present(self, "source")):
            raise InputError("has nobody in it; give initial_density, people or inflow")
        if all(amount == 0 for key in keys for amount in entries(getattr(self, key))):
            raise InputError("puts nobody in the venue; raise it above 0", keys[0])
        return self

    @model_validator(mode="after")
    def _has_one_terminal_condition(self) -> Self:
        if self.final_density is not None and self.terminal_cost is not None:
            raise InputError("stands in place of terminal_cost; keep one of them", "final_density")
        if self.final_density is not None and self.exits:
            cause = "needs a known head count, which exits leave open; take out one of them"
            raise InputError(cause, "final_density")
        return self

    @model_validator(mode="after")
    def _has_one_hamiltonian(self) -> Self:
        if self.hamiltonian is None:
            if self.capacity is not None and self.walking_speed is None:
                raise InputError("needs a walking_speed, such as 1.34", "capacity")
            return self
        if self.capacity is not None:
            raise InputError(NOT_WITH_CAPACITY, "hamiltonian")
        if not all("p" in variables(law) for law in entries(self.hamiltonian)):
            raise InputError('must grow with p = |∇u|, as "p**2/2" does', "hamiltonian")
        others = present(self, "walking_speed", "sound_speed")
        for key in ["effort"] * (self.effort != 1) + others:
            raise InputError(
                "cannot stand beside hamiltonian, which alone says how people move; write it into "
                "that, and give the cost of a second as running_cost",
                key,
            )
        return self

    @model_validator(mode="after")
    def _has_one_parametrisation(self) -> Self:
        plain = present(self, "noise", "aversion")
        scales = present(self, "healing_length", "sound_speed")
        if not scales:
            if self.noise is None and self.walking_speed is None:
                message = "is missing; add it, or a walking_speed and, in an evacuation, a capacity"
                raise InputError(message, "noise")
            return self
        if plain:
            raise InputError(
                f"cannot stand beside {scales[0]}; give either noise and aversion, "
                "or healing_length and sound_speed",
                plain[0],
            )
        for key in ("healing_length", "sound_speed", "bulk_density"):
            if getattr(self, key) is None:
                raise InputError(f"is missing; {scales[0]} needs it", key)
        if not isinstance(self.effort, float):
            raise InputError("must be a number, for sound_speed to set the aversion", "effort")
        return self


def _check_exits(population: Population) -> None:
    for name in sorted(population.exit_cost.keys() - population.exits):
        message = f"is not among these people's exits; {hint(name, population.exits)}"
        raise InputError(message, join_key(["exit_cost", name]))
    if population.exits and all(population.knows.get(name) == 0 for name in population.exits):
        raise InputError("forbids every exit; raise one of the shares above 0", "knows")


def keys_using(population: Population, variable: str) -> list[str]:
    """Return the keys of a population's fields that use a variable or a non-local function."""
    return [key for key in FIELDS if variable in variables(getattr(population, key))]


def lists_of_functions(population: Population) -> Iterator[tuple[str, GivenField]]:
    """Yield the key and the field of each entry that has a Function for every time step."""
    for key in FIELDS:
        for entry in entries(getattr(population, key)):
            if isinstance(entry, GivenField) and entry.timed:
                yield key, entry
