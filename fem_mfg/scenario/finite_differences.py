"""Finite differences of a scenario with respect to the number that a dotted key holds."""

from collections.abc import Iterator
from typing import Any, TypeVar

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import BaseScenario, Table, hint
from fem_mfg.scenario.keys import split_key

S = TypeVar("S", bound=BaseScenario)
#: The step, relative to the number. The truncation error is of the order of its square.
_RELATIVE_STEP = 1e-4
# Central, forward and backward differences of second order: the weight of each multiple of a step.
_STENCILS = ({1: 0.5, -1: -0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})


def value_of(scenario: BaseScenario, key: str) -> Any:
    """Return the value of a dotted key, or None if it is left out and has no default."""
    value: Any = scenario
    for part in split_key(key):
        if isinstance(value, list | tuple):
            value = {str(index): item for index, item in enumerate(value)}
        if value is None:
            return None
        table = dict(value) if isinstance(value, Table | dict) else {}
        if part not in table:
            raise InputError(f"the scenario has no {part!r} there; {hint(part, table)}", key)
        value = table[part]
    return value


def differences(scenario: S, key: str) -> Iterator[tuple[float, S]]:
    """Return the weights and scenarios of a second-order difference by one key.

    The weighted sum of any quantity over these scenarios approximates its derivative. The
    difference is central, or one-sided where the key is at a bound.
    """
    value = value_of(scenario, key)
    step = _RELATIVE_STEP * max(abs(value), 0.01)
    for stencil in _STENCILS:
        try:
            near = [scenario.set({key: value + count * step}) for count in stencil]
        except InputError:
            continue
        return zip((weight / step for weight in stencil.values()), near, strict=True)
    raise InputError("cannot change by a little, so nothing has a derivative by it", key)
