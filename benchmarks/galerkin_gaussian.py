"""The game of `accuracy/gaussian-quiet` in plain Firedrake: P2, the midpoint rule, a fixed point.

python benchmarks/galerkin_gaussian.py CELLS STEPS POINTS.npy DENSITIES.npy
"""

import sys

import numpy as np

(cells, steps), (points, saved) = map(int, sys.argv[1:3]), sys.argv[3:]
del sys.argv[1:]
import firedrake as fd  # noqa: E402

mesh = fd.RectangleMesh(cells, round(cells * 13 / 22), 2.2, 1.3, originX=-2.2, originY=-1.3)
space, (x, y) = fd.FunctionSpace(mesh, "CG", 2), fd.SpatialCoordinate(mesh)
new, old, other, test = *(fd.Function(space) for _ in range(3)), fd.TestFunction(space)
middle, dx = (new + old) / 2, fd.dx(degree=4)
shared = (new - old) * steps * test + 0.02 * fd.dot(fd.grad(middle), fd.grad(test))
cost = 0.02 * fd.ln(fd.max_value(other, 0) + 1e-6)
backward = shared + (fd.dot(fd.grad(middle), fd.grad(middle)) / 2 + 0.5 * middle - cost) * test
forward = shared + middle * fd.dot(fd.grad(other), fd.grad(test))
options = {"ksp_type": "gmres", "pc_type": "ilu", "snes_rtol": 1e-4, "ksp_rtol": 1e-6}
solvers = [
    fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(form * dx, new), solver_parameters=options | more
    )
    for form, more in ((backward, {}), (forward, {"snes_type": "ksponly"}))
]
terminal = fd.Function(space).interpolate(2 * ((x - 1) ** 2 + y**2))
initial = fd.Function(space).interpolate(fd.exp(-((x + 1) ** 2 + y**2) / 0.08) / (0.08 * fd.pi))
u, m = (np.tile(one.dat.data_ro, (steps + 1, 1)) for one in (terminal, initial))

for _ in range(20):
    before = m.copy()
    for solver, own, held in ((solvers[0], u[::-1], m[::-1]), (solvers[1], m, u)):
        for step in range(steps):
            old.dat.data[:] = new.dat.data[:] = own[step]
            other.dat.data[:] = (held[step] + held[step + 1]) / 2
            solver.solve()
            own[step + 1] = new.dat.data_ro
    if abs(m - before).max() < 0.005 * m.max():
        break

at = fd.PointEvaluator(mesh, np.load(points))
np.save(saved, [at.evaluate(fd.Function(space, val=m[k])) for k in (steps // 2, steps)])
print(space.dim(), m.min())
