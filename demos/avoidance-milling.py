"""Agents in a bowl end up circling together (Festa and Wolfram, figures 1 and 2)."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fem_mfg

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")  # for colour-blind readers too


def rotation(result):
    """At each time, the order |ΣLᵢ|/Σ|Lᵢ| of angular momenta, and the paper's Σ(t) = Σ|θ̇ᵢ − θ̇ₘ|."""
    (x, y), (u, v) = result.positions().T, result.velocities().T
    momenta = x * v - y * u
    turning = momenta / (x**2 + y**2)
    order = np.abs(momenta.sum(axis=0)) / np.abs(momenta).sum(axis=0)
    return order, np.abs(turning - turning.mean(axis=0)).sum(axis=0)


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    weights, seeds = ((0, 4), 1) if quick else ((0, 1, 2, 4), 10)
    if quick:
        scenario = scenario.set({"time.steps": 750})
    figure = Figure((11, 3.7), layout="constrained")
    mill, orders, spreads = figure.subplots(1, 3)
    print("| k | order at 30 s | seeds above 0.9 | Σ from 25 to 30 s |\n|---|---|---|---|")
    final = {}
    for colour, weight in zip(COLOURS, weights, strict=False):
        changes = ({"avoidance.weight": weight, "solver.seed": seed} for seed in range(seeds))
        results = [fem_mfg.run(scenario.set(one), out / f"k={weight}") for one in changes]
        order, spread = np.stack([rotation(result) for result in results], axis=1)
        for axes, curves in ((orders, order), (spreads, spread)):
            low, middle, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0)
            axes.plot(results[0].times, middle, color=colour, label=f"k = {weight}")
            axes.fill_between(results[0].times, low, high, color=colour, alpha=0.2, lw=0)
        if weight == weights[len(weights) // 2]:
            mill.quiver(*results[0].positions()[-1].T, *results[0].velocities()[-1].T, color=colour)
            mill.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
            mill.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), title=f"k = {weight}, t = 30 s")
        final[weight] = last = order[:, -1]
        late = spread[:, results[0].times >= 25].mean(axis=1)
        print(
            f"| {weight} | {last.mean():.2f} ± {last.std():.2f} | {sum(last > 0.9)} of {seeds} "
            f"| {late.mean():.0f} ± {late.std():.0f} |"
        )
    orders.set(xlabel="Time (s)", ylabel="Order of rotation", title="Median and quartiles")
    spreads.set(xlabel="Time (s)", ylabel="Σ (rad/s)", title="Spread of angular velocities")
    spreads.set_yscale("log")
    orders.legend(fontsize="small")
    figure.savefig(out / "picture.png", dpi=85)
    return final


if __name__ == "__main__":
    main(Path("results/avoidance-milling"))
