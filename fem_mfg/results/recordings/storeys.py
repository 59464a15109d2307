"""The floors of a recording: by the names that its rows give, or else by their heights."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from fem_mfg.results.recordings.recording import Recording

#: In metres. Floors are further apart than this, and the heads of people on one floor are not.
_HEADROOM = 2.2
#: A column with more kinds of values than this names no floors.
_MOST_FLOORS = 200
#: A floor within the name of a place, as in Pathfinder's `Floor 3.0 m->Room12`.
_FLOOR = re.compile(r"(?i)(?<![a-z])(?:floor|level|storey|story)[ _]*-?\d+(?:[.,]\d+)?(?: m| ft)?")


def floors_of(recording: Recording, metres: float) -> dict[str, np.ndarray]:
    """Return whether each row is on each floor, or nothing for a recording of one floor.

    `metres` is the length of the unit of the recording's heights.
    """
    by_height = {} if recording.heights is None else _by_height(recording.heights * metres)
    for meaning, labels in recording.labels.items():
        distinct, index = np.unique(labels, return_inverse=True)
        names = distinct.tolist()
        if meaning == "location":
            names = [found[0] if (found := _FLOOR.search(name)) else "" for name in names]
        floors = [name for name in dict.fromkeys(names) if name]
        # Places that name only some of the floors, as beside a "Lobby", give way to the heights.
        fewest = max(2, len(by_height)) if meaning == "location" else 2
        if fewest <= len(floors) <= _MOST_FLOORS:
            return {name: (np.array(names) == name)[index] for name in floors}
    return by_height


def listed(floors: Sequence[str]) -> str:
    """Return the names of floors for a message."""
    return ", ".join(map(repr, floors[:12])) + ", ..." * (len(floors) > 12)


def _by_height(heights: np.ndarray) -> dict[str, np.ndarray]:
    """Return each floor's rows, taking as floors the commonest heights that are a storey apart."""
    known = np.abs(heights) < 1e4
    levels: list[float] = []
    for height, _ in Counter(heights[known].round(1).tolist()).most_common():
        if len(levels) < _MOST_FLOORS and all(abs(height - level) > _HEADROOM for level in levels):
            levels.append(height)
    if len(levels) < 2:
        return {}
    levels.sort()
    nearest = np.searchsorted(np.add(levels[1:], levels[:-1]) / 2, heights)
    return {f"z={level:zg}": known & (nearest == k) for k, level in enumerate(levels)}
