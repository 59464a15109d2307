"""Assign frames to a recording that has times, and resample it if they are not evenly spaced."""

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.results.trajectories import Trajectories

#: Frames a second for events at uneven times, such as footsteps, of which people take about two.
EVENT_RATE = 10.0
MAX_ROWS = 20_000_000

#: The share of a frame by which a time that was rounded for printing may miss it.
_SLACK = 0.1


def in_frames(
    ids: np.ndarray, times: np.ndarray, positions: np.ndarray, rate: float | None
) -> Trajectories:
    """Return trajectories at `rate` frames a second, or at the recording's own if that is None.

    The rows are sorted by person and then by time, with `times` in seconds and (rows, 2)
    `positions` in metres.
    """
    rate = rate or _usual_rate(ids, times)
    if not np.abs(times).max() * rate < 1e15:
        raise InputError("has times too large for its frame rate; check their unit")
    # A recording may start between two frames; it then moves by less than half a frame.
    start = times.min() * rate
    exact = times * rate - (start - round(start))
    frames = np.round(exact).astype(int)
    same = np.diff(ids) == 0
    if np.abs(exact - frames).max() <= _SLACK and np.diff(frames)[same].all():
        return Trajectories(ids, frames, positions, rate)
    return _sampled(ids, times * rate, positions, rate)


def _usual_rate(ids: np.ndarray, times: np.ndarray) -> float:
    """Return the frames a second of the commonest time step, or EVENT_RATE if there is none."""
    steps = np.diff(times)[np.diff(ids) == 0]
    steps = steps[steps > 1e-6]
    if not len(steps):
        return EVENT_RATE
    step = np.quantile(steps, 0.5, method="lower")
    moments = np.unique(times)
    intervals = np.diff(moments)
    regular = np.abs(intervals / step - 1) < 2 * _SLACK
    if regular.sum() < 0.6 * len(intervals):
        return EVENT_RATE
    rate, span = regular.sum() / intervals[regular].sum(), np.ptp(moments)
    # The plainest number that fits as well: 30 and not 29.9997, from times like 0.033 and 0.067.
    plain = (round(rate, digits) for digits in range(9))
    return float(next((r for r in plain if r and abs(r - rate) * span < _SLACK / 2), rate))


def _sampled(ids: np.ndarray, moments: np.ndarray, places: np.ndarray, rate: float) -> Trajectories:
    """Return trajectories interpolated linearly between `moments`, which are counted in frames."""
    starts = np.flatnonzero(np.diff(ids, prepend=ids[0] - 1))
    ends = np.append(starts[1:], len(ids))
    # The last frame is not before the last moment, so that everybody is seen to arrive.
    first = np.round(moments[starts]).astype(int)
    counts = np.maximum(np.ceil(moments[ends - 1] - 1e-6).astype(int) - first, 0) + 1
    if counts.sum(dtype=float) > MAX_ROWS:
        raise InputError(
            f"would have over {MAX_ROWS:,} rows at {rate:g} frames a second; check the unit of its "
            "times, or give a lower --frame-rate"
        )
    frames = [frame + np.arange(count) for frame, count in zip(first, counts, strict=True)]
    paths = [
        np.column_stack([np.interp(own, moments[a:b], axis) for axis in places[a:b].T])
        for own, a, b in zip(frames, starts, ends, strict=True)
    ]
    return Trajectories(ids[starts].repeat(counts), np.concatenate(frames), np.vstack(paths), rate)
