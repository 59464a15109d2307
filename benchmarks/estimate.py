"""`error_estimate` against the true error, on seeded games whose answers are known.

    python benchmarks/estimate.py [GAMES]

A Gaussian crowd with quadratic costs and an aversion κ ln m stays Gaussian. With the value
a|x|²/2 + b·x, the mean z, the variance s, and the running cost q|x|²/2, it solves

    a′ = a² + γa − q + κ/s,    b′ = (a + γ)b − κz/s,    z′ = −az − b,    s′ = σ² − 2as.

The true error is the largest at 2,000 points of the crowd and 50 times, over the peak density. Of
each three games, one gets a mesh size and steps, one a size alone, and one neither.
"""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from common import header, row
from scipy.integrate import solve_bvp

import fem_mfg

GIVEN = ("size and steps", "size", "neither")
TIMES = np.linspace(0.02, 1, 50)


def moments(noise, discount, pull, end, aversion, start, variance):
    """The mean along x and the variance, as functions of time."""

    def slopes(_, y):
        a, b, z, s = y
        riccati = a * a + discount * a - pull + aversion / s
        return [riccati, (a + discount) * b - aversion * z / s, -a * z - b, noise**2 - 2 * a * s]

    def ends(first, last):
        return [last[0] - end, last[1], first[2] - start, first[3] - variance]

    guess = np.outer([end, 0, start, variance], np.ones(200))
    found = solve_bvp(slopes, ends, np.linspace(0, 1, 200), guess, tol=1e-7, max_nodes=100_000)
    assert found.success, found.message
    return lambda time: found.sol(time)[2:]


def play(seed):
    logging.getLogger("fem_mfg").setLevel(logging.ERROR)
    random = np.random.default_rng(seed)
    noise, ratio = np.exp(random.uniform(np.log([0.1, 4]), np.log([1, 100])))
    discount = random.uniform(0, 6) * (seed % 5 > 0)
    pull, end, aversion, start, spread = random.uniform(
        (0, 0.5, 0, -1.2, 0.2), (3, 2, 0.02, -0.4, 0.4)
    )
    exact = moments(noise, discount, pull, end, aversion, start, spread**2)
    deviations = np.sqrt(exact(TIMES)[1])
    # The crowd's area is the disc of three deviations. Walls stay where they hardly meet it.
    half = max(np.sqrt(ratio * np.pi) * 1.5 * deviations.mean(), 5 * deviations.max() - start)
    given = GIVEN[seed % 3]
    size = max(deviations.min() * random.uniform(0.25, 0.6), half / 35) if "size" in given else None
    crowd = {
        "noise": noise,
        "discount": discount,
        "running_cost": f"{pull / 2}*(x^2 + y^2) + {aversion}*log(m)",
        "terminal_cost": f"{end / 2}*(x^2 + y^2)",
        "initial_density": f"exp(-((x + {-start})^2 + y^2)/{2 * spread**2})/(2*pi*{spread**2})",
    }
    scenario = fem_mfg.Scenario(
        venue={"builtin": "rectangle", "bounds": [-half, -half, half, half], "size": size},
        time={"horizon": 1, "steps": int(random.integers(8, 32)) if "steps" in given else None},
        populations={"crowd": crowd},
    )
    offsets, gaps = random.uniform(-3, 3, (2000, 2)), []
    with tempfile.TemporaryDirectory() as out:
        result = fem_mfg.run(scenario, out)
        for time, (mean, variance) in zip(TIMES, exact(TIMES).T, strict=True):
            found = result.sample("density", offsets * np.sqrt(variance) + (mean, 0), time)
            bell = np.exp(-(offsets**2).sum(axis=1) / 2) / (2 * np.pi * variance)
            gaps.append(abs(found - bell).max())
    true = max(gaps) * 2 * np.pi * min(spread, deviations.min()) ** 2
    solver, area = result.summary["solver"], (2 * half) ** 2 / np.pi / (3 * deviations.mean()) ** 2
    figures = noise, discount, area, true, solver["error_estimate"], solver["error_limit"] is None
    print(seed, given, *np.round(figures, 4), f"{solver['seconds']:.0f} s", file=sys.stderr)
    return figures


def main(count=30):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        noise, discount, area, true, estimate, met = np.transpose(
            list(pool.map(play, range(count)))
        )
    header("given", "games", "met 5%", "true error", "estimate over true: least", "median", "most")
    groups = {name: slice(k, None, 3) for k, name in enumerate(GIVEN)} | {"all": slice(None)}
    for name, some in groups.items():
        ratios = np.quantile(estimate[some] / true[some], [0, 0.5, 1])
        errors = f"{true[some].min():.1%} to {true[some].max():.1%}"
        row(name, len(true[some]), int(met[some].sum()), errors, *(f"{r:.2f}" for r in ratios))
    print(
        f"\nNoise ran from {noise.min():.2f} to {noise.max():.2f}, the discount from "
        f"{discount.min():.0f} to {discount.max():.1f}, and the floor from {area.min():.0f} to "
        f"{area.max():.0f} times the crowd's area."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
