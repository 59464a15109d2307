"""Checkpoints of a solve, in the venue's numbering, so that any number of ranks can resume."""

import hashlib
import json
import os
import time
from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from fem_mfg import parallel
from fem_mfg.discrete.layout import Layout, OnRoot, write_on_root
from fem_mfg.errors import InputError, log
from fem_mfg.results.folder import draft_in
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.fingerprints import function_digests
from fem_mfg.venue.mesh import VenueMesh

#: Seconds between checkpoints, at least; and at least this many times what the last one took.
PAUSE, RARITY = 1.0, 100
#: The assumed speed of writing, in bytes a second, until a checkpoint has been timed.
_SPEED = 3e8


def _fingerprint(scenario: Scenario, functions: list[str], venue: VenueMesh) -> str:
    """Return a digest of the problem, without the keys that may change before a run is resumed."""
    game = scenario.to_dict()
    game.pop("output", None)
    game.pop("criteria", None)
    game["venue"].pop("file", None)  # the mesh stands for it, wherever the file has moved
    game["solver"] = game["solver"]["method"], scenario.solver.first, scenario.solver.accuracy
    digest = hashlib.sha256("".join([json.dumps(game, sort_keys=True), *functions]).encode())
    for array in (venue.points, venue.cells, *venue.regions.values(), *venue.lines.values()):
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()


class Checkpoint:
    """A file with one line of JSON and then the raw state. It is replaced atomically."""

    def __init__(self, path: Path, scenario: Scenario, venue: OnRoot[VenueMesh]):
        self.path, (functions,) = path, function_digests([scenario])
        self._fingerprint = venue.ask(lambda mesh: _fingerprint(scenario, functions, mesh))
        self._last, self._took = time.monotonic(), 0.0
        #: Whatever else a resumed run needs, as JSON. Each checkpoint saves its current contents.
        self.notes: dict[str, Any] = {}
        #: The header of the checkpoint that this run goes on from, until that has been used.
        self.saved: dict[str, Any] | None = None

    def open(self) -> None:
        """Read the header, and refuse the checkpoint of another game."""

        def header() -> dict[str, Any] | None:
            try:
                with self.path.open("rb") as file:
                    found = json.loads(line := file.readline())
                size = {"<f4": 4, "<f8": 8}[found.setdefault("type", "<f8")]
                whole = self.path.stat().st_size == len(line) + size * np.prod(found["shape"])
            except FileNotFoundError:  # the run ended before this part of it had saved anything
                return None
            except (OSError, ValueError, KeyError, TypeError, AttributeError):
                whole = False
            if not whole:
                raise InputError("the checkpoint is damaged; run again without --resume")
            return {**found, "offset": len(line)}

        self.saved = parallel.on_root(header)
        if self.saved and self.saved["fingerprint"] != self._fingerprint:
            raise InputError(
                "the scenario, one of its Python functions or its venue has changed since the "
                "checkpoint was written; undo the change, or run again without --resume"
            )
        self.notes = (self.saved or {}).get("notes", {})

    def begin_round(self, number: int) -> None:
        """Note a game's round of refinement, and give up a checkpoint of an earlier one."""
        if self.saved and self.saved["notes"].get("round", 0) < number:
            self.saved = None
        self.notes = self.notes | {"round": number}

    def restore(self, nodes: np.ndarray, among: int) -> tuple[float, np.ndarray, float] | None:
        """Return the saved horizon, the state at some `nodes`, and the noise, as `save` got them.

        The state's axes are the steps, the nodes, and any others. The result is None if there is no
        checkpoint, or if its mesh did not have `among` nodes.
        """
        if self.saved is None or self.saved["shape"][1] != among:
            return None
        saved, self.saved = self.saved, None
        steps, *shape = saved["shape"]
        state = np.empty((steps, len(nodes), *shape[1:]), kind := saved["type"])
        with self.path.open("rb") as file:
            file.seek(saved["offset"])
            for step in range(steps):
                state[step] = np.fromfile(file, kind, np.prod(shape)).reshape(shape)[nodes]
        log.info("Going on from the checkpoint", extra={"keep": True})
        return saved["horizon"], state, saved["noise"]

    def is_due(self, size: int = 0) -> bool:
        """Return whether it is time to save a state of `size` bytes. All ranks call this."""
        pause = max(PAUSE, RARITY * (self._took or size / _SPEED))
        # Until the old checkpoint has been used, it is further on than anything offered.
        due = time.monotonic() >= self._last + pause and not self.saved
        return bool(parallel.comm().bcast(due))

    def offer(self, nodes: Layout, state: np.ndarray, horizon: float, noise: float = 1.0) -> None:
        """Save a game's state, if one is due."""
        if self.is_due(state.nbytes * parallel.size()):
            self.save(nodes, state, len(state), horizon, noise)

    def save(
        self,
        nodes: Layout,
        steps: Iterable[np.ndarray],
        count: int,
        reach: float,
        noise: float = 1.0,
    ) -> None:
        """Save `count` steps, each by this rank's `nodes`. All ranks call this.

        `reach` is a horizon, or a count of rounds.
        """
        began, draft = time.monotonic(), draft_in(self.path.parent)
        first = next(steps := iter(steps))
        kind = "<f4" if first.dtype == np.float32 else "<f8"
        header = {"fingerprint": self._fingerprint, "horizon": reach, "noise": noise}
        form = {"shape": [count, nodes.count, *first.shape[1:]], "type": kind}
        line = json.dumps(header | {"notes": self.notes} | form).encode() + b"\n"

        def append(step: np.ndarray) -> None:
            with draft.open("ab") as file:
                file.write(np.ascontiguousarray(step, kind).data)

        def finish() -> None:
            with draft.open("ab") as file:
                os.fsync(file.fileno())
            draft.replace(self.path)

        try:
            parallel.on_root(lambda: draft.write_bytes(line))
            write_on_root(map(nodes.gather, chain([first], steps)), append)
            parallel.on_root(finish)
        except OSError as error:
            parallel.on_root(lambda: draft.unlink(missing_ok=True))
            cause = error.strerror
            log.warning(f"A checkpoint could not be written ({cause}); the last one is kept")
        self._last = time.monotonic()
        self._took = self._last - began
