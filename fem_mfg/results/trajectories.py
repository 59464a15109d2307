"""The paths of individual people, simulated or measured, and what can be counted on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fem_mfg.results.counts import Counts
from fem_mfg.results.moves import SIGNATURE, protect_user_file
from fem_mfg.text import whole
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import cross


@dataclass(frozen=True)
class Trajectories:
    """One row for each person and frame, sorted by person and then by frame."""

    ids: np.ndarray
    frames: np.ndarray
    positions: np.ndarray
    """(rows, 2), in metres."""
    frame_rate: float
    """Frames a second; frame 0 is at t = 0."""
    heights: np.ndarray | None = None
    """(rows,), in metres, in a building."""
    floors: tuple[str, ...] = ()
    """The floors of a recording, if it has several that were read into one plane."""

    @classmethod
    def from_paths(cls, paths: np.ndarray, frame_rate: float) -> "Trajectories":
        """Return the trajectories in a (frames, people, 2) array, which is NaN for the absent."""
        people, frames = np.nonzero(np.isfinite(paths[..., 0]).T)
        return cls(people + 1, frames, paths[frames, people], frame_rate)

    @property
    def times(self) -> np.ndarray:
        """The time of each row, in seconds."""
        return self.frames / self.frame_rate

    @property
    def people(self) -> int:
        """The number of different people."""
        return len(np.unique(self.ids))

    def save(self, path: Path | str) -> None:
        """Write the text format that PedPy loads."""
        columns = [self.ids, self.frames, self.positions]
        rows = np.column_stack(columns if self.heights is None else [*columns, self.heights])
        form = "%d\t%d\t%.5f\t%.5f\t" + ("0\n" if self.heights is None else "%.5f\n")
        protect_user_file(Path(path))
        with whole(Path(path)) as draft, draft.open("w", encoding="utf-8") as file:
            file.write(f"# {SIGNATURE}\n# framerate: {self.frame_rate:.12g} fps\n")
            file.write("# id frame x/m y/m z/m\n")
            for block in np.array_split(rows, len(rows) // 10_000 + 1):
                file.write(form * len(block) % tuple(block.ravel().tolist()))

    def crossings(self, segments: ArrayLike, times: ArrayLike, periods: tuple = ()) -> np.ndarray:
        """Return the net count by each of `times` toward the left of a line of (k, 2, 2) segments.

        `periods` has the venue's period in metres along each axis, or None where it has none.
        """
        segments = np.asarray(segments, dtype=float)
        rows = np.flatnonzero(self.ids[1:] == self.ids[:-1])
        start, end = self.positions[rows], self.positions[rows + 1]
        centre = segments.mean(axis=(0, 1))
        for axis, period in enumerate(periods):
            if period:
                start[:, axis] -= period * np.round((start[:, axis] - centre[axis]) / period)
                end[:, axis] -= period * np.round((end[:, axis] - start[:, axis]) / period)
        near = (np.maximum(start, end) >= segments.min(axis=(0, 1))).all(axis=1)
        near &= (np.minimum(start, end) <= segments.max(axis=(0, 1))).all(axis=1)
        rows, start, end = rows[near], start[near], end[near]
        net = np.zeros(len(rows))
        for a, b in segments:
            # Whatever lies exactly on a line counts as on its right, so nothing is counted twice.
            between = _left_of(start, end, a) != _left_of(start, end, b)
            net += between * (_left_of(a, b, end).astype(int) - _left_of(a, b, start))
        return _total_by(self.times[rows + 1], net, np.asarray(times))

    def counts(
        self, mesh: VenueMesh | None, times: ArrayLike, exits: Mapping[int, str] | None = None
    ) -> Counts:
        """Return the counts in regions and across lines, at the frames nearest `times`.

        `exits` names the exit of each person who left, by id; they leave after their last frame.
        """
        times = np.asarray(times, dtype=float)
        frames = np.round(times * self.frame_rate).astype(int)
        changes = np.flatnonzero(np.diff(self.ids)) + 1
        first, last = np.append(0, changes), np.append(changes, len(self.ids)) - 1
        arrived = _total_by(self.frames[first], np.ones(len(first)), frames)
        gone = self.frames[last] + 1
        people = arrived - _total_by(gone, np.ones(len(last)), frames)
        taken = np.array([(exits or {}).get(person) for person in self.ids[last].tolist()])
        exited = {
            name: _total_by(gone, (taken == name).astype(float), frames)
            for name in dict.fromkeys((exits or {}).values())
        }
        if mesh is None:
            return Counts(times, people, arrived - arrived[0], exited)
        rows = np.flatnonzero(np.isin(self.frames, frames))
        cells, _ = mesh.locate(self.positions[rows])
        regions = {}
        for name, members in mesh.regions.items():
            seen, ones = self.frames[rows], np.isin(cells, members).astype(float)
            regions[name] = _total_by(seen, ones, frames) - _total_by(seen, ones, frames - 1)
        lines = {
            name: exited[name]
            if name in exited
            else self.crossings(mesh.points[pairs], frames / self.frame_rate, mesh.periods)
            for name, pairs in mesh.lines.items()
        }
        return Counts(times, people, arrived - arrived[0], exited, regions, lines)

    def density(self, mesh: VenueMesh, start: float, end: float) -> np.ndarray:
        """Return the mean people/m² at each node, in the frames from `start` to `end` seconds."""
        first = int(np.ceil(start * self.frame_rate - 1e-9))
        last = max(first, int(np.floor(end * self.frame_rate + 1e-9)))
        during = (self.frames >= first) & (self.frames <= last)
        cells, weights = mesh.locate(self.positions[during])
        inside = cells >= 0
        nodes, size = mesh.twins[mesh.cells[cells[inside]]], len(mesh.points)
        people = np.bincount(nodes.ravel(), weights[inside].ravel(), size) / (last - first + 1)
        return people[mesh.twins] / np.bincount(mesh.twins, mesh.node_areas, size)[mesh.twins]


def _left_of(start: np.ndarray, end: np.ndarray, point: np.ndarray) -> np.ndarray:
    return cross(end - start, point - start) > 0


def _total_by(moments: np.ndarray, amounts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return, for each of `times`, the sum of the amounts whose moments are not after it."""
    order = np.argsort(moments)
    running = np.append(0.0, amounts[order].cumsum())
    return running[np.searchsorted(moments[order], times, side="right")]
