"""The PETSc options that a scenario file may give: numerical ones, and monitors on the terminal.

Others can import Python, load libraries, and read or write files. A viewer takes even a number
for the name of a file, so options are listed by name, and none is let through for its value.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import hint
from fem_mfg.scenario.values import show

_FAMILIES = {
    "snes": """type atol rtol stol divergence_tolerance max_it max_funcs max_fail
        max_linear_solve_fail convergence_test norm_schedule function_type force_iteration
        lag_jacobian lag_jacobian_persists lag_preconditioner lag_preconditioner_persists npc_side
        error_if_not_converged check_jacobian_domain_error mf mf_operator fd fd_color ksp_ew""",
    "snes_ksp_ew": "version rtol0 rtolmax gamma alpha alpha2 threshold",
    "snes_linesearch": """type order norms alpha damping maxstep maxlambda minlambda max_it atol
        rtol ltol keeplambda precheck_picard precheck_picard_angle""",
    "snes_anderson": "m beta restart restart_it restart_type",
    "snes_ngmres": """m select_type restart_type restart restart_it restart_fm_rise candidate
        approxfunc gammaa gammac epsilonb deltab single_reduction""",
    "snes_qn": "m type scale_type restart_type powell_gamma",
    "snes_ncg": "type",
    "snes_tr": """tol eta1 eta2 eta3 t1 t2 delta0 deltamin deltamax fallback_type norm_type qn""",
    "ksp": """type atol rtol divtol max_it min_it norm_type pc_side convergence_test lag_norm
        check_norm_iteration initial_guess_nonzero knoll error_if_not_converged diagonal_scale
        diagonal_scale_fix reuse_preconditioner converged_maxits guess_type
        converged_use_initial_residual_norm converged_use_min_initial_residual_norm
        richardson_scale richardson_self_scale cg_type cg_single_reduction bcgsl_ell gcr_restart
        lgmres_augment lgmres_constant dgmres_eigen dgmres_max_eigen pipefgmres_shift fcg_mmax""",
    "ksp_gmres": """restart haptol preallocate classicalgramschmidt modifiedgramschmidt
        cgs_refinement_type breakdown_tolerance""",
    "ksp_chebyshev": "eigenvalues esteig esteig_steps esteig_noisy kind",
    "pc": "type use_amat redundant_number telescope_reduction_factor composite_type",
    "pc_factor": """levels fill shift_type shift_amount zeropivot column_pivot in_place
        diagonal_fill drop_tolerance pivot_in_blocks nonzeros_along_diagonal reuse_fill
        reuse_ordering mat_ordering_type mat_solver_type""",
    "pc_jacobi": "type abs fixdiagonal",
    "pc_bjacobi": "blocks local_blocks",
    "pc_sor": """omega its lits diagonal_shift symmetric forward backward local_symmetric
        local_forward local_backward""",
    "pc_asm": "type local_type overlap blocks local_blocks",
    "pc_gasm": "type overlap total_subdomains",
    "pc_mg": "type levels cycle_type galerkin multiplicative_cycles distinct_smoothup",
    "pc_gamg": """type threshold threshold_scale agg_nsmooths aggressive_coarsening square_graph
        aggressive_square_graph coarse_eq_limit process_eq_limit repartition reuse_interpolation
        graph_symmetrize sym_graph""",
    "pc_hypre": "type euclid_level ilu_type ilu_level pilut_tol parasails_nlevels parasails_thresh",
    "pc_hypre_boomeramg": """cycle_type max_levels max_iter tol truncfactor p_max agg_nl
        agg_num_paths strong_threshold max_row_sum coarsen_type interp_type measure_type no_cf
        grid_sweeps_all grid_sweeps_down grid_sweeps_up grid_sweeps_coarse relax_type_all
        relax_type_down relax_type_up relax_type_coarse relax_weight_all smooth_type
        smooth_num_levels nodal_coarsen restriction_type max_coarse_size min_coarse_size""",
    "pc_fieldsplit": """type block_size schur_fact_type schur_precondition schur_scale 0_fields
        1_fields detect_saddle_point diag_use_amat off_diag_use_amat""",
    "mat": "type mffd_type mffd_err mffd_umin",
    "pmat": "type",
    # The controls 1 to 3 and 22 send MUMPS's messages and factors to files.
    "mat_mumps_icntl": " ".join(str(k) for k in range(4, 59) if k != 22),
    "mat_mumps_cntl": "1 2 3 4 5 7",
    "mat_superlu_dist": "equil rowperm colperm replacetinypivot iterrefine parsymbfact fact",
}
_NUMERICAL = [f"{family}_{name}" for family, names in _FAMILIES.items() for name in names.split()]
_MONITORS = """snes_monitor snes_monitor_short snes_monitor_range snes_monitor_ratio
    snes_monitor_cancel snes_linesearch_monitor snes_anderson_monitor snes_ngmres_monitor
    snes_qn_monitor snes_converged_reason snes_view ksp_monitor ksp_monitor_short
    ksp_monitor_true_residual ksp_monitor_singular_value ksp_monitor_max ksp_monitor_range
    ksp_monitor_cancel ksp_converged_reason ksp_converged_rate ksp_view""".split()  # noqa: SIM905
_INNER_SOLVER = re.compile(
    r"(?:level|fieldsplit|mg_levels|sub)_\d+_|(?:sub|npc|mg_levels|mg_coarse|redundant|telescope)_"
    r"|ksp_(?=ksp_|pc_)"
)
_TERMINAL = ("", "ascii", ":stdout", "ascii:stdout")
#: Only a view takes these; a monitor crashes on a format that it does not have.
_IN_DETAIL = re.compile("(ascii)?::ascii_info(_detail)?")
_PLAIN = re.compile(r"[\w.,+/-]*", re.ASCII)
_ADVICE = "take it out, or give it yourself with --set or from Python"


def require_harmless(options: Mapping[str, Any], file: Path) -> None:
    """Refuse the first of these options of a file that could run code or touch another file."""
    for option, value in options.items():
        if cause := _objection(option, value):
            raise InputError(f"{cause}; {_ADVICE}", f"solver.petsc.{option}", file)


def is_monitor(option: str) -> bool:
    """Return whether PETSc takes this option's value, even "false", as a place to write to."""
    return bool(re.search("monitor|view|converged_r(eason|ate)", option.lower()))


def _objection(option: str, value: Any) -> str | None:
    """Return why a scenario file may not give this option, or None if it may."""
    name, text = option.lower(), str(value).lower()
    if "python" in name or "python" in text:
        return "a scenario file may not ask for PETSc's python types, which run code"
    while inner := _INNER_SOLVER.match(name):
        name = name[inner.end() :]
    if name in _MONITORS:
        detailed = name.endswith("_view") and _IN_DETAIL.fullmatch(str(value))
        if isinstance(value, bool) or value in _TERMINAL or detailed:
            return None
        return f"a scenario file may monitor only on the terminal, by true, not {show(value)}"
    if name not in _NUMERICAL:
        guess = hint(name, [*_NUMERICAL, *_MONITORS])
        guess = f" ({guess})" if guess.endswith("?") else ""
        return f"is not among the numerical options that a scenario file may give{guess}"
    # A slash stands in the names of hypre's smoothers, and elsewhere only in a path.
    if not _PLAIN.fullmatch(text) or ("/" in text and "relax_type" not in name):
        return f"must be a number or a plain word in a scenario file, not {show(value)}"
    return None
