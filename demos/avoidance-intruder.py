"""A cylinder crosses short-sighted agents, and a mean-field crowd (Bonnemain and others, figure 1).

Both are seen from the intruder, which heads up the page, and velocities are the laboratory's.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import fem_mfg

WINDOW = 1.5  # metres on each side of the intruder
STEADY = (7, 17)  # the seconds in which that window is inside the crowd


def agents_around(result, intruder):
    """Each sighting of an agent in the window: its offset from the intruder, and its velocity."""
    frames = (result.times >= STEADY[0]) & (result.times <= STEADY[1])
    centres = intruder.start + np.outer(result.times[frames], intruder.velocity)
    offsets = result.positions()[frames] - centres[:, None]
    near = np.abs(offsets).max(axis=2) < WINDOW
    return offsets[near], result.velocities()[frames][near], np.full(near.sum(), 1 / frames.sum())


def crowd_around(intruder, density, out, quick):
    """The same for the mean-field crowd, from a fine grid whose points weigh their people."""
    scenario = fem_mfg.Scenario(
        venue=fem_mfg.Venue(builtin="cylinder", radius=intruder.radius, outer_radius=6),
        intruder=fem_mfg.Intruder(velocity=intruder.velocity),
        populations={
            "crowd": fem_mfg.Population(bulk_density=density, healing_length=0.15, sound_speed=0.22)
        },
    )
    result = fem_mfg.run(scenario.set({"venue.outer_radius": 4}) if quick else scenario, out)
    step = 0.025
    axis = np.arange(step / 2 - WINDOW, WINDOW, step)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    grid = grid[np.hypot(*grid.T) > intruder.radius]
    return grid, result.sample("velocity", grid), result.sample("density", grid) * step**2


def sideways_share(offsets, velocities, people):
    """The share of the kinetic energy that is across the intruder's path."""
    energy = people @ velocities**2
    return energy[0] / energy.sum()


def draw(axes, offsets, velocities, people, radius):
    edges = np.linspace(-WINDOW, WINDOW, 21)
    count, *flow = (
        np.histogram2d(*offsets.T, (edges, edges), weights=people * one)[0].T
        for one in (1, *velocities.T)
    )
    density = count / np.diff(edges)[0] ** 2
    shown = axes.pcolormesh(edges, edges, density, cmap="magma_r", vmin=0, vmax=6)
    middles = (edges[1:] + edges[:-1]) / 2
    fading = (density / 3).clip(0, 1).ravel()
    mean = flow / np.maximum(count, 1e-12)
    arrows = axes.quiver(middles, middles, *mean, alpha=fading, scale=1.5, scale_units="x")
    axes.add_patch(Circle((0, 0), radius, color="grey"))
    axes.annotate("", (0, 0.25), (0, -0.25), arrowprops={"color": "white", "arrowstyle": "->"})
    axes.set(aspect="equal", xlabel="Across the path (m)", ylabel="Along the path (m)")
    axes.label_outer()
    return shown, arrows


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    intruder, crowd = scenario.intruder, scenario.populations["crowd"]
    density = crowd.count / np.prod(np.subtract(crowd.bounds[2:], crowd.bounds[:2]))
    seeds = [
        agents_around(fem_mfg.run(scenario.set({"solver.seed": seed}), out / "agents"), intruder)
        for seed in range(1 if quick else 20)
    ]
    offsets, velocities, people = map(np.concatenate, zip(*seeds, strict=True))
    seen = {
        "Short-sighted agents": (offsets, velocities, people / len(seeds)),
        "Mean-field game": crowd_around(intruder, density, out / "game", quick),
    }
    shares = {name: sideways_share(*sightings) for name, sightings in seen.items()}
    figure = Figure((10, 5.1), layout="compressed")
    for axes, name in zip(figure.subplots(1, 2, sharey=True), seen, strict=True):
        shown, arrows = draw(axes, *seen[name], intruder.radius)
        axes.set_title(f"{name}: {shares[name]:.0%} sideways", fontsize="medium")
        print(f"{name}: {shares[name]:.0%} of the kinetic energy is sideways")
    axes.quiverkey(arrows, 0.93, -0.11, 0.2, "0.2 m/s", labelpos="W", color="black")
    figure.colorbar(shown, ax=figure.axes, label="Density (people/m²)", extend="max")
    figure.savefig(out / "picture.png", dpi=85)
    spread = np.std([sideways_share(*sightings) for sightings in seeds])
    print(f"the agents' share has a standard deviation of {spread:.0%} over {len(seeds)} seeds")
    return shares


if __name__ == "__main__":
    main(Path("results/avoidance-intruder"))
