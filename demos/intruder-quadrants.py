"""The four quadrants of ξ/R and c_s/v (Bonnemain et al., figure 2), as a sweep."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import fem_mfg

LENGTH, SPEED = "populations.crowd.healing_length", "populations.crowd.sound_speed"
REACH = 6  # radii on each side of the intruder


def draw(axes, result):
    """Density, with arrows of the velocity that people choose times density over bulk density."""
    mesh, levels = result.mesh, np.linspace(0, 5, 41)
    shown = axes.tricontourf(
        *mesh.points.T, mesh.cells, result.at("density").clip(0, 5), levels, cmap="magma_r"
    )
    feet = np.mgrid[0.4 - REACH : REACH : 0.8, 0.4 - REACH : REACH : 0.8].reshape(2, -1).T
    feet = feet[np.hypot(*feet.T) > 1.1]
    flow = result.sample("velocity", feet).T * result.sample("density", feet) / 2.5
    arrows = axes.quiver(*feet.T, *flow, scale=1.3, scale_units="x")
    axes.add_patch(Circle((0, 0), 1, color="grey"))
    axes.annotate("", (0, 0.7), (0, -0.7), arrowprops={"color": "white", "arrowstyle": "->"})
    axes.set(xlim=(-REACH, REACH), ylim=(-REACH, REACH), aspect="equal", xlabel="x/R", ylabel="y/R")
    axes.label_outer()
    return shown, arrows


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"solver.accuracy": 0.02})
    study = fem_mfg.sweep(scenario, {LENGTH: [2.0, 0.4], SPEED: [0.4, 2.0]}, out / "sweep")
    figure = Figure((8.6, 7.8), layout="compressed")
    for axes, row in zip(figure.subplots(2, 2).flat, study.rows, strict=True):
        title = f"ξ/R = {row[LENGTH]:g}, cₛ/v = {row[SPEED]:g}"
        print(f"{title}: peak of {row['populations.crowd.max_density']:.2f} people/m²")
        shown, arrows = draw(axes, fem_mfg.load(study.folder / row["folder"]))
        axes.set_title(title, fontsize="medium")
    axes.quiverkey(arrows, 0.93, -0.11, 1, "a flow of m₀v", labelpos="W", color="black")
    figure.colorbar(shown, ax=figure.axes, label="Density (people/m²)", ticks=range(6), aspect=40)
    figure.savefig(out / "picture.png", dpi=90)
    return study


if __name__ == "__main__":
    main(Path("results/intruder-quadrants"))
