"""The passage in time against the permanent regime, which shares no equation's code with it."""

import numpy as np

import fem_mfg

RADIUS, SPEED = 0.5, 0.5
CROWD = {
    "crowd": fem_mfg.Population(bulk_density=2.5, healing_length=0.4, sound_speed=0.3, discount=1)
}


def passage(size, steps):
    """Half of a hall: its wall at x = 0 stands for the mirror image."""
    return fem_mfg.Scenario(
        venue=fem_mfg.Venue(builtin="rectangle", bounds=[0, -2, 3, 6], size=size),
        time=fem_mfg.Time(horizon=8, steps=steps),
        intruder=fem_mfg.Intruder(velocity=(0, SPEED), radius=RADIUS, start=(0, 0)),
        populations=CROWD,
    )


def test_the_middle_of_a_long_passage_approaches_the_permanent_regime(tmp_path):
    scenario = fem_mfg.Scenario(
        venue=fem_mfg.Venue(builtin="cylinder", radius=RADIUS, outer_radius=6),
        intruder=fem_mfg.Intruder(velocity=(0, SPEED)),
        populations=CROWD,
        solver=fem_mfg.Solver(accuracy=0.02),
    )
    around = np.outer([0.8, 1, 1.4], np.exp(1j * np.linspace(-1.5, 1.5, 7))).ravel()
    places = np.column_stack([around.real, around.imag])
    steady = fem_mfg.run(scenario, tmp_path / "permanent").sample("density", places)
    fine = fem_mfg.run(passage(0.1, 80), tmp_path / "fine")

    def gap(time):
        density = fine.sample("density", places + np.array([0, SPEED * time]), time)
        return np.abs(density - steady).max() / steady.max()

    assert gap(0.4) > gap(1) > gap(2) > gap(5)
    assert gap(5) < 0.04
    assert gap(8) > 0.2
    assert fine.summary["intruder"]["healing_length_ratio"] == 0.4 / RADIUS
