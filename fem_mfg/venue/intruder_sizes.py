"""The edge lengths around an intruder in the permanent regime, for quadratic elements."""

from typing import Any

import shapely
from shapely import Geometry

from fem_mfg.venue.grading import Grading
from fem_mfg.venue.plan import span

GROWTH = 0.1


def intruder_grading(hole: Geometry, walkable: Geometry, scenario: Any) -> Grading:
    """Edges that resolve the healing length at the intruder, and grow in step with the distance.

    `venue.size`, if given, is the edge length at the intruder.
    """
    (crowd,) = scenario.populations.values()
    sound_speed = (crowd.crowding * crowd.bulk_density / (2 * crowd.effort)) ** 0.5
    healing_length = crowd.sigma**2 / (2 * sound_speed)
    radius = span(hole) / 2
    nearest = scenario.venue.size or max(min(radius / 16, healing_length / 7), radius / 200)

    def law(x: float, y: float) -> float:
        return nearest + GROWTH * hole.distance(shapely.Point(x, y))

    return Grading(max(span(walkable) / 20, nearest), law=law)
