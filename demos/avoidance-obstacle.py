"""Two streams meet at a soft obstacle (Festa and Wolfram, figure 4).

The paper reports two outcomes: each stream keeps to a side of its own, or one stream freezes.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

import fem_mfg


def outcome(result):
    """Over the last 5 s: how far the streams keep to opposite sides, and the slower one's pace.

    The first is the difference between their shares above the obstacle's centre, from 0 to 1.
    The second is in m/s, toward the stream's goal.
    """
    late = result.times >= result.times[-1] - 5
    above = [(result.positions(name)[late, :, 1] > 0).mean() for name in result.populations]
    west, east = (result.velocities(name)[late, :, 0].mean() for name in result.populations)
    return abs(above[0] - above[1]), min(-west, east)


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    weights, seeds = ((0, 2), 1) if quick else ((0, 2, 16), 10)
    if quick:
        scenario = scenario.set({"time.horizon": 10, "time.steps": 250})
    figure = Figure((11, 3.9), layout="compressed")
    panels = figure.subplots(1, len(weights), sharex=True, sharey=True)
    print("| k | sides | slower stream (m/s) | a side each | frozen |\n|---|---|---|---|---|")
    final = {}
    for axes, weight in zip(panels, weights, strict=True):
        changes = ({"avoidance.weight": weight, "solver.seed": seed} for seed in range(seeds))
        results = [fem_mfg.run(scenario.set(one), out / f"k={weight}") for one in changes]
        final[weight] = sides, pace = np.transpose([outcome(result) for result in results])
        print(
            f"| {weight} | {sides.mean():.2f} ± {sides.std():.2f} "
            f"| {pace.mean():.2f} ± {pace.std():.2f} "
            f"| {sum(sides > 0.8)} of {seeds} | {sum(pace < 0.1)} of {seeds} |"
        )
        axes.add_patch(Circle((0, 0), 1, color="#eceff2", zorder=0))
        for stream, name in enumerate(scenario.populations):
            places, velocities = results[0].positions(name)[-1], results[0].velocities(name)[-1]
            axes.quiver(*places.T, *velocities.T, color=f"C{stream}", scale=3, scale_units="x")
        axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axes.set_title(f"k = {weight}, t = {scenario.time.horizon:g} s", fontsize="medium")
        axes.label_outer()
    figure.suptitle("Blue walks west, orange east; the obstacle is grey", fontsize="medium")
    figure.savefig(out / "picture.png", dpi=85)
    return final


if __name__ == "__main__":
    main(Path("results/avoidance-obstacle"))
