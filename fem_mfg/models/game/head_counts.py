"""The checks of sources and final densities against the head count, before a solve."""

import numpy as np

from fem_mfg.errors import InputError, log
from fem_mfg.models.game.steady import SteadySweeps
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.scenario.keys import join_key
from fem_mfg.solvers.spacetime import DENSITY

#: There is a warning if a final density is rescaled by more than this fraction.
_NOTICEABLE = 0.01


def check_head_counts(sweeps: Sweeps) -> None:
    """Raise InputError for a negative or undrained source, or an unreachable final density."""
    forms = sweeps.forms
    for p, player in enumerate(forms.game.players):
        if player.source is None and player.final_density is None:
            continue
        key, entered = join_key(["populations", player.name]), 0 * forms.initial[:, p]
        for stage in np.flatnonzero(sweeps.setting.widths).tolist():
            sweeps.select_stage(stage)
            inflow = forms.evaluators[p].inflow()
            if forms.domain.anywhere(~(np.isfinite(inflow) & (inflow > -1e-12))):
                when = f"t = {sweeps.setting.grid.middles[stage]:.3g}"
                cause = f"must be finite and at least 0 all over the venue, and is not at {when}"
                raise InputError(cause, f"{key}.source")
            entered += sweeps.setting.widths[stage] * inflow
        if isinstance(sweeps, SteadySweeps):
            closed = sweeps.parts.free[:, p, DENSITY]
            if forms.domain.largest(entered[closed]) > 1e-9 * forms.domain.largest(entered):
                cause = "fills for ever a part that walls close off; give that an exit or no source"
                raise InputError(cause, f"{key}.source")
        elif player.final_density is not None:
            _check_final(sweeps, p, forms.initial[:, p] + entered, f"{key}.final_density")


def _check_final(sweeps: Sweeps, p: int, density: np.ndarray, key: str) -> None:
    """Compare the final density with that of all who start or enter, in each part of the venue."""
    final, domain = sweeps.forms.final, sweeps.forms.domain
    assert final is not None
    wanted, present = final.given_means[:, p], final.means(density)
    if domain.anywhere(~np.isfinite(wanted)) or not domain.anywhere(wanted > 0):
        raise InputError("must be finite, and above 0 somewhere in the venue", key)
    if domain.anywhere((wanted > 0) != (present > 0)):
        raise InputError(
            "cannot be reached, because walls close off a part that has people only at the start "
            "or only at the end; give it people at both, or at neither",
            key,
        )
    change = domain.largest(present[wanted > 0] / wanted[wanted > 0] - 1)
    if change > _NOTICEABLE:
        given, there = domain.comm.allreduce(np.array([wanted, present]) @ domain.owned_areas)
        apart = ", in each part that walls close off" * int(abs(there / given - 1) < 0.99 * change)
        log.warning(f"{key} holds {given:.3g} people, and is scaled to {there:.3g}{apart}")
