"""The keys of a stair or an escalator, and its default speeds and capacities."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import Table
from fem_mfg.scenario.values import NonNegative, Positive, listed, name, number, show

#: The angle of a stair whose length is not given.
PITCH = math.radians(30)
#: Fractions of the speed on the level, from IES's manual of Simulex, "Walking Speeds".
SPEED_FACTORS = {"up": 0.35, "down": 0.5, "level": 1.0}
#: Fractions of the capacity on the level: the greatest specific flows in table 1.2 of the IMO's
#: "Guidelines for Evacuation Analysis for New and Existing Passenger Ships", MSC.1/Circ.1238.
CAPACITY_FACTORS = {"up": 0.88 / 1.3, "down": 1.1 / 1.3, "level": 1.0}


def _joins(value: Any) -> tuple[str, ...]:
    return tuple(map(name, listed(value, 'the names of two lines, as in ["foot", "head"]', 2)))


def _both_ways(value: Any) -> Any:
    if isinstance(value, Mapping | Factors):
        return value
    if not 0 <= number(value) <= 2:
        raise ValueError(f"must be a share of that on the level, up to 2, not {show(value)}")
    return {"up": value, "down": value}


class Factors(Table):
    """The ratios of a stair's speed or capacity to that on the level, going up and down."""

    up: Annotated[NonNegative, Field(le=2)] | None = None
    down: Annotated[NonNegative, Field(le=2)] | None = None

    def share(self, way: str) -> float | None:
        """Return the ratio that is given for a direction; for "level", the lower of the two."""
        given = [share for share in (self.up, self.down) if share is not None]
        return min(given, default=None) if way == "level" else getattr(self, way)


class Stair(Table):
    """A way between two lines on the edges of floors; with a `belt_speed`, an escalator."""

    joins: Annotated[tuple[str, ...], BeforeValidator(_joins)] = ()
    length: Annotated[Positive, Field(ge=0.1, le=1000)] | None = None
    speed_factor: Annotated[Factors, BeforeValidator(_both_ways)] | None = None
    capacity_factor: Annotated[Factors, BeforeValidator(_both_ways)] | None = None
    belt_speed: Annotated[Positive, Field(le=5)] | None = None
    capacity: Positive | None = None
    stops_at: NonNegative | None = None
    stopped: bool = False

    @property
    def one_way(self) -> bool:
        """Whether this is an escalator that people take only toward its second end."""
        return bool(self.belt_speed) and not self.stopped

    def runs(self, time: float) -> bool:
        """Return whether the belt is running at this time, in seconds."""
        return self.one_way and (self.stops_at is None or time < self.stops_at)

    def factors(self, way: str, time: float) -> tuple[float, float]:
        """Return the ratios of speed and capacity for those who go "up", "down" or "level"."""
        speed, capacity = (
            f.share(way) if f else None for f in (self.speed_factor, self.capacity_factor)
        )
        # Those who stood on a belt walk once it stops.
        if speed is None or not (speed or self.runs(time)):
            speed = SPEED_FACTORS[way]
        return speed, capacity or CAPACITY_FACTORS[way]

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.capacity and not self.belt_speed:
            message = "is that of a running belt; add belt_speed, or give capacity_factor instead"
            raise InputError(message, "capacity")
        if self.stops_at is not None and not self.belt_speed:
            message = "stops an escalator; add belt_speed, or shut one of its lines under [doors]"
            raise InputError(message, "stops_at")
        if self.stopped and not self.belt_speed:
            raise InputError("is for an escalator; add belt_speed, or take it out", "stopped")
        for key in ("capacity_factor", *(() if self.belt_speed else ("speed_factor",))):
            if (given := getattr(self, key)) and 0 in (given.up, given.down):
                message = "must be greater than 0; for one way only, make one of its lines one_way"
                raise InputError(message, key)
        return self
