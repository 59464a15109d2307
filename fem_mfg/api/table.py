"""The table of models. A new model is a folder in `models/`, and an entry here."""

from typing import Any

from fem_mfg.api.sweep import SweepModel
from fem_mfg.models.avoidance import AvoidanceModel
from fem_mfg.models.evacuation import EvacuationModel
from fem_mfg.models.game import GameModel
from fem_mfg.models.intruder import IntruderModel
from fem_mfg.models.protocol import Model
from fem_mfg.models.responder import ResponderModel
from fem_mfg.models.tagged import TaggedModel
from fem_mfg.scenario.base import BaseScenario

#: A scenario goes to the first model that claims it, so the more particular ones come first.
MODELS: list[Model[Any, Any]] = [
    IntruderModel(),
    EvacuationModel(),
    GameModel(),
    TaggedModel(),
    AvoidanceModel(),
    ResponderModel(),
    SweepModel(),
]


def scenario_types() -> dict[str, type[BaseScenario]]:
    """Return the type of scenario for each value of the key `model`."""
    return {one.keys.model_fields["model"].default: one.keys for one in MODELS if one.keys}


def model_for(scenario: BaseScenario) -> Model[Any, Any]:
    """Return the model that solves a scenario."""
    return next(m for m in MODELS if m.keys and isinstance(scenario, m.keys) and m.claims(scenario))


def kinds() -> dict[str, Model[Any, Any]]:
    """Return the model that opens and draws each kind of result."""
    return {model.kind: model for model in reversed(MODELS)}
