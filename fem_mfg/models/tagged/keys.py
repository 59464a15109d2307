"""The scenario of tagged pedestrians. Each weight multiplies half a squared distance."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import BaseScenario, Table
from fem_mfg.scenario.fields import Formula, formula_in, variables
from fem_mfg.scenario.tables import Time
from fem_mfg.scenario.values import Count, NonNegative, Number, Point, Positive, Seed, listed

MAX_STEPS = 10_000
MAX_SAMPLES = 200_000_000  # paths × steps; Monte Carlo keeps up to 24 bytes for each
#: For each group, the keys that count only by a weight, and that weight.
WEIGHTS = {
    "tagged": {
        "start": "start_weight",
        "desired_velocity": "desired_weight",
        "landmark": "landmark_weight",
    },
    "ordinary": {"target": "target_weight"},
}

OfTime = Annotated[Formula, formula_in("t")]
OfPlace = Annotated[Formula, formula_in("x", "y")]
OfTagged = Annotated[Formula, formula_in("x", "y", "t", "tagged_x", "tagged_y")]


def _two_parts(value: Any) -> Any:
    return listed(value, 'two expressions in t, like ["1.3", "t"]', 2)


class Tagged(Table):
    """Those who must be at `target` at the deadline, and who choose where to start.

    Places are `[x, y]` in m. Each weight multiplies half a squared distance, or difference in
    velocity; a positive one attracts, and a negative one repels.

    Args:
        target: Where they are at the horizon.
        target_spread: The standard deviation of `target`, in m. Default 0.
        noise: η, in m/s per √s, by which their velocity drifts. Default 0.
        effort: μ, the weight of speed. Default 1.
        cohesion: The weight of the distance to their own mean. Default 0.
        crowd_weight: The weight of the distance to the ordinary crowd's mean. Default 0.
        start: Where they would like to start.
        start_spread: The standard deviation of `start`, in m. Default 0.
        start_weight: The weight of `start`. Default 0.
        desired_velocity: Two formulas of t, in m/s.
        desired_weight: The weight of `desired_velocity`. Default 0.
        landmark: A place that draws or repels them on the way.
        landmark_weight: The weight of `landmark`. Default 0.
        running_cost: A further cost a second: a formula of x, y, t, `crowd_x` and `crowd_y`.
        start_cost: A further cost of the start: a formula of x, y.
    """

    target: Point
    target_spread: NonNegative = 0.0
    noise: NonNegative = 0.0
    effort: NonNegative = 1.0
    cohesion: Number = 0.0
    start: Point | None = None
    start_spread: NonNegative = 0.0
    start_weight: Number = 0.0
    desired_velocity: Annotated[tuple[OfTime, OfTime], BeforeValidator(_two_parts)] | None = None
    desired_weight: Number = 0.0
    landmark: Point | None = None
    landmark_weight: Number = 0.0
    crowd_weight: Number = 0.0
    running_cost: Annotated[Formula, formula_in("x", "y", "t", "crowd_x", "crowd_y")] | None = None
    start_cost: OfPlace | None = None

    @model_validator(mode="after")
    def _speed_has_a_price(self) -> Self:
        if self.inertia <= 0:
            raise InputError(
                f"effort + desired_weight is {self.inertia:g}, so that speed is free and the cost "
                "has no minimum; make the sum greater than 0",
                "desired_weight" if self.desired_weight else "effort",
            )
        return self

    @property
    def inertia(self) -> float:
        """The weight of all the terms in velocity."""
        return self.effort + self.desired_weight

    @property
    def pull(self) -> float:
        """The weight of all the running terms in position."""
        return self.cohesion + self.landmark_weight + self.crowd_weight

    @property
    def quadratic(self) -> bool:
        return self.running_cost is None and self.start_cost is None


class Ordinary(Table):
    """The crowd, which leaves `start` and would like to end near `target`.

    Places and weights are as for `Tagged`.

    Args:
        start: Where they are at time 0.
        start_spread: The standard deviation of `start`, in m. Default 0.
        noise: σ, in m/√s, by which they stray. Default 0.
        effort: The weight of speed. Default 1.
        target: Where they would like to be at the horizon.
        target_weight: The weight of `target`. Default 0.
        tagged_weight: The weight of the distance to a tagged pedestrian. Default 0.
        running_cost: A further cost a second: a formula of x, y, t, `tagged_x` and `tagged_y`.
        terminal_cost: A further cost at the horizon: a formula of x, y.
    """

    start: Point
    start_spread: NonNegative = 0.0
    noise: NonNegative = 0.0
    effort: Positive = 1.0
    target: Point | None = None
    target_weight: Number = 0.0
    tagged_weight: Number = 0.0
    running_cost: OfTagged | None = None
    terminal_cost: OfPlace | None = None

    @property
    def quadratic(self) -> bool:
        return self.running_cost is None and self.terminal_cost is None


class TaggedSolver(Table):
    """How the equilibrium is found. The keys after `seed` concern Monte Carlo alone."""

    method: Literal["matching", "monte-carlo"] | None = None
    paths: Annotated[Count, Field(ge=10, le=2_000_000)] = 10_000
    seed: Seed = 0
    degree: Annotated[Count, Field(le=5)] = 3
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    max_iterations: Count = 200


class TaggedScenario(BaseScenario):
    """Tagged pedestrians, alone or in a game against an ordinary crowd.

    Args:
        time: A `Time`, whose horizon is the deadline. Its steps default to 100, or more where
            the weights are stiff.
        tagged: A `Tagged`.
        ordinary: An `Ordinary`.
        solver: A dictionary of `method` ("matching" if costs are quadratic, or else
            "monte-carlo"), `paths` (10,000) and `seed` (0); and for Monte Carlo, `degree` (3),
            `tolerance` (1e-7, or 1e-4 under further costs) and `max_iterations` (200).
        parameters: Numbers by name, for expressions.
        model: Always "tagged".
    """

    model: Literal["tagged"] = "tagged"
    time: Time
    tagged: Tagged
    ordinary: Ordinary | None = None
    solver: TaggedSolver = Field(default_factory=TaggedSolver)

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.time.steady:
            raise InputError("belongs to the game of a crowd; take it out", "time.steady")
        if self.time.horizon is None:
            raise InputError("is missing; give the deadline, in seconds", "time.horizon")
        for name in self.groups:
            group = getattr(self, name)
            for key, weight in WEIGHTS[name].items():
                if getattr(group, weight) and getattr(group, key) is None:
                    raise InputError(f"is missing; add it, or take out {weight}", f"{name}.{key}")
        if self.ordinary is None:
            advice = "needs a crowd; add an [ordinary] table, or take this out"
            if self.tagged.crowd_weight:
                raise InputError(advice, "tagged.crowd_weight")
            if variables(self.tagged.running_cost) & {"crowd_x", "crowd_y"}:
                raise InputError(advice, "tagged.running_cost")
        if self.method == "matching" and not self.quadratic:
            raise InputError(
                'matching needs quadratic costs; for costs of your own, use "monte-carlo"',
                "solver.method",
            )
        if self.steps > MAX_STEPS:
            raise InputError(f"must be at most {MAX_STEPS:,}, not {self.steps:,}", "time.steps")
        if self.steps * self.solver.paths > MAX_SAMPLES:
            raise InputError(
                f"paths × steps is {self.steps * self.solver.paths:,}, and the limit is "
                f"{MAX_SAMPLES:,}; lower this or time.steps",
                "solver.paths",
            )
        return self

    @property
    def groups(self) -> tuple[str, ...]:
        return ("tagged", "ordinary") if self.ordinary else ("tagged",)

    @property
    def quadratic(self) -> bool:
        return self.tagged.quadratic and (self.ordinary is None or self.ordinary.quadratic)

    @property
    def method(self) -> str:
        return self.solver.method or ("matching" if self.quadratic else "monte-carlo")

    @property
    def horizon(self) -> float:
        assert self.time.horizon is not None
        return self.time.horizon

    @property
    def steps(self) -> int:
        return self.time.steps or math.ceil(min(max(100, 5 * self.reactions), 2000))

    @property
    def reactions(self) -> float:
        """The stiffness: the horizon over the shortest time scale that the weights give."""
        tagged, ordinary = self.tagged, self.ordinary
        pulls = tagged.pull, tagged.pull - tagged.cohesion
        rates = [math.sqrt(abs(pull) / tagged.inertia) for pull in pulls]
        if tagged.pull < 0 and (margin := math.pi / 2 / rates[0] - self.horizon) > 0:
            rates.append(1 / margin)  # a horizon longer by this margin would have no minimum
        if ordinary:
            rates.append(math.sqrt(abs(ordinary.tagged_weight) / ordinary.effort))
            rates.append(abs(ordinary.target_weight) / ordinary.effort)
        return max(rates) * self.horizon
