"""Store and measure a crowd's frames, of which each rank has its part."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from fem_mfg import parallel
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.layout import Layout, OnRoot, write_on_root
from fem_mfg.errors import log
from fem_mfg.results.fields import FieldWriter
from fem_mfg.results.frames import Frame
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.venue.mesh import VenueMesh

_State = TypeVar("_State")


def write_series(
    folder: Path,
    venue: OnRoot[VenueMesh],
    scenario: Scenario,
    times: np.ndarray,
    series: Iterator[Mapping[str, _State]],
    gather: Callable[[_State], _State],
    frame_of: OnRoot[Callable[[_State], Frame]],
) -> dict[str, Any]:
    """Write a series of states, and return its measures on rank 0. All ranks call this.

    Args:
        folder: Where the result is written.
        venue: The mesh of the result.
        scenario: The scenario that was solved.
        times: The stored times.
        series: For each time, this rank's part of each population's state.
        gather: Returns the whole of a state on rank 0.
        frame_of: Makes a frame of a whole state.
    """
    log.info("Writing the result")
    writer = venue.then(lambda mesh: FieldWriter(folder, mesh, scenario, times))
    write_on_root(
        ({name: gather(state) for name, state in states.items()} for states in series),
        lambda states: writer.value.write({k: frame_of.value(one) for k, one in states.items()}),
    )
    summary = writer.then(FieldWriter.finish)
    return {} if parallel.rank() else summary.value


def write_frames(
    folder: Path,
    domain: Domain,
    scenario: Scenario,
    times: np.ndarray,
    series: Iterator[Mapping[str, Frame]],
) -> dict[str, Any]:
    """Write frames on a domain's owned nodes and cells, and return their measures on rank 0."""
    gather = partial(_gathered, domain.owned_nodes, domain.owned_cells)
    images = domain.venue.then(lambda mesh: mesh.twins != np.arange(len(mesh.points)))
    once = images.then(lambda mask: cast(Callable[[Frame], Frame], partial(_counted_once, mask)))
    return write_series(folder, domain.venue, scenario, times, series, gather, once)


def _counted_once(images: np.ndarray, frame: Frame) -> Frame:
    """Return a frame in which nobody leaves or enters at the images of a seam's nodes."""
    for flow in (frame.leaving, frame.entering):
        if flow is not None:
            flow[images] = 0
    return frame


def _gathered(nodes: Layout, cells: Layout, frame: Frame) -> Frame:
    still = frame.density, frame.value, frame.velocity
    density, value, velocity = map(nodes.gather, still)
    if frame.flux is None or frame.leaving is None or frame.entering is None:
        return Frame(density, value, velocity)
    flux = cells.gather(frame.flux).reshape(-1, 3)
    leaving, entering = map(nodes.gather, (frame.leaving, frame.entering))
    return Frame(density, value, velocity, flux, leaving, entering, frame.exits)
