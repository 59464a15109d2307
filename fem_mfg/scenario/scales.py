"""The healing length and sound speed of a crowd, and their ratios to an intruder's scales."""

import math
from typing import Any, NamedTuple

from fem_mfg.scenario.population import Population


class Scales(NamedTuple):
    healing_length: float
    sound_speed: float


def scales(population: Population) -> Scales | None:
    """Return ξ in m and c_s in m/s, as given or from c_s² = aversion·m₀/(2μ) and σ² = 2ξc_s.

    Return None unless the noise, the aversion, the density and the effort are positive numbers.
    """
    if population.healing_length and population.sound_speed:
        return Scales(population.healing_length, population.sound_speed)
    given = (
        population.sigma,
        population.crowding,
        population.bulk_density or population.initial_density,
        population.effort,
    )
    numbers = [number for number in given if isinstance(number, float) and number > 0]
    if len(numbers) < len(given):
        return None
    noise, aversion, density, effort = numbers
    speed = math.sqrt(aversion * density / (2 * effort))
    return Scales(noise**2 / (2 * speed), speed)


def add_scales(summary: dict[str, Any], scenario: Any, radius: float) -> None:
    """Add each population's σ, aversion, ξ and c_s to a summary.

    For a single population, add the ratios ξ/R, c_s/v and γR/v too, where R is `radius` in metres.
    """
    speed = math.hypot(*scenario.intruder.velocity)
    summary["intruder"] = {"radius": radius, "speed": speed}
    for name, population in scenario.populations.items():
        if (own := scales(population)) is None:
            continue
        spellings = {"noise": population.sigma, "aversion": population.crowding} | own._asdict()
        summary["populations"][name] |= spellings
        if len(scenario.populations) == 1:
            summary["intruder"] |= {
                "healing_length_ratio": own.healing_length / radius,
                "sound_speed_ratio": own.sound_speed / speed if speed else None,
                "discount_ratio": population.discount * radius / speed if speed else None,
            }
