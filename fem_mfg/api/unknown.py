"""Types for what `read` and `load` return, which is known only once a file is opened.

Only type checkers import them. They have the members of all models, so an editor can offer any.
"""

from fem_mfg.models.avoidance.keys import AvoidanceScenario
from fem_mfg.models.avoidance.result import AvoidanceResult
from fem_mfg.models.responder.result import ResponderResult
from fem_mfg.models.tagged.keys import TaggedScenario
from fem_mfg.models.tagged.result import TaggedResult
from fem_mfg.results.result import FieldResult
from fem_mfg.results.sweep import SweepResult
from fem_mfg.scenario.crowd import Scenario


class SomeScenario(Scenario, TaggedScenario, AvoidanceScenario):  # type: ignore[misc]
    """A scenario of whichever model its file names."""


class SomeResult(  # type: ignore[override]
    FieldResult, AvoidanceResult, TaggedResult, ResponderResult, SweepResult
):
    """A result of whichever kind its summary names."""
