"""A game of one's own on a Firedrake mesh: a top speed, and a liking for personal space."""

from pathlib import Path

import firedrake as fd

import fem_mfg


def main(out: Path, quick: bool = False):
    cells = 2 if quick else 5  # to a metre
    mesh = fd.RectangleMesh(10 * cells, 5 * cells, 10, 5)
    x, y = fd.SpatialCoordinate(mesh)
    huddle = 4 * fd.exp(-((x - 2) ** 2 + (y - 2.5) ** 2) / 1.5)
    crowd = fem_mfg.Population(
        noise=0.4,
        hamiltonian="1.4*(sqrt(0.25 + p**2) - 0.5)/(1 + m/4)",  # never over 1.4/(1 + m/4) m/s
        running_cost="1 + 0.8*smooth(m, 0.5)",
        initial_density=fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(huddle),
        terminal_cost="1.5*(10 - x)",
        exits=["2"],  # Firedrake's marker of the east side
    )
    time = fem_mfg.Time(horizon=10, steps=20 if quick else None)
    venue = fem_mfg.Venue(mesh=mesh)
    result = fem_mfg.run(
        fem_mfg.Scenario(venue=venue, time=time, populations={"crowd": crowd}), out
    )
    fem_mfg.snapshots(result, out / "picture.png", times=[0, 2, 4, 6], arrows=True)

    for seconds in (0, 2, 4, 6):
        m, v = (result.function(field, seconds, mesh=mesh) for field in ("density", "velocity"))
        speed = fd.assemble(m * v[0] * fd.dx) / fd.assemble(m * fd.dx)
        print(f"After {seconds} s the crowd moves east at {speed:.2f} m/s.")
    return result


if __name__ == "__main__":
    main(Path("results/top-speed"))
