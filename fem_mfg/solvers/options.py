"""PETSc options: a solver's defaults, with the user's on top."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

from firedrake.petsc import PETSc

from fem_mfg.discrete.lowlevel import WHOLE_STEPS
from fem_mfg.errors import InputError, log
from fem_mfg.scenario.petsc import is_monitor

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
GMRES = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_gmres_restart": 100,
    "ksp_max_it": 2000,
    "ksp_atol": 1e-200,
}
BY_RANK = {"pc_type": "bjacobi", "sub_pc_type": "ilu", "sub_pc_factor_levels": 2}
# Newton's method on a convex, monotone equation is policy iteration, which needs no line search.
POLICY_STEPS = {
    **GMRES,
    **WHOLE_STEPS,
    "snes_type": "newtonls",
    "snes_rtol": 0,
    "snes_stol": 1e-13,
    "snes_max_it": 200,
    "snes_max_linear_solve_fail": 200,
    "ksp_rtol": 1e-5,
}
POLICY_ITERATION = POLICY_STEPS | BY_RANK
#: Where a scenario has its options for PETSc.
SCENARIO_KEY = "solver.petsc"
_prefixes = count()


def as_flags(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with bare flags, since a monitor would take "true" for a file's name."""
    wanted = {k: v for k, v in options.items() if v is not False or not is_monitor(k)}
    return {name: None if value is True else value for name, value in wanted.items()}


@contextmanager
def petsc_options(
    defaults: Mapping[str, Any], given: Mapping[str, Any], key: str = SCENARIO_KEY
) -> Iterator[str]:
    """Yield a new prefix, under which these options stay in PETSc's database until exit.

    Messages name the `key` under which the user has `given` options.
    """
    prefix = f"fem_mfg_{next(_prefixes)}_"
    database, options = PETSc.Options(prefix), {**defaults, **given}
    for name, value in as_flags(options).items():
        database[name] = value
    try:
        with blamed_on(given, key):
            yield prefix
        for name in given:
            if given[name] is not False and not database.used(name):
                log.warning("%s: PETSc did not use %r", key, name)
    finally:
        for name in options:
            database.delValue(name)


@contextmanager
def blamed_on(given: Mapping[str, Any], key: str = SCENARIO_KEY) -> Iterator[None]:
    """Turn an error of PETSc's own into an InputError, if the user has given any options."""
    try:
        yield
    except PETSc.Error as error:
        if error.__cause__ is not None:  # raised by one of our callbacks, and passed through PETSc
            raise error.__cause__ from None
        if not given:
            raise
        cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
        raise InputError(f"PETSc says: {cause}; mend or remove it", key) from None
