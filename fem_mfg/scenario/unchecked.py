"""The tables of a crowd's scenario, which the rules between them take as their argument."""

from typing import Annotated, Literal

from pydantic import Field, PlainValidator

from fem_mfg.scenario.base import BaseScenario
from fem_mfg.scenario.journeys import Train
from fem_mfg.scenario.population import Population
from fem_mfg.scenario.tables import Door, Intruder, Output, Solver, Time, limits
from fem_mfg.scenario.values import Name
from fem_mfg.scenario.venue import Venue


class UncheckedScenario(BaseScenario):
    """Tables that are each valid alone. `Scenario` documents them, and checks that they agree."""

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

    @property
    def permanent(self) -> bool:
        """Whether this asks for the steady state around an intruder."""
        return self.intruder is not None and self.time is None

    @property
    def steady(self) -> bool:
        """Whether this asks for a stationary solution."""
        return bool(self.time and self.time.steady)

    @property
    def least_time(self) -> bool:
        """Whether this is an evacuation under the least-time law, which any `capacity` asks for."""
        return any(population.capacity is not None for population in self.populations.values())
