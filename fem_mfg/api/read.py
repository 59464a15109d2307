"""Read a scenario of any model."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from fem_mfg.api.table import scenario_types
from fem_mfg.scenario.base import BaseScenario
from fem_mfg.scenario.reader import read_scenario

if TYPE_CHECKING:
    from fem_mfg.api.unknown import SomeScenario


def read(path: Path | str, changes: Mapping[str, Any] | None = None) -> "SomeScenario":
    """Return the scenario in a TOML file, of the type that its key `model` names.

    Args:
        path: The file. Paths within it are relative to its folder.
        changes: Dotted keys and their new values, applied before the scenario is checked.
    """
    return cast("SomeScenario", read_scenario(Path(path).expanduser(), changes, scenario_types()))


def as_scenario(scenario: BaseScenario | Path | str) -> BaseScenario:
    """Return the scenario itself, or the one in the file of that name."""
    return scenario if isinstance(scenario, BaseScenario) else read(scenario)
