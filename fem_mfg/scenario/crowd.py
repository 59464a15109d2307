"""The scenario of a crowd."""

from collections.abc import Collection
from typing import Any, Self

from pydantic import PrivateAttr, model_validator

from fem_mfg.errors import InputError, under
from fem_mfg.scenario.criteria import check_criteria
from fem_mfg.scenario.dotted_names import cell_to_change, with_dotted_names
from fem_mfg.scenario.journeys import Train
from fem_mfg.scenario.population import Population
from fem_mfg.scenario.rules import check_populations, check_regime, population_key
from fem_mfg.scenario.tables import (
    Door,
    Intruder,
    Output,
    Solver,
    Time,
    criterion_key,
    flat_criteria,
)
from fem_mfg.scenario.unchecked import UncheckedScenario

__all__ = ["Door", "Intruder", "Output", "Population", "Scenario", "Solver", "Time", "Train"]


class Scenario(UncheckedScenario):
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

    _respelt: bool = PrivateAttr(default=False)

    @model_validator(mode="before")
    @classmethod
    def _names_may_have_dots(cls, keys: Any) -> Any:
        return with_dotted_names(keys)

    @classmethod
    def _assign(cls, keys: dict[str, Any], path: list[str], value: Any) -> None:
        """Make one change of `set`, whether the scenario has that key nested or quoted."""
        if path[0] == "criteria" and path[1:]:
            with under("criteria"):
                keys["criteria"] = flat_criteria(keys.get("criteria") or {})
            path = ["criteria", criterion_key(path[1:])]
        if path[0] == "populations" and path[2:3] == ["journeys"] and path[3:]:
            path[3:] = cell_to_change(keys.get("populations", {}).get(path[1]), path[3:])
        super()._assign(keys, path, value)

    def to_dict(self) -> dict[str, Any]:
        """Return every key that has a value, in the types of JSON, with the method in use."""
        keys = super().to_dict()
        keys["solver"]["method"] = "fixed-point" if self.least_time else self.solver.game_method
        return keys

    @property
    def needs_places(self) -> bool:
        """Whether the names in its journeys have yet to be matched to the venue's."""
        return not self._respelt and any(
            population.journeys for population in self.populations.values()
        )

    def with_places(self, places: Collection[str] | None) -> Self:
        """Return a copy whose journeys are spelt as its trains and the venue's places are."""
        populations = {}
        for name, population in self.populations.items():
            try:
                populations[name] = population.with_trains(self.trains, places)
            except InputError as error:
                error.key = population_key(name, error.key or "journeys")
                raise
        other = self.model_copy(update={"populations": populations})
        other._respelt = places is not None
        return other

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        check_populations(self)
        self.populations.update(self.with_places(None).populations)
        check_regime(self)
        check_criteria(self)
        return self
