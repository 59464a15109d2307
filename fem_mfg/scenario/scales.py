"""A standing crowd's own length and speed, and their ratios to an intruder's."""

import math
from typing import Any, NamedTuple

from fem_mfg.scenario.population import Population


class Scales(NamedTuple):
    healing_length: float
    sound_speed: float


def scales(crowd: Population) -> Scales | None:
    """ξ and c_s from either spelling, by c_s² = aversion·m₀/(2μ) and σ² = 2ξc_s.

    None unless the noise, the aversion, the density and the effort are positive numbers.
    """
    if crowd.healing_length and crowd.sound_speed:
        return Scales(crowd.healing_length, crowd.sound_speed)
    given = (crowd.sigma, crowd.crowding, crowd.bulk_density or crowd.initial_density, crowd.effort)
    numbers = [number for number in given if isinstance(number, float) and number > 0]
    if len(numbers) < len(given):
        return None
    noise, aversion, density, effort = numbers
    speed = math.sqrt(aversion * density / (2 * effort))
    return Scales(noise**2 / (2 * speed), speed)


def add_scales(summary: dict[str, Any], scenario: Any, radius: float) -> None:
    """Give each population in both spellings; for a single one, ξ/R, c_s/v and γR/v too."""
    speed = math.hypot(*scenario.intruder.velocity)
    summary["intruder"] = {"radius": radius, "speed": speed}
    for name, crowd in scenario.populations.items():
        if (own := scales(crowd)) is None:
            continue
        spellings = {"noise": crowd.sigma, "aversion": crowd.crowding} | own._asdict()
        summary["populations"][name] |= spellings
        if len(scenario.populations) == 1:
            summary["intruder"] |= {
                "healing_length_ratio": own.healing_length / radius,
                "sound_speed_ratio": own.sound_speed / speed if speed else None,
                "discount_ratio": crowd.discount * radius / speed if speed else None,
            }
