"""The small tables of a crowd scenario: time, intruder, doors, solver, output and criteria."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fem_mfg.errors import InputError, under
from fem_mfg.scenario.base import Table
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.values import (
    Count,
    Name,
    NonNegative,
    Point,
    Positive,
    Seed,
    Steps,
    Text,
    number,
    show,
)

_LONGEST_KEY, _MOST_PARTS = 400, 16


class Time(Table):
    """The time interval of the solve, and its steps.

    Args:
        horizon: In seconds. Left out, an evacuation lasts until nobody more will leave.
        steps: The number of equal steps; an evacuation only stores these. Left out, a game
            chooses unequal ones.
        steady: True, in place of both, asks for the state that the crowd settles into.
    """

    horizon: Positive | None = None
    steps: Steps | None = None
    steady: bool | None = None


class Intruder(Table):
    """An obstacle that moves steadily: a disc in time, or the venue's hole in the permanent regime.

    Args:
        velocity: `[vx, vy]`, in m/s.
        radius: The radius of the disc, in m. Needed in time, and only there.
        start: Its centre `[x, y]` at time 0, in m. Needed in time, and only there.
    """

    velocity: Point
    radius: Positive | None = None
    start: Point | None = None


class Door(Table):
    """When, how fast and which way a line lets people through.

    Args:
        open: The spans `[from, until]`, in seconds, during which it is open. Left out, always.
        capacity: In an evacuation, the most people/s for the whole line.
        one_way: In an evacuation, whether people pass only toward the side that counts as
            positive. Default False.
        discovered_within: In an evacuation, people take the door for open until they come within
            this many metres' walk of it while it is shut. Left out, they know its timetable.
    """

    open: tuple[tuple[float, Annotated[float, Field(allow_inf_nan=True)]], ...] = ((0.0, math.inf),)
    capacity: Positive | None = None
    one_way: bool = False
    discovered_within: NonNegative | None = None

    @field_validator("open", mode="before")
    @classmethod
    def _spans_in_order(cls, spans: Any) -> list[tuple[float, float]]:
        if not isinstance(spans, list | tuple) or not all(
            isinstance(span, list | tuple) and len(span) == 2 for span in spans
        ):
            raise ValueError(f"must be a list of spans, as in [[0, 20]], not {show(spans)}")
        ordered = sorted(
            (number(start), math.inf if until in (math.inf, "inf") else number(until))
            for start, until in spans
        )
        closed_since = -math.inf
        for start, until in ordered:
            if until <= start:
                raise ValueError(f"[{start:g}, {until:g}] must end after it starts")
            if start < closed_since:
                raise ValueError(f"[{start:g}, {until:g}] overlaps the span before it; join them")
            closed_since = until
        return ordered


class Solver(Table):
    """How the equilibrium is found.

    An evacuation has no use for `tolerance`, `max_iterations`, `budget`, `damping` and `petsc`.

    Args:
        method: "newton", "fixed-point", "descent" or "alternating". Left out, it is the first, or
            the second in an evacuation.
        tolerance: The residual at which to stop. Left out, the method chooses.
        max_iterations: The iterations after which one solve gives up. Left out, the method chooses.
        gap: In an evacuation, the Nash gap at which to stop: the fraction of their cost that
            people could still save. Default 0.02.
        max_rounds: In an evacuation, the rounds after which to give up. Default 150.
        accuracy: The target for the error in density, relative to its peak. The mesh and the time
            steps are refined to meet it. Left out, it is 0.05, and a mesh size or a number of steps
            that is given is kept.
        budget: The most nodes × steps × populations² that a game is refined to. Left out, it is
            1,000,000, or half of that with "alternating".
            With an `accuracy` it is the memory. In the permanent regime it counts unknowns.
        damping: The share of each update that "fixed-point" takes. Left out, Anderson's
            acceleration is used.
        first: The population that moves first in "alternating". Left out, the first listed.
        finish: Whether Newton's method finishes "descent" or "alternating". Default False.
        planner: Whether the planner's optimum is found too. Default False.
        petsc: PETSc's options by name, as in `{"ksp_rtol": 1e-3}`.
        seed: Matters only to the models of individuals. Default 0.
    """

    method: Literal["newton", "fixed-point", "descent", "alternating"] | None = None
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    max_iterations: Count | None = None
    accuracy: Annotated[Positive, Field(lt=1)] | None = None
    budget: Positive | None = None
    seed: Seed = 0
    petsc: dict[str, Any] = {}  # noqa: RUF012
    damping: Annotated[Positive, Field(le=1)] | None = None
    first: Name | None = None
    finish: bool = False
    planner: bool = False
    gap: Annotated[Positive, Field(lt=1)] | None = None
    max_rounds: Count | None = None

    @property
    def game_method(self) -> str:
        """The method that solves a game."""
        return self.method or "newton"

    @property
    def error_target(self) -> float:
        """The target for the error in density, relative to its peak."""
        return self.accuracy or 0.05

    @field_validator("petsc")
    @classmethod
    def _options_are_flat(cls, options: dict[str, Any]) -> dict[str, Any]:
        for option, value in options.items():
            if not option.strip("- ") or not option.isprintable() or " " in option:
                raise InputError(f"{option!r} is not the name of a PETSc option, like ksp_rtol")
            if not isinstance(value, bool | int | float | str | None):
                raise InputError(f"must be a number, a word or true, not {show(value)}", option)
        return {option.lstrip("-"): value for option, value in options.items()}

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        owners = {
            "damping": ["fixed-point"],
            "first": ["alternating"],
            "finish": ["descent", "alternating"],
        }
        for key, methods in owners.items():
            if getattr(self, key) and self.method not in methods:
                wanted = " or ".join(f'"{method}"' for method in methods)
                raise InputError(f"belongs to method = {wanted}; set that, or take it out", key)
        return self


class Output(Table):
    """What is written into the result's folder.

    Args:
        every: The ParaView series keeps every n-th time step. Default 1.
        title: The heading of the report. Left out, it is the name of the result's folder.
        author: Who the report says it is by.
    """

    every: Count = 1
    title: Text | None = None
    author: Text | None = None


def criterion_key(parts: Iterable[Any]) -> str:
    """Return a summary's dotted key as a sweep's table spells it, with no quotes round a name."""
    key = unicodedata.normalize("NFC", ".".join(str(part).strip() for part in parts))
    return re.sub(r"""(?<![^.])(["'])(.+?)\1(?![^.])""", r"\2", key)


def flat_criteria(table: Any) -> dict[str, Any]:
    """Return the values by dotted key, however TOML has nested them."""
    if not isinstance(table, Mapping):
        raise ValueError(f"must be a table, as in total.clearance_time = 240, not {show(table)}")

    def entries(path: list[Any], value: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(value, Mapping):
            for name, item in value.items():
                yield from entries([*path, name], item)
        else:
            yield criterion_key(path), value

    flat: dict[str, Any] = {}
    for key, value in entries([], table):
        if key in flat:
            raise InputError("is given twice; keep one", join_key([key]))
        flat[key] = value
    return flat


def limits(table: Any) -> dict[str, float]:
    """Validate `[criteria]`, and return the limits by dotted key."""
    found = {}
    for key, value in flat_criteria(table).items():
        if len(key) > _LONGEST_KEY or key.count(".") >= _MOST_PARTS:
            raise ValueError(f"{show(key)} is too long for a key of the summary")
        with under(join_key([key])):
            found[key] = number(value)
    return found
