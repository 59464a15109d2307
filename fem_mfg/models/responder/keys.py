"""The keys of a responder who must cross a solved crowd."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import Table
from fem_mfg.scenario.values import NonNegative, Point, Positive, name, number, show


class Responder(Table):
    """Someone who sets out at `alarm`, and `deadline` seconds later is at one of `incidents`."""

    incidents: Annotated[tuple[Point, ...], Field(min_length=1)]
    deadline: Annotated[Positive, Field(ge=1e-3)]
    radius: Positive = 1.0
    alarm: NonNegative = 0.0
    posts: tuple[str | tuple[float, float], ...] = ()
    criterion: Literal["average", "worst"] = "average"
    weights: tuple[NonNegative, ...] | None = None
    noise: Annotated[Positive, Field(ge=1e-3, le=10)] = 0.1
    effort: Positive = 1.0
    congestion: NonNegative = 1.0
    refine: Annotated[int, Field(ge=0, le=4)] = 0

    @field_validator("posts", mode="before")
    @classmethod
    def _regions_or_points(cls, posts: Any) -> list[str | tuple[float, ...]]:
        def post(place: Any) -> str | tuple[float, ...]:
            if isinstance(place, str):
                return name(place)
            if not hasattr(place, "__len__") or len(place) != 2:
                raise ValueError(f"each must be a region's name or [x, y], not {show(place)}")
            return tuple(map(number, place))

        listed = hasattr(posts, "__iter__") and not isinstance(posts, str)
        return [post(place) for place in (posts if listed else [posts])]

    @model_validator(mode="after")
    def _weights_suit_the_incidents(self) -> Self:
        if self.weights is None:
            return self
        if len(self.weights) != len(self.incidents) or not any(self.weights):
            count = len(self.incidents)
            raise InputError(f"must be {count} in number, one an incident, not all 0", "weights")
        if self.criterion != "average":
            raise InputError("have no part in the worst case; take them out", "weights")
        return self
