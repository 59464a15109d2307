"""What a model offers to `read`, `check`, `new`, `run`, `load`, `plot` and the studies."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar

from fem_mfg.scenario.base import BaseScenario

if TYPE_CHECKING:
    from fem_mfg.results.job import Job
    from fem_mfg.results.result import Result
    from fem_mfg.scenario.venue import Venue
    from fem_mfg.venue.mesh import VenueMesh

Summary = dict[str, Any]
S = TypeVar("S", bound=BaseScenario, contravariant=True)
R = TypeVar("R", bound="Result")


class Model(Protocol[S, R]):
    """A model whose scenarios are of the type S, and its results of the type R.

    The table holds every model before a scenario is read. So a model's methods import what they
    need when they are called, and a slip in a key is reported before any heavy library loads.
    """

    #: The `kind` in the summaries that it writes. Models that share a kind share their results.
    kind: ClassVar[str]
    #: Its type of scenario, whose key `model` defaults to the name that files give. A model that
    #: is not solved by `run` has none.
    keys: ClassVar[type[BaseScenario] | None] = None
    #: Whether every solve needs Firedrake, which the command then loads in its quickest way.
    needs_firedrake: ClassVar[bool] = False
    #: Whether a solve starts from `job.guess`, so that a study may try again without one.
    takes_guess: ClassVar[bool] = False

    def claims(self, scenario: S) -> bool:
        """Whether it solves this scenario of its type. The first in the table to say so does."""
        return True

    def solve(self, scenario: S, job: Job) -> Summary:
        """On all ranks, write the result into `job.folder`, and return rank 0's summary.

        Only a summary whose `solver.converged` is true is published; `solver.advice` says why not.
        """
        raise TypeError(f"`run` does not solve a {self.kind}")

    def open(self, folder: Path, summary: Summary) -> R:
        """The result in a folder, with no need of Firedrake."""

    def plot(self, result: R, *others: R) -> list[Path]:
        """Draw the results side by side into the first one's folder, and return the new files."""

    def check(self, scenario: S, mesh: VenueMesh) -> Summary:
        """What to add to the report of `check`. It refuses and warns as `solve` would."""
        return {}

    def draft(self, venue: Venue, path: str) -> str | None:
        """For `new`, the text of a first scenario in the venue whose file is at `path`."""
        return None
