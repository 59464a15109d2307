"""Distributions over people, of their walking speeds and their reaction times."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import Table, present
from fem_mfg.scenario.values import NonNegative, Positive, listed, number

#: The parameters of each kind of distribution, and what they must satisfy.
KINDS = {
    "uniform": ("low, high", "0 ≤ low < high"),
    "normal": ("mean, deviation", "a mean and a deviation above 0"),
    "lognormal": ("median, sigma", "a median above 0, and a sigma above 0 and up to 3"),
    "triangular": ("low, mode, high", "0 ≤ low ≤ mode ≤ high, with low under high"),
    "gamma": ("shape, scale", "a shape and a scale above 0"),
    "weibull": ("shape, scale", "a shape and a scale above 0"),
}
#: A normal distribution of speeds is cut off this many deviations from its mean, and any other
#: with a tail where as few people lie beyond. Otherwise somebody would always stand still.
DEVIATIONS = 3.0
#: The quantiles by which a distribution of speeds is sampled.
_SAMPLES = 2000


def _parameters(kind: str, value: Any) -> tuple[float, ...]:
    names, rule = KINDS[kind]
    found = tuple(map(number, listed(value, f"[{names}]", names.count(",") + 1)))
    if names.startswith("low"):
        valid = 0 <= found[0] < found[-1] and list(found) == sorted(found)
    else:
        valid = min(found) > 0 and (kind != "lognormal" or found[1] <= 3)
    if not valid:
        raise ValueError(f"is [{names}], and needs {rule}")
    return found


def _of(kind: str) -> BeforeValidator:
    return BeforeValidator(partial(_parameters, kind))


class Distribution(Table):
    """How a quantity that is never negative varies over people. One of the first six is given.

    Args:
        uniform: `[low, high]`.
        normal: `[mean, deviation]`, cut off at 0.
        lognormal: `[median, sigma]`, where sigma is the deviation of the logarithm.
        triangular: `[low, mode, high]`.
        gamma: `[shape, scale]`.
        weibull: `[shape, scale]`.
        plus: A fixed amount that is added to everybody's.
        most: Where it is cut off, after `plus` is added. The rest is scaled up to everybody.
    """

    uniform: Annotated[tuple[float, ...], _of("uniform")] | None = None
    normal: Annotated[tuple[float, ...], _of("normal")] | None = None
    lognormal: Annotated[tuple[float, ...], _of("lognormal")] | None = None
    triangular: Annotated[tuple[float, ...], _of("triangular")] | None = None
    gamma: Annotated[tuple[float, ...], _of("gamma")] | None = None
    weibull: Annotated[tuple[float, ...], _of("weibull")] | None = None
    plus: NonNegative | None = None
    most: Positive | None = None

    @model_validator(mode="after")
    def _is_one_distribution(self) -> Self:
        if len(kinds := present(self, *KINDS)) > 1:
            raise InputError(f"cannot stand beside {kinds[0]}; keep one of them", kinds[1])
        if self.most and np.ptp(self._kept) < 0.01:
            message = "cuts off nearly everybody; it counts plus too, so raise it"
            raise InputError(message, "most")
        return self

    def cdf(self, values: np.ndarray) -> np.ndarray:
        """Return the fraction of people who are at or below each value."""
        first, last = self._kept
        return ((self._uncut.cdf(values - (self.plus or 0)) - first) / (last - first)).clip(0, 1)

    def speeds(self) -> np.ndarray:
        """Return equally likely walking speeds in rising order, without the far tails."""
        tail = 0 if self.uniform or self.triangular else math.erfc(DEVIATIONS / math.sqrt(2)) / 2
        first, last = np.clip(self._kept, tail, 1 - tail)
        shares = first + (last - first) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        return self._uncut.ppf(shares) + (self.plus or 0)

    @property
    def _kept(self) -> np.ndarray:
        """The lowest and highest probabilities of the range that truncation keeps."""
        return self._uncut.cdf([0, (self.most or math.inf) - (self.plus or 0)])

    @cached_property
    def _uncut(self) -> Any:
        from scipy import stats

        (kind,) = present(self, *KINDS)
        a, b, *c = getattr(self, kind)
        return {
            "uniform": lambda: stats.uniform(a, b - a),
            "normal": lambda: stats.norm(a, b),
            "lognormal": lambda: stats.lognorm(b, scale=a),
            "triangular": lambda: stats.triang((b - a) / (c[0] - a), a, c[0] - a),
            "gamma": lambda: stats.gamma(a, scale=b),
            "weibull": lambda: stats.weibull_min(a, scale=b),
        }[kind]()


def is_distribution(value: Any) -> bool:
    """Return whether a value states a distribution, and not a table of regions with such names."""
    return isinstance(value, Distribution) or (
        isinstance(value, Mapping)
        and any(isinstance(value.get(kind), list | tuple | np.ndarray) for kind in KINDS)
    )


def distribution(value: Any) -> Distribution:
    """Return the validated Distribution of a value for which `is_distribution` holds."""
    if isinstance(value, Distribution):
        return value
    for key in value:
        if key not in Distribution.model_fields:
            raise InputError(
                "is no key of a distribution, which takes plus and most; to give regions their "
                "own, write { elsewhere = { normal = [30, 5] }, stage = 10 }",
                str(key),
            )
    return Distribution(**value)
