"""Trains, and the matrix of journeys between the places and trains of a station."""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import Table, hint
from fem_mfg.scenario.fields import Formula, formula_in
from fem_mfg.scenario.matrix import MatrixFile
from fem_mfg.scenario.values import Name, Names, NonNegative, Positive, listed, number

HOUR = 3600.0

#: People an hour, by origin and then by destination.
Matrix = dict[Name, dict[Name, Annotated[Formula, formula_in("t", sign="non-negative")]]]


def _dwell(value: Any) -> tuple[float, float]:
    both = value if isinstance(value, list | tuple) else [value, value]
    least, most = map(number, listed(both, "seconds, or [least, most]", 2))
    if not 0 < least <= most:
        raise ValueError(f"must have 0 < least ≤ most, unlike [{least:g}, {most:g}]")
    return least, most


class Train(Table):
    """A service whose trains call at one platform.

    Args:
        doors: The lines on the platform's edge through which people alight and board.
        platform: The region where its passengers wait.
        first: The time at which the first train arrives, in seconds.
        headway: The seconds from one arrival to the next.
        dwell: The seconds for which a train stands, or `[least, most]`. Between those two it leaves
            once everybody has stepped out, and it is full or no queue stands at its doors.
        room: The most people who may board one train. Left out, it has no limit.
    """

    doors: Annotated[Names, Field(min_length=1)]
    platform: Name
    first: NonNegative
    headway: Annotated[Positive, Field(ge=10)]
    dwell: Annotated[tuple[float, float], BeforeValidator(_dwell)]
    room: NonNegative | None = None

    def arrivals(self, horizon: float) -> list[float]:
        """Return the times at which trains arrive before the horizon."""
        count = int(-((self.first - horizon + 1e-6) // self.headway))
        return [self.first + k * self.headway for k in range(count)]


def pairs(matrix: Matrix | None) -> Iterator[tuple[str, str, Formula]]:
    """Yield the origin, the destination and the people an hour of each journey that is made."""
    for origin, row in (matrix or {}).items():
        yield from ((origin, destination, rate) for destination, rate in row.items() if rate != 0)


def respelt(
    matrix: Matrix, known: Collection[str], file: MatrixFile | None, complete: bool
) -> Matrix:
    """Return a matrix whose names have the letter case of the `known` trains and places.

    If those are `complete`, a name that is none of them is refused, with its row in any file.
    """
    alike: dict[str, list[str]] = {}
    for place in known:
        alike.setdefault(_folded(place), []).append(place)

    def refuse(message: str, name: str) -> InputError:
        if file:
            return InputError(f"row {file.rows[name]}: {message}", file=file.path)
        return InputError(message, "journeys")

    def spelling(name: str) -> str:
        choices = [name] if name in known else alike.get(_folded(name), [])
        if complete and choices[1:]:
            raise refuse(f"{name!r} may be {choices[0]!r} or {choices[1]!r}; spell it so", name)
        if complete and not choices:
            advice = hint(name, known)
            advice = advice if len(advice) < 200 else "`fem-mfg check` lists a venue's names"
            raise refuse(f"{name!r} is no train, line or region; {advice}", name)
        return choices[0] if len(choices) == 1 else name

    found: Matrix = {}
    for first, second, rate in pairs(matrix):
        if not file:
            first, second = _split_by_known_names(first, second, alike)
        origin, destination = spelling(first), spelling(second)
        if complete and origin == destination:
            raise refuse(f"{first!r} and {second!r} are one place; take that journey out", first)
        if complete and destination in found.get(origin, ()):
            raise refuse(f"from {origin!r} to {destination!r} is given twice; keep one", first)
        found.setdefault(origin, {})[destination] = rate
    return found


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _split_by_known_names(origin: str, destination: str, known: Collection[str]) -> tuple[str, str]:
    """Return the ends of an unquoted `a.b.c`, which only the venue's names tell apart."""
    parts = f"{origin}.{destination}".split(".")
    splits = [(".".join(parts[:k]), ".".join(parts[k:])) for k in range(1, len(parts))]
    valid = (
        ends
        for ends in [(origin, destination), *splits]
        if all(_folded(one) in known for one in ends)
    )
    return next(valid, (origin, destination))


def places_of(name: str, trains: Mapping[str, Train]) -> tuple[str, ...]:
    """Return the lines or the region that an origin or a destination stands for."""
    return trains[name].doors if name in trains else (name,)
