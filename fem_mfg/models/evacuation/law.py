"""The least-time law: its constants, and its terms as plain functions.

People step from node i to node j at the rate r_ij. With the value u, the density m, the lumped
masses M, the running cost c and the discount γ,

    −∂t u_i + Σ_j r_ij (u_i − u_j) + γ u_i = c_i,
     ∂t (M_i m_i) = Σ_j (r_ji M_j m_j − r_ij M_i m_i) + inflow_i,
     M_i r_ij = s_j (V a_ij + V ℓ w_ij) + the exchange with those who come the other way.

Here V is the `speed`, s the `supply`, a the optimal control or `aim`, and ℓ the `diffusion_length`.
The weight w_ij is the stiffness weight of linear elements. On open floor the first sum tends to V s
(|∇u| − ℓ Δu). An exit is a step to a node whose value is the exit's cost. The second equation is
the adjoint of the first.

Densities are in people/m², speeds in m/s, and capacities in people a second and metre of width. The
functions take numbers or NumPy arrays. `iteration/rates.py` composes the rates from them, and Numba
compiles them into the time steps of `iteration/kernel.py`.
"""

from typing import Any

import numpy as np

#: A number, an array, or in compiled code one number for each node of a block.
Real = Any

#: m/s, the mean speed of a lone walker in Weidmann, "Transporttechnik der Fussgänger".
USUAL_SPEED = 1.34
#: People/m² at which walking stops, from the same source.
JAM_DENSITY = 5.4
#: The jam density of a crowd that pushes, over q/v for its capacity q and its speed v. It was
#: chosen with the bottleneck experiments of Forschungszentrum Jülich in view.
JAM_PER_CAPACITY = 4.3
#: The critical density over q/v, chosen to keep the speed near Weidmann's curve.
CRITICAL_PER_CAPACITY = 2.4
#: The usual and the greatest share of the jam density at which the supply begins to fall. These
#: are choices of the model, which matter only on stairs and for slow crowds.
CRITICAL_SHARES = 0.6, 0.8
#: m/√s, the default noise σ. It is a choice of the model, and gives a deviation of about a metre
#: after ten seconds.
NOISE = 0.3
#: Metres, the diffusion length in a jam. It was chosen on the queues of the Jülich experiments.
JAM_DIFFUSION = 0.3
#: The extra weight in the density of a person who walks in the opposite direction. It was fitted to
#: the runs of Forschungszentrum Jülich with counterflow in corridors.
OPPOSITION = 0.45
#: Metres, the diffusion length with which one person mixes into a jam that comes the other way. It
#: is a choice of the model: with under half of it, a long corridor that is full both ways can lock.
MIXING = 1.5

#: The weights in `slope_floor` of the cost of time, and of the cost that the density adds. They are
#: choices that regularise |∇u|, so that the speed of those who wait varies smoothly.
SLOPE_FLOOR, SLOPE_FLOOR_IN_CROWD = 0.03, 0.9
#: A lower bound on the supply in the choice of direction, so that the control is defined in a jam.
LEAST_SUPPLY = 0.02
#: People a second. It regularises the counterflow exchange on an edge with almost no demand.
LEAST_DEMAND = 1e-4


def default_jam(walking_speed: float, capacity: float) -> float:
    """Return the jam density in people/m², from the highest speed and capacity in the venue."""
    return max(JAM_DENSITY, JAM_PER_CAPACITY * capacity / max(walking_speed, USUAL_SPEED))


def saturation_density(capacity_over_speed: Real) -> Real:
    """Return the density in people/m² from which the demand is the capacity."""
    return np.pi / 2 * capacity_over_speed


def critical_density(capacity_over_speed: Real, jam: float, given: float | None) -> Real:
    """Return the density m_c in people/m² above which the supply falls.

    One that is `given` is raised where a crowd would not reach its capacity by then.
    """
    usual, most = (share * jam for share in CRITICAL_SHARES)
    latest = np.clip(saturation_density(capacity_over_speed), min(given or usual, most), most)
    return latest if given else np.minimum(CRITICAL_PER_CAPACITY * capacity_over_speed, latest)


def cost(time: Real, aversion: Real, density: Real, running_cost: Real) -> Real:
    """Return the running cost c, in cost a second.

    `time` is the cost of time μv₀², for the effort μ and the top speed v₀.
    """
    return time + aversion * density + running_cost


def speed(density: Real, walking_speed: Real, capacity: Real) -> Real:
    """Return V = (q/m) sin(min(vm/q, π/2)) in m/s, so that the demand mV rises to q and stays.

    The series of sin(z)/z is exact to single precision.
    """
    z = np.minimum(walking_speed * density / capacity, np.pi / 2)
    y = z * z
    sinc = 1 - y * (1 / 6 - y * (1 / 120 - y * (1 / 5040 - y * (1 / 362880 - y * (1 / 39916800)))))
    return np.minimum(walking_speed * sinc, capacity / (density + 1e-20))


def supply(density: Real, jam: Real, slope: Real) -> Real:
    """Return the share s of the demand that a node admits, from 0 to 1.

    `slope` is 1/(jam − m_c), for the critical density m_c.
    """
    return np.minimum(np.maximum(jam - density, 0) * slope, 1)


def diffusion_length(noise_length: Real, supply_here: Real, supply_ahead: Real) -> Real:
    """Return the diffusion length ℓ in metres; `noise_length` is σ²/2v.

    The higher of the two supplies counts, so that a jam does not diffuse onto a free floor.
    """
    return noise_length + JAM_DIFFUSION * (1 - np.maximum(supply_here, supply_ahead))


def descent(fall: Real, supply: Real) -> Real:
    """Return the upwind difference d_ij = s_j (u_i − u_j)₊; `fall` is u_i − u_j."""
    return np.maximum(supply, LEAST_SUPPLY) * np.maximum(fall, 0)


def upwind_norm(squares: Real, area: Real, floor: Real) -> Real:
    """Return P = √(Σ_j w_ij d_ij²/M_i), the upwind norm of s∇u, in cost a metre.

    `squares` is the sum and `area` is M_i in m². The result is at least the slope `floor`.
    """
    return np.maximum(np.sqrt(squares / area), floor + 1e-17)


def slope_floor(time_cost: Real, crowding_cost: Real, walking_speed: Real) -> Real:
    """Return the slope of the value, in cost a metre, below which people slow in proportion.

    It is below the slope of an ordinary walk to an exit, which is therefore taken at full speed.
    """
    return (SLOPE_FLOOR * time_cost + SLOPE_FLOOR_IN_CROWD * crowding_cost) / walking_speed


def aim(weight: Real, descent: Real, per_norm: Real) -> Real:
    """Return the optimal control a_ij = w_ij d_ij/P, in metres; `per_norm` is 1/P.

    It is the width of the stream that leaves a node along one edge.
    """
    return weight * descent * per_norm


def through_link(aim: Real, width: Real) -> Real:
    """Return the aim along a link. It is at most the width, so the flow is at most q × width."""
    return np.minimum(aim, width)


def unit_demand(speed: Real, aim: Real, diffusion: Real, stiffness: Real) -> Real:
    """Return the demand along an edge for unit density, in m²/s; `diffusion` is Vℓ."""
    return speed * aim + diffusion * stiffness


def opposed_density(density: Real, opposing: Real) -> Real:
    """Return the density that sets the speed; `opposing` is Σ m_r sin²(θ_r/2) over the streams."""
    return density + OPPOSITION * np.maximum(opposing, 0)


def mixing_length(density: Real, opposed: Real) -> Real:
    """Return the diffusion length in metres with which opposing streams mix in a jam."""
    return MIXING / OPPOSITION * (opposed - density) / (density + 1e-20)


def exchange(demand: Real, supply_ahead: Real, demand_back: Real, supply_here: Real) -> Real:
    """Return the share of the demand along an edge that passes by counterflow exchange.

    Demands are in people a second. People who are blocked at the two ends change places in pairs,
    so the exchange leaves the density unchanged.
    """
    held, held_back = demand * (1 - supply_ahead), demand_back * (1 - supply_here)
    return (1 - supply_ahead) * held_back / (np.maximum(held, held_back) + LEAST_DEMAND)


def two_way_share(limit: Real, demand: Real, demand_back: Real) -> Real:
    """Return the share of the demand that a link admits, so that both ways keep to its limit."""
    both = demand + demand_back + 1e-20
    return np.minimum(limit / opposed_density(both, 2 * demand * demand_back / both), 1)


def admitted(capacity: Real, leaving: Real, supply: Real, space: Real) -> Real:
    """Return the most people who can enter the venue at a node in one step.

    The opening's `capacity`, those `leaving` through it, and the `space` left below the jam density
    are all numbers of people. Those who are leaving go first.
    """
    return np.maximum(np.minimum(supply * (capacity - leaving), space), 0)


def value_rate(cost: Real, discount: Real, value: Real, gain: Real) -> Real:
    """Return −∂t u, where `gain` is Σ_j r_ij (u_i − u_j)."""
    return cost - discount * value - gain


#: The functions that the time steps call.
COMPILED = (
    *(
        speed,
        supply,
        diffusion_length,
        descent,
        upwind_norm,
        slope_floor,
        aim,
        through_link,
        unit_demand,
    ),
    *(opposed_density, mixing_length, exchange, two_way_share, admitted, value_rate),
)
