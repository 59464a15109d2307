"""The congested torus in PyPI's `mfgsolver`, which peer.py runs in an environment of its own.

    python mfgsolver_torus.py CELLS STEPS ITERATIONS OUT.npy

It gets every advantage that its interface allows: no logging, no residuals, and no backward sweep
after the last forward one.
"""

import sys

import numpy as np
from mfgsolver.base import MfgBase2D


class Torus(MfgBase2D):
    def M0_func(self, xs, ys):
        x, y = np.meshgrid(xs, ys)
        return (1 + 0.4 * np.sin(2 * np.pi * x) + 0.4 * np.sin(2 * np.pi * y)).ravel()

    def UT_func(self, xs, ys):
        x, y = np.meshgrid(xs, ys)
        return (0.12 * np.cos(2 * np.pi * x) + 0.1 * np.cos(2 * np.pi * y)).ravel()

    def F1_func(self, density):
        return np.sqrt(density)

    def F2_func(self, density):
        return 0 * density


cells, steps, iterations = map(int, sys.argv[1:4])
game = Torus(nv=0.6**2 / 2, Nx=cells, Nt=steps, T=0.5)
for iteration in range(iterations):
    if iteration:
        game.solve_HJB(game.M, game.Q)
        game.update_Q(game.U, game.M)
    game.solve_FP(game.Q)
np.save(sys.argv[4], game.M[[steps // 2 - 1, -1]].reshape(2, cells, cells))
