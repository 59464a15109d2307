"""Where people walk: plans, readers of files, built-in venues, and their meshes."""

from fem_mfg.venue.build import mesh_venue
from fem_mfg.venue.mesh import VenueMesh

__all__ = ["VenueMesh", "mesh_venue"]
