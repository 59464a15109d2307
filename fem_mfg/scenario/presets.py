"""Named sets of defaults for a population's speed, capacities and densities."""

#: In m/s, people/s a metre, and people/m². `docs/people.md` compares each with its source.
PRESETS: dict[str, dict[str, float]] = {
    # Fitted to the one-way runs of Forschungszentrum Jülich in a corridor of 1.8 m, and its
    # speed to their run round a corner.
    "calm": {
        "walking_speed": 1.36,
        "capacity": 1.6,
        "door_capacity": 2.05,
        "critical_density": 1.85,
        "jam_density": 4.1,
    },
    # Fitted to Jülich's bottleneck of 2.4 m, at which people pressed forward.
    "urgent": {
        "walking_speed": 1.55,
        "capacity": 2.0,
        "door_capacity": 2.5,
        "critical_density": 3.9,
        "jam_density": 7.0,
    },
    # The SFPE's hydraulic method, whose speed is 1.4 (1 − 0.266 m) m/s, and at most 1.19 m/s.
    # That speed and its flow of 1.3 are lowered by 2%, so that the law stays under this curve.
    "design": {
        "walking_speed": 1.17,
        "capacity": 1.28,
        "door_capacity": 1.28,
        "critical_density": 1.9,
        "jam_density": 3.76,
    },
}
