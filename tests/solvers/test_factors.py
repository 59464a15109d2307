"""The modified incomplete factors of a step's block."""

import math

import numpy as np
import pytest
from firedrake.petsc import PETSc
from scipy import sparse

from fem_mfg import Venue
from fem_mfg.discrete.domain import Domain
from fem_mfg.solvers.factors import PetscILU, ilu_pattern
from fem_mfg.solvers.levels import Workspace
from fem_mfg.solvers.options import petsc_options
from fem_mfg.venue import mesh_venue


def workspace(size, real="double"):
    """One whose matrix is a stiff diffusion between neighbours' neighbours, of coupled unknowns."""
    venue = Venue(builtin="rectangle", bounds=[0, 0, 1, 1], size=0.08)
    domain = Domain(mesh_venue(venue), overlapping=True)
    part = domain.subdomain
    work = Workspace(part, domain.owned_areas, size, False, real)
    # The greatest entries are off each block's diagonal, so a pivot's rows must be exchanged.
    mixing = np.random.default_rng(0).uniform(0, 0.2, (size, size)) + np.eye(size)[::-1]
    weights = np.full(len(part.columns), -1.0)
    weights[part.diagonal] = np.diff(part.starts) - 0.9
    work.values[:] = weights[:, None, None] * mixing
    work.matrix.stateIncrease()
    return work


def miss(work, factors, exact):
    right = (
        sparse.bsr_array(
            (work.values.swapaxes(1, 2), work.subdomain.columns, work.subdomain.starts)
        )
        @ exact.ravel()
    )
    factors.factorise()
    return abs(work.restriction.apply(factors.apply, right) - exact.ravel()).max()


@pytest.mark.parametrize(
    ("size", "real", "error"), [(2, "double", 1e-10), (4, "double", 1e-10), (2, "float", 1e-3)]
)
def test_with_all_of_the_fill_they_are_exact(size, real, error):
    work = workspace(size, real)
    exact = np.random.default_rng(1).normal(size=len(work.out))
    assert miss(work, work.factors(20, "unused_"), exact) < error
    assert miss(work, work.factors(0, "unused_"), exact) > 0.01


@pytest.mark.parametrize("fill", [0, 1, 2, 4])
def test_their_pattern_is_that_of_petscs(fill):
    work = workspace(2)
    theirs = PETSc.PC().create(PETSc.COMM_SELF)
    theirs.setOperators(work.matrix)
    theirs.setType("ilu")
    theirs.setFactorLevels(fill)
    theirs.setUp()
    entries = theirs.getFactorMatrix().getInfo()["nz_used"]
    assert 4 * len(ilu_pattern(work.subdomain.starts, work.subdomain.columns, fill)[1]) == entries


def test_they_suit_a_smooth_field_better_than_plain_factors():
    work = workspace(2)
    ours, plain = work.factors(0, "unused_"), PetscILU(work.matrix, 0, "unused_")
    even = np.ones(len(work.out))
    assert miss(work, ours, even) < 0.7 * miss(work, plain, even)


def test_options_for_petscs_factors_are_heeded():
    work = workspace(2)
    exact = np.random.default_rng(1).normal(size=len(work.out))
    with petsc_options({}, {"level_0_pc_type": "lu"}) as prefix:
        assert miss(work, work.factors(0, f"{prefix}level_0_"), exact) < 1e-10
        assert miss(work, work.factors(0, f"{prefix}level_1_"), exact) > 0.01
    assert miss(work, work.factors(math.inf, "unused_"), exact) < 1e-10
