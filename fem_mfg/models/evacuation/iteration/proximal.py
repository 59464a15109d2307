"""The proximal terms that damp fictitious play, as plain functions that the time steps call.

People follow a plan that was made for an expected crowd. They add to its value a cost for the
excess density on their way ahead, which damps the oscillation between routes from round to round.
They also add a local term, which spreads those who wait as the plan expects. Both vanish at the
equilibrium, so these constants change only the path to it. They were chosen by a random search over
queues, late doors, aversion and counterflow.
"""

import numpy as np

from fem_mfg.models.evacuation.law import Real

#: The weight of the proximal terms, relative to the cost of time.
WEIGHT = 0.6
#: The discount rate of the running term, times the duration of the longest walk. It applies only
#: where people may gain by waiting, since the term would otherwise accumulate while they wait.
DISCOUNT = 1.4
#: Seconds. The local term is about the running cost of the excess density over this time.
LOCAL = 0.35
#: People/m². It regularises the relative excess in a thin crowd.
SPARSE = 0.2
#: In 1/s. It keeps a Jacobi sweep from raising a value by more than 1/DAMPING seconds.
DAMPING = 0.5


def running(density: Real, expected: Real, time_cost: Real, aversion: Real) -> Real:
    """Return the running proximal cost, in cost a second, of a density above the `expected` one."""
    return WEIGHT * np.maximum(density - expected, 0) * (time_cost / (density + SPARSE) + aversion)


def local(density: Real, expected: Real, time_cost: Real, aversion: Real) -> Real:
    """Return the local proximal term, which is added to the value, and has the excess's sign."""
    price = WEIGHT * time_cost / (density + expected + SPARSE) + aversion
    return LOCAL * (density - expected) * price


def jacobi(residual: Real, total_rate: Real, discount: Real) -> Real:
    """Return the change of a value in one damped Jacobi sweep toward its stationary equation."""
    return residual / (total_rate + (discount + DAMPING))


COMPILED = running, local, jacobi
