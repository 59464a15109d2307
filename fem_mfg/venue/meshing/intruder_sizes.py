"""The edge lengths around an intruder in the permanent regime, for quadratic elements."""

import math
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.scenario.scales import scales
from fem_mfg.venue.meshing.grading import Grading, Patch
from fem_mfg.venue.plans.plan import span

GROWTH = 0.14
_SHARP = math.radians(25)


def intruder_grading(hole: Geometry, walkable: Geometry, scenario: Any) -> Grading:
    """Edges that resolve the layer on the intruder and its wake, and grow with the distance.

    The layer is as thin as the healing length ξ, or as ν/v where the crowd streams past faster
    than it diffuses. A wake spreads with the diffusion ν + 2c_s²/γ, so it stays narrow when
    people are short-sighted. `venue.size`, if given, is the edge length on the intruder.
    """
    (crowd,) = scenario.populations.values()
    own = scales(crowd)
    assert own, "a scenario of the permanent regime has been checked for this"
    healing_length, sound_speed = own
    diffusion, discount = healing_length * sound_speed, crowd.discount
    velocity = complex(*scenario.intruder.velocity)
    speed = abs(velocity)
    layers = [2 * hole.area / hole.length / 24, healing_length / 7]
    layers += [0.55 * diffusion / speed] if speed else []
    layers += [math.sqrt(diffusion / discount) / 5] if discount else []
    # Thinner layers than this are left to the refinement that the error estimate drives.
    nearest = scenario.venue.size or max(min(layers), hole.length / 500)

    # As complex numbers in axes that point along the heading; Gmsh asks for one place at a time.
    turn = speed / velocity if speed else 1
    outline = shapely.get_coordinates(hole.segmentize(4 * nearest)) @ (turn, 1j * turn)
    rear, right, left = outline.real.mean(), outline.imag.min(), outline.imag.max()
    spreading = (diffusion + 2 * sound_speed**2 / discount) / speed if speed and discount else None

    def law(x: float, y: float) -> float:
        place = complex(x, y) * turn
        size = GROWTH * float(np.abs(outline - place).min())
        if spreading and place.real < rear:
            width = math.sqrt(spreading * (rear - place.real))
            aside = max(place.imag - left, right - place.imag, 0.0)
            size = min(size, 0.4 * width + GROWTH * aside)
        return nearest + size

    corners = _corners(hole)
    patches = (Patch(corners, nearest / 8),) if len(corners) else ()
    return Grading(max(span(walkable) / 20, nearest), patches, growth=2 * GROWTH, law=law)


def _corners(hole: Geometry) -> np.ndarray:
    """The places where the outline turns sharply, and the fields' gradients are unbounded."""
    corners = []
    for ring in shapely.get_exterior_ring(shapely.get_parts(hole)):
        points = shapely.get_coordinates(ring)
        sides = np.diff(points @ (1, 1j))
        corners.append(points[:-1][np.abs(np.angle(sides * np.roll(sides, 1).conj())) > _SHARP])
    return np.vstack(corners)
