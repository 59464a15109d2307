"""The numbers of a scenario on which the permanent regime depends."""

from dataclasses import dataclass

from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.scales import scales


@dataclass(frozen=True)
class Regime:
    """ξ in m, c_s in m/s, γ in 1/s, and the intruder's velocity in m/s."""

    healing_length: float
    sound_speed: float
    discount: float
    velocity: tuple[float, float]

    @classmethod
    def of(cls, scenario: Scenario) -> "Regime":
        (crowd,) = scenario.populations.values()
        own = scales(crowd)
        assert own and scenario.intruder, "the permanent regime has been checked for these"
        return cls(*own, crowd.discount, scenario.intruder.velocity)

    @property
    def diffusion(self) -> float:
        """The diffusion ν = σ²/2 = ξc_s, in m²/s."""
        return self.healing_length * self.sound_speed
