"""A crowd crosses a globe, round a costly belt that has two gaps.

The setting is that of Yu, Lai, Li and Osher, "Computational mean-field games on manifolds" (2023).
"""

from pathlib import Path

import firedrake as fd
import matplotlib.pyplot as plt
from ufl import dot, exp

import fem_mfg


def main(out: Path, quick: bool = False):
    mesh = fd.UnitIcosahedralSphereMesh(2 if quick else 3, degree=2)
    solution = fem_mfg.solve(
        fd.FunctionSpace(mesh, "CG", 2),
        hamiltonian=lambda p: dot(p, p) / 2,
        running_cost=lambda x, m: 0.5 * m + 6 * exp(-20 * x[2] ** 2) * x[0] ** 2,
        terminal_cost=lambda x: 4 * (1 + x[2]),  # least at the south pole
        initial_density=lambda x: 3 * exp(8 * (x[2] - 1)),  # round the north pole
        noise=0.6,
        horizon=1,
        steps=10 if quick else 30,
    )
    solution.write(out / "sphere.pvd")

    figure = plt.figure(figsize=(9, 2.5), layout="constrained")
    z = fd.SpatialCoordinate(mesh)[2]
    for place, time in enumerate((0, 0.3, 0.6, 1), start=1):
        m = solution.density(time)
        people = fd.assemble(m * fd.dx)
        south = fd.assemble(fd.conditional(z < 0, m, 0) * fd.dx) / people
        print(f"At t = {time}, {south:.0%} of {people:.6f} people are in the south.")
        axes = figure.add_subplot(1, 4, place, projection="3d", title=f"t = {time}")
        surface = fd.trisurf(m, axes=axes, cmap="magma_r", vmin=0, vmax=1.5, antialiased=False)
        axes.view_init(elev=30 - 60 * time, azim=70)
        axes.set_box_aspect((1, 1, 1), zoom=1.6)
        axes.set_axis_off()
    figure.colorbar(surface, ax=figure.axes, label="density", extend="max", shrink=0.8)
    figure.savefig(out / "picture.png", dpi=100)
    return solution


if __name__ == "__main__":
    main(Path("results/sphere"))
