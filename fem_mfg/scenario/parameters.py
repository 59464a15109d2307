"""`[parameters]`: named numbers, for expressions, WKT and the constants of Gmsh scripts."""

import keyword
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from fem_mfg.errors import InputError, under
from fem_mfg.scenario.expressions import LOCAL_CALLS, Expression
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.values import IN_FORCE, number, setting, show

_WORD = re.compile(r"(?<![\w.])[A-Za-z_]\w*", re.ASCII)
_TAKEN = re.compile(r"[xytmp]|pi|m_.*|(crowd|tagged)_[xy]|(?i:inf|infinity|nan)")


@dataclass(frozen=True)
class Parameters:
    """A scenario's named numbers. `used` records each name that a key or a file asks for."""

    values: dict[str, float] = field(default_factory=dict)
    used: set[str] = field(default_factory=set, compare=False)

    @classmethod
    def checked(cls, table: Any) -> Self:
        """Return the parameters of a `[parameters]` table, whose names and values it checks."""
        if not isinstance(table, Mapping):
            raise InputError(f"must be a table of numbers, not {show(table)}", "parameters")
        values = {}
        for name, value in table.items():
            key = join_key(["parameters", name])
            if not isinstance(name, str) or not _WORD.fullmatch(name):
                raise InputError("is no name for a formula; use A to Z, digits and _", key)
            if _TAKEN.fullmatch(name) or name in LOCAL_CALLS or keyword.iskeyword(name):
                raise InputError("already has a meaning in expressions; rename it", key)
            with under(key):
                values[name] = number(value)
        return cls(values)

    def without(self, names: Collection[str]) -> Self:
        """Return the other parameters, which share the record of those that are `used`."""
        return replace(self, values={n: v for n, v in self.values.items() if n not in names})

    def take(self, name: str) -> float:
        """Return a parameter's value, and record that it is used."""
        self.used.add(name)
        return self.values[name]

    def appear_in(self, text: str) -> bool:
        """Return whether a text names any of the parameters."""
        return any(word in self.values for word in _WORD.findall(text))

    def work_out(self, text: str) -> float:
        """Return the value of a formula that depends on parameters alone."""
        with setting(IN_FORCE, self):
            formula = Expression(text)
        for word in sorted(formula.names):
            known = ", ".join(self.values)
            advice = f"there are {known}" if known else "give it a number under [parameters]"
            raise InputError(f"{word!r} in {show(text)} is no parameter; {advice}")
        return float(formula.evaluate({}))

    def fill_in(self, wkt: str) -> str:
        """Return WKT with a number in place of each formula in braces."""
        return re.sub(r"\{([^{}]*)\}", lambda found: f"{self.work_out(found[1]):.15g}", wkt)


def in_force() -> Parameters:
    """Return the parameters of the scenario that is being validated."""
    scope = IN_FORCE.get()
    return scope if isinstance(scope, Parameters) else Parameters()
