"""The compiled loop over cells, held against Firedrake's own assembly of the same forms."""

import pytest

SCRIPT = """if True:
    import firedrake as fd
    import numpy as np
    import fem_mfg
    from fem_mfg.discrete.assembly import CellLoop, LinearForm
    from fem_mfg.discrete.domain import Domain
    from fem_mfg.discrete.lowlevel import block_matrix, local, owned, put
    from fem_mfg.discrete.subdomain import Restriction
    from fem_mfg.equations.scheme import lumped
    from fem_mfg.scenario.venue import Venue
    from fem_mfg.venue import mesh_venue

    for periodic in ([], ["x"]):
        venue = Venue(builtin="rectangle", bounds=[0, 0, 9, 1], size=0.2, periodic=periodic)
        domain = Domain(mesh_venue(venue), overlapping=True)
        space, part = fd.VectorFunctionSpace(domain.mesh, "CG", 1), domain.subdomain
        assert (len(part.numbers) > len(part.owned)) == (domain.comm.size > 1)
        assert len(part.numbers) < domain.space.dim() or domain.comm.size == 1
        both = fd.VectorFunctionSpace(domain.mesh, "CG", 1, dim=6)
        u, test, wind = fd.Function(both), fd.TestFunction(space), fd.Constant([1.0, 2.0])
        steep = fd.conditional(u[0] > 1.5, fd.ln(u[1]), u[0] * u[3])
        term = steep * fd.dot(wind, fd.grad(test[0])) + u[0].dx(1) * u[2].dx(0) * u[4] * test[1]
        form = term * lumped(domain.mesh)
        residual, slope = LinearForm(form), fd.derivative(form, u)
        blocks, window, narrow = CellLoop(slope), Restriction(part, 2), np.empty((part.links, 6, 2))
        matrix, values = block_matrix(part.starts, part.columns, 2)
        field, way, stiff = fd.Function(space), fd.Function(both), fd.TrialFunction(space)
        stiff = fd.assemble(fd.inner(fd.grad(stiff), fd.grad(test)) * fd.dx).petscmat
        near = part.own_neighbours
        for seed in range(2):
            put(u, np.random.default_rng([seed, domain.comm.rank]).uniform(1, 2, owned(u).shape))
            put(wind, [seed, -3.0])
            assert abs(residual.vector() - owned(fd.assemble(form))).max() < 1e-11
            put(field, np.sin(9 * owned(u)[:, :2]))
            with field.dat.vec_ro as x:
                rough = ((stiff @ x).array_r / stiff.getDiagonal().array_r).reshape(-1, 2)
            assert abs(near.laplacian(local(field)) - rough).max() < 1e-11
            base, change = local(u)[:, :2].copy(), 1e-7 * local(field)
            varied = (near.variation(base + change) - near.variation(base - change)) / 2e-7
            put(way, np.hstack([owned(field), rough, varied]))
            blocks.fill(narrow, part.places)
            values[:] = part.widened(narrow, base)
            whole = part.whole_matrix(values)
            x, y = whole.createVecs()
            x.array[:] = owned(field).ravel()
            whole.mult(x, y)
            assert abs(owned(fd.assemble(fd.action(slope, way))).ravel() - y.array_r).max() < 1e-7
            for product in (whole.mult, whole.multTranspose):
                product(x, y)
                assert abs(window.apply(matrix.mult, x.array_r) - y.array_r).max() < 1e-10
                part.transpose(values)
"""


#: Gives the maps as a PETSc with 64-bit indices does.
WIDE = """if True:
    from fem_mfg.discrete import assembly, lowlevel
    assembly.cell_map = lambda space: lowlevel.cell_map(space).astype("int64")
"""


@pytest.mark.parametrize(("ranks", "indices"), [(1, WIDE), (2, "")], ids=["64-bit", "two ranks"])
def test_vectors_matrices_and_transposes_are_those_of_firedrake(python, ranks, indices):
    done = python(indices + SCRIPT, ranks=ranks)
    assert done.returncode == 0, done.stderr
