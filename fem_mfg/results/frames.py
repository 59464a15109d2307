"""The fields and flows of one population at one time, as a solver passes them to the writer."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Frame:
    """One population at one time, on the n points and c cells of a venue's mesh.

    The flows, in people a second, belong to the step that ends at this time, so the first frame
    and the permanent regime have none. At each node, to rounding,

        node_area (density − previous density) / Δt + net flux out + leaving − entering = 0.
    """

    density: np.ndarray
    """(n,), in people/m²."""
    value: np.ndarray
    """(n,), the cost still to pay."""
    velocity: np.ndarray
    """(n, 2), in m/s."""
    flux: np.ndarray | None = None
    """(c, 3), from each cell's corner k to its corner k + 1; the two cells of an edge add up."""
    leaving: np.ndarray | None = None
    """(n,); on a periodic seam, only at the node that stands for its twins."""
    entering: np.ndarray | None = None
    """(n,), like `leaving`."""
    exits: Mapping[str, float] = field(default_factory=dict)
    """The sum of `leaving` over each exit."""
    jumps: tuple[np.ndarray, np.ndarray] | None = None
    """Where the solver cuts the mesh open: some corners, and their densities less their nodes'.

    Corner 3c + k is corner k of cell c, and has a third of its area. The corners are the same in
    every frame, and the jumps at a node sum to 0 when weighted by area. Those who pass between the
    two sides of a cut are in no `flux`. The jumps serve the head counts, and are not stored.
    """
