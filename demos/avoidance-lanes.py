"""Two streams in a periodic corridor sort themselves into lanes (Festa and Wolfram, figure 3)."""

from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fem_mfg


def lanes(result, frame):
    """The order of the lanes, and their number.

    The order is the share of pairs in line, within ρ across the corridor, who go the same way,
    less the share who do not. A lane is three or more agents of one stream with nobody oncoming
    in line, and no such agent of the other stream between them across the corridor.
    """
    across = result.positions()[frame, :, 1]
    sizes = [result.positions(name).shape[1] for name in result.populations]
    way = np.repeat([-1, 1], sizes)
    in_line = np.abs(across[:, None] - across) < result.summary["scenario"]["avoidance"]["distance"]
    np.fill_diagonal(in_line, False)
    free = ~(in_line & (way[:, None] != way)).any(axis=1)
    streams = way[free][across[free].argsort()]
    rows = [stream for stream, row in groupby(streams) if len(list(row)) >= 3]
    return way @ in_line @ way / in_line.sum(), len(list(groupby(rows)))


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    weights, seeds = ((0, 2), 1) if quick else ((0, 0.5, 2, 4), 10)
    figure = Figure((10, 1.6 * len(weights)), layout="compressed")
    panels = figure.subplots(len(weights) // 2, 2, sharex=True, sharey=True)
    print("| k | order at 10 s | order at 20 s | lanes at 20 s |\n|---|---|---|---|")
    final = {}
    for axes, weight in zip(panels.flat, weights, strict=True):
        changes = ({"avoidance.weight": weight, "solver.seed": seed} for seed in range(seeds))
        results = [fem_mfg.run(scenario.set(one), out / f"k={weight}") for one in changes]
        early, _ = np.transpose([lanes(result, len(result.times) // 2) for result in results])
        final[weight], count = np.transpose([lanes(result, -1) for result in results])
        cells = (f"{one.mean():z.2f} ± {one.std():.2f}" for one in (early, final[weight]))
        print(f"| {weight} | {' | '.join(cells)} | {count.mean():.1f} ± {count.std():.1f} |")
        for stream, name in enumerate(scenario.populations):
            recent = results[0].positions(name)[results[0].times >= 19]
            axes.scatter(*recent.T, 1, f"C{stream}", alpha=0.4, linewidths=0)
            axes.scatter(*recent[-1].T, 9, f"C{stream}", linewidths=0)
        axes.set(xlim=(-2, 2), ylim=(-1.2, 1.2), aspect="equal", xlabel="x (m)", ylabel="y (m)")
        axes.set_title(f"k = {weight}, t = 20 s", fontsize="medium")
        axes.label_outer()
    figure.suptitle("Blue walks west, orange east", fontsize="medium")
    figure.savefig(out / "picture.png", dpi=80)
    return final


if __name__ == "__main__":
    main(Path("results/avoidance-lanes"))
