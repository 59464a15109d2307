"""The proximal terms that damp fictitious play, as plain functions that the time steps call.

People follow a plan that was made for an expected crowd. They add to its value what the people
ahead, beyond those expected, will cost them, which checks the swing between routes from round to
round. They also add a local term, which spreads those who wait as the plan expects. Both vanish at
the equilibrium, so these constants change only the path to it. They were chosen by a random search
over queues, late doors, aversion and counterflow.
"""

import numpy as np

from fem_mfg.models.evacuation.law import Real

#: The share by which a second among people who were not expected there costs more.
WEIGHT = 0.6
#: The discount on such costs further ahead, over the time of the longest walk. It holds only where
#: people may gain by waiting, since the costs would pile up on them.
DISCOUNT = 1.4
#: Seconds. The local term charges for the difference from the expected crowd for about this long.
LOCAL = 0.35
#: People/m². A crowd that is thinner than this hardly counts.
SPARSE = 0.2
#: In 1/s. It keeps a Jacobi sweep from raising a value by more than 1/DAMPING seconds.
DAMPING = 0.5


def running(density: Real, expected: Real, time_cost: Real, aversion: Real) -> Real:
    """Return the cost a second of the people at a node beyond those who were expected."""
    return WEIGHT * np.maximum(density - expected, 0) * (time_cost / (density + SPARSE) + aversion)


def local(density: Real, expected: Real, time_cost: Real, aversion: Real) -> Real:
    """Return what is added to the value for a density above the expected one, or below it."""
    price = WEIGHT * time_cost / (density + expected + SPARSE) + aversion
    return LOCAL * (density - expected) * price


def jacobi(residual: Real, total_rate: Real, discount: Real) -> Real:
    """Return the change of a value in one damped Jacobi sweep toward its stationary equation."""
    return residual / (total_rate + (discount + DAMPING))


COMPILED = running, local, jacobi
