"""Store and measure a crowd's frames, of which each rank has its part."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from fem_mfg import parallel
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.layout import Layout, OnRoot
from fem_mfg.errors import log
from fem_mfg.models.crowd.scribes import in_turns, scribes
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
    gather: Callable[[_State, int], _State],
    frame_of: OnRoot[Callable[[_State], Frame]],
) -> dict[str, Any]:
    """Run through a series on every rank, and return its measures on rank 0.

    Args:
        folder: Where the result is written.
        venue: The mesh of the result.
        scenario: Whose populations the series has.
        times: The stored times.
        series: For each time, this rank's part of each population's state.
        gather: Returns the whole of a state on the rank that it is given.
        frame_of: Makes a frame of a whole state. It is sent to the ranks that write.
    """
    log.info("Writing the result")
    first = venue.then(lambda mesh: FieldWriter(folder, mesh, scenario, times))
    ranks, writer = range(parallel.size()), None
    needs = venue.then(lambda mesh: (mesh, frame_of.value))
    mesh, convert = needs.deal(
        lambda both: [both if rank in scribes()[1:] else (None, None) for rank in ranks]
    )
    if not parallel.rank():
        writer, convert = first.value, frame_of.value
    elif mesh is not None:
        writer = FieldWriter(folder, mesh, scenario, times, joins=True)

    def gather_all(states: Mapping[str, _State], rank: int) -> Mapping[str, _State]:
        return {name: gather(state, rank) for name, state in states.items()}

    def write(index: int, states: Mapping[str, _State]) -> None:
        assert writer is not None and convert is not None
        writer.write({name: convert(state) for name, state in states.items()}, index)

    in_turns(series, gather_all, write)
    seen = parallel.comm().gather(writer.seen if writer else {})
    summary = first.then(lambda writer: writer.finish(seen))
    return {} if parallel.rank() else summary.value


def write_frames(
    folder: Path,
    domain: Domain,
    scenario: Scenario,
    times: np.ndarray,
    series: Iterator[Mapping[str, Frame]],
) -> dict[str, Any]:
    """Do the same for frames whose arrays have a domain's own nodes and cells."""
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


def _gathered(nodes: Layout, cells: Layout, frame: Frame, rank: int) -> Frame:
    still = frame.density, frame.value, frame.velocity
    density, value, velocity = (nodes.gather(rows, rank) for rows in still)
    if frame.flux is None or frame.leaving is None or frame.entering is None:
        return Frame(density, value, velocity)
    flux = cells.gather(frame.flux, rank).reshape(-1, 3)
    leaving, entering = (nodes.gather(rows, rank) for rows in (frame.leaving, frame.entering))
    return Frame(density, value, velocity, flux, leaving, entering, frame.exits)
