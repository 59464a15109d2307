"""The games' demos by default, beside a solve with every edge and every step halved.

python benchmarks/demos.py [NAME...]
"""

import logging
import sys
import tempfile
from unittest import mock

import numpy as np
from common import ROOT, header, row

import fem_mfg
from fem_mfg.models.game.guesses import Transfer
from fem_mfg.models.game.refinement import Answer, Refinement, halved
from fem_mfg.models.game.solver import GameSolver


def gained(result, population, region):
    return float(np.diff(result.counts(population).regions[region][[0, -1]])[0])


def crossing(result, name):
    """The mean time at which a group is at the middle."""
    times = np.linspace(0, 1, 101)
    densities = [result.sample("density", [[0.5, 0.5]], time, name)[0] for time in times]
    return np.average(times, weights=densities)


FIGURES = {
    "metro": lambda r: {"boarders": gained(r, "riders", "coach")},
    "toll": lambda r: {"planner's cost": r.summary["planner"]["planner_cost"]},
    "two-targets": lambda r: {"last peak": r.at("density", 1).max()},
    "counterflow": lambda r: {"east pass south": r.counts("east").lines["south"][-1]},
    "alighting": lambda r: {"boarders": gained(r, "boarding", "coach")},
    "give-way": lambda r: {f"{name} crosses at": crossing(r, name) for name in r.populations},
    "intruder-passage": lambda r: {"density beside": r.sample("density", [[0, 0.75]], 8)[0]},
}


def twice_as_fine(answer):
    """A stand-in for `Refinement.run`, which goes on from an answer."""

    def run(self, *_):
        known, grid = answer.solution, answer.solution.sweeps.setting.grid
        solver = GameSolver(
            self.scenario, known.domain.venue.then(halved), grid.horizon, self.outcome
        )
        guess = Transfer(known.domain, solver.domain).guess(known.guess)
        return Answer(solver, solver.solve(grid.with_steps(2 * grid.steps), guess, again=True))

    return run


def compare(name, out):
    scenario, answers, refine = fem_mfg.read(ROOT / "demos" / f"{name}.toml"), [], Refinement.run
    scenario = scenario.set({"solver.planner": name == "toll", "solver.tolerance": 1e-4})

    def keep(*arguments):
        answers.append(refine(*arguments))
        return answers[0]

    def figures(run):
        with mock.patch.object(Refinement, "run", run):
            result = fem_mfg.run(scenario, out)
        return result.summary, FIGURES[name](result) | {"cost": result.summary["total"]["cost"]}

    summary, default = figures(keep)
    _, fine = figures(twice_as_fine(answers[0]))
    grid = f"{summary['mesh']['nodes']:,} × {summary['time']['steps']}"
    start = f"`{name}`", grid, f"{summary['solver']['error_estimate']:.1%}"
    for figure, value in default.items():
        row(
            *start,
            figure,
            f"{value:.4g}",
            f"{fine[figure]:.4g}",
            f"{value / fine[figure] - 1:+.1%}",
        )
        start = "", "", ""


logging.getLogger("fem_mfg").setLevel(logging.ERROR)
header("demo", "nodes × steps", "estimate", "figure", "default", "twice as fine", "difference")
with tempfile.TemporaryDirectory() as folder:
    for demo in sys.argv[1:] or FIGURES:
        compare(demo, folder)
