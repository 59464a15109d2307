"""What a mesh must resolve, in terms of geometry and length scales and not of any model's keys."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outflow:
    """The `people` who leave by the lines `exits`, at a `capacity` in people/(m·s)."""

    people: float
    capacity: float
    exits: frozenset[str]


@dataclass(frozen=True)
class MovingDisc:
    """A disc that crosses the venue, in metres and seconds, with a boundary layer around it."""

    start: tuple[float, float]
    velocity: tuple[float, float]
    radius: float
    duration: float
    layer_thickness: float


@dataclass(frozen=True)
class SteadyFlow:
    """The scales of the boundary layer and the wake in a steady flow past the venue's holes.

    Attributes:
        velocity: That of the holes through the crowd, in m/s.
        healing_length: ξ, in m.
        sound_speed: c_s, in m/s.
        discount: γ, in 1/s.
    """

    velocity: tuple[float, float]
    healing_length: float
    sound_speed: float
    discount: float


@dataclass(frozen=True)
class Resolution:
    """The features that a mesh must resolve. The default asks for none but the plan's own.

    Attributes:
        explicit: Whether an explicit scheme will run on the mesh. Its shortest edge then limits
            the time step, and its edges must run along the doorways.
        openings: The lines and regions at which people leave, enter or wait.
        waypoints: Further lines to resolve like openings.
        jumps: The regions at whose borders the data are discontinuous.
        outflow: The flow through the exits, if it is known before the solve.
        disc: A disc whose track is to be resolved.
        steady_flow: The flow past the venue's holes, if that is what is solved for.
        space_time: The numbers of time steps and of populations, if all steps are held in memory.
    """

    explicit: bool = False
    openings: tuple[str, ...] = ()
    waypoints: tuple[str, ...] = ()
    jumps: frozenset[str] = frozenset()
    outflow: Outflow | None = None
    disc: MovingDisc | None = None
    steady_flow: SteadyFlow | None = None
    space_time: tuple[int, int] | None = None
