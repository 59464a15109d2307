"""A toll on each second spent at each place, found by gradients, that does a planner's work."""

from pathlib import Path

import firedrake as fd
from firedrake.pyplot import tripcolor
from matplotlib.figure import Figure

import fem_mfg

TOLL = "populations.crowd.running_cost"
QUICK = {"venue.size": 0.8, "time.steps": 8}


def social_cost(m, cost, running_cost):
    """What everybody pays, but for the toll, which is only money that changes hands."""
    return m * (cost - running_cost)


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"), QUICK if quick else {})
    plan = fem_mfg.run(scenario, out / "free")
    mesh = plan.function("density").function_space().mesh()
    zero = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    tolled = scenario.set({TOLL: zero, "solver.planner": False})
    result = fem_mfg.optimise(tolled, social_cost, {TOLL: (0, 10)}, out / "tolled")

    costs, optimum = plan.summary["planner"], result.summary["optimum"]
    saving = optimum["start"] - optimum["least"]
    closed = saving / costs["difference"]
    print(
        f"All pay {costs['equilibrium_cost']:.1f}, or {costs['planner_cost']:.1f} under a planner."
    )
    print(f"With the toll, after {len(optimum['path'])} solves, they save {saving:.1f}.")
    print(f"That closes {closed:.1%} of the gap.")
    figure = Figure((6.5, 3.6), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    shades = tripcolor(result.function(TOLL, mesh=mesh), axes=axes, cmap="YlOrRd")
    figure.colorbar(shades, label="Toll (cost a second)")
    figure.savefig(out / "picture.png")
    return closed


if __name__ == "__main__":
    main(Path("results/toll"))
