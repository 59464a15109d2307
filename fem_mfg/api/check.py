"""Mesh and check a scenario or a venue file, without solving it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fem_mfg.api.read import read
from fem_mfg.api.table import model_for
from fem_mfg.errors import InputError, within
from fem_mfg.results.job import collect_warnings
from fem_mfg.scenario.base import BaseScenario
from fem_mfg.scenario.venue import Venue
from fem_mfg.venue import VenueMesh, limits, mesh_venue
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.from_ifc import building_of
from fem_mfg.venue.necks import Necks
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import place
from fem_mfg.venue.spelling import as_in_venue
from fem_mfg.venue.triangles import sides

_USUAL_STEPS = 100
_MOST_NARROW_GAPS = 20


class _VenueAlone(BaseScenario):
    venue: Venue


def venue_in(file: Path | str, changes: Mapping[str, Any] | None = None) -> Venue:
    """Return the venue of a plan or mesh file, with changes as by `--set venue.KEY`."""
    for key in changes or ():
        if not key.startswith("venue."):
            raise InputError("a venue file takes only keys that start with venue.", key, file)
    return _VenueAlone(venue=Venue(file=Path(file))).set(changes or {}).venue


def check(
    subject: BaseScenario | Venue | Path | str, *, picture: Path | str | None = None
) -> dict[str, Any]:
    """Mesh a scenario or venue, and return a report of its area, names, mesh and memory.

    Args:
        subject: A scenario, a venue, or the file of either. What `run` would refuse is refused.
        picture: A PNG, PDF or SVG file in which to draw the venue with its names.
    """
    with collect_warnings() as warnings:
        if isinstance(subject, Path | str):
            is_scenario = Path(subject).suffix.lower() == ".toml"
            subject = read(subject) if is_scenario else venue_in(subject)
        venue = subject if isinstance(subject, Venue) else getattr(subject, "venue", None)
        if venue is None:
            if picture:
                raise InputError("the scenario has no venue to draw", file=picture)
            return {"warnings": warnings}
        subject = as_in_venue(subject)
        mesh = mesh_venue(subject)
        report = (
            _geometry(mesh) | _floors(mesh) | _model_report(subject, mesh) | _ifc_findings(venue)
        )
    if picture:
        from fem_mfg.views.venue import draw_venue

        draw_venue(mesh, Path(picture).expanduser())
    return report | {"notes": list(mesh.notes), "warnings": warnings}


def _geometry(mesh: VenueMesh) -> dict[str, Any]:
    angles = np.degrees(np.arctan2(1, mesh.cotangents))
    lengths = mesh.lengths(sides(mesh.cells))
    return {
        "area": float(mesh.cell_areas.sum()),
        "holes": mesh.holes,
        "pieces": int(mesh.pieces.max()) + 1,
        "bounds": mesh.bounds.ravel().tolist(),
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "regions": {name: float(mesh.cell_areas[c].sum()) for name, c in mesh.regions.items()},
        "lines": {name: float(mesh.lengths(edges).sum()) for name, edges in mesh.lines.items()},
        "quality": {
            "shortest_edge": float(lengths.min()),
            "longest_edge": float(lengths.max()),
            "smallest_angle": float(angles.min()),
            "largest_angle": float(angles.max()),
        },
    }


def _floors(mesh: VenueMesh) -> dict[str, Any]:
    if not isinstance(mesh, BuildingMesh):
        return {}
    areas = np.bincount(mesh.part_of, mesh.cell_areas).tolist()
    floors = zip(mesh.floors.items(), areas, strict=False)
    return {
        "floors": {name: {"elevation": height, "area": area} for (name, height), area in floors},
        "stairs": {
            name: {
                "floors": list(flight.floors),
                "widths": [float(mesh.lengths(mesh.lines[end]).sum()) for end in flight.ends],
                "length": flight.length,
                "rise": flight.rise,
            }
            for name, flight in mesh.stairs.items()
        },
    }


def _ifc_findings(venue: Venue) -> dict[str, Any]:
    """Return what was made of an IFC model's doors and spaces, and what was left out of it."""
    if not venue.is_model:
        return {}
    building = building_of(venue)
    found = {"exits": building.ways_out(venue.level), "left_out": list(building.left_out)}
    if venue.level is not None:
        return found
    return found | {"no_exits": dict(building.no_exits), "no_way_out": list(building.no_way_out)}


def _model_report(subject: Venue | BaseScenario, mesh: VenueMesh) -> dict[str, Any]:
    """Return the model's own part of the report, with the free memory in bytes."""
    if isinstance(subject, Venue):
        needed = limits.memory_needed(len(mesh.points), _USUAL_STEPS)
        found: dict[str, Any] = {"memory": {"bytes": needed, "steps": _USUAL_STEPS}}
        necks = Necks(mesh)
        found["narrow_gaps"] = necks.listed(necks.slits)
    else:
        with within(subject.source):
            found = model_for(subject).check(subject, mesh)
    if "memory" in found:
        found["memory"]["available"] = limits.memory_available()
    return found


def describe(report: dict[str, Any]) -> str:
    """Return the report of `check` as text for a terminal.

    It is laid out by hand, since importing rich would add 0.03 s to a command that takes a second.
    """
    if "area" not in report:
        return "The scenario is valid, and has no venue to mesh."
    bounds, quality = report["bounds"], report["quality"]
    pieces = f", in {report['pieces']} pieces that no one can walk between"
    rows = {
        "Area": [
            f"{_figure(report['area'])} m², from {place(bounds[:2])} to {place(bounds[2:])}"
            + (pieces if report["pieces"] > 1 else "")
        ],
        "Floors": [
            f"{name}: {_figure(floor['area'])} m² at {floor['elevation']:g} m"
            for name, floor in report.get("floors", {}).items()
        ],
        "Stairs": [
            f"{name}: from {' to '.join(stair['floors'])}, {_figure(stair['length'])} m long and "
            f"{' to '.join(dict.fromkeys(map(_figure, stair['widths'])))} m wide"
            for name, stair in report.get("stairs", {}).items()
        ],
        "Holes": [str(report["holes"])],
        "Regions": _listing(report["regions"], "m²"),
        "Lines": _listing(report["lines"], "m"),
        "Mesh": [
            f"{report['nodes']:,} nodes and {report['cells']:,} cells",
            "edges from {shortest_edge:.2g} to {longest_edge:.2g} m, angles from "
            "{smallest_angle:.0f}° to {largest_angle:.0f}°".format(**quality),
        ],
        "Exits": report.get("exits", []),
        "No exit": [f"{name!r} {reason}" for name, reason in report.get("no_exits", {}).items()],
        "Shut in": report.get("no_way_out", []),
        "Left out": report.get("left_out", []),
        "Repairs": report["notes"],
        "Gaps": _narrow_gap_rows(report.get("narrow_gaps", [])),
    }
    if memory := report.get("memory"):
        steps = f" for {memory['steps']:,} time steps" if memory["steps"] else ""
        needed, free = limits.in_bytes(memory["bytes"]), limits.in_bytes(memory["available"])
        rows["Memory"] = [f"about {needed}{steps}, of {free} free"]
    return "\n".join(
        f"{'' if k else title:<9}{line}" for title in rows for k, line in enumerate(rows[title])
    )


def _narrow_gap_rows(gaps: list[dict[str, Any]]) -> list[str]:
    rows = [
        f"{gap['width']:.2g} m at {place(gap['position'])}"
        + (f" on {gap['floor']}" if "floor" in gap else "")
        for gap in gaps[:_MOST_NARROW_GAPS]
    ]
    more = [f"and {len(gaps) - len(rows)} more, which --json lists"] * (len(gaps) > len(rows))
    heading = f"closed in an evacuation, as no body passes under {NARROWEST} m:"
    return [heading, *rows, *more] if gaps else []


def _listing(measures: dict[str, float], unit: str) -> list[str]:
    width = max(map(len, measures), default=0)
    rows = [f"{name:<{width}}  {_figure(size)} {unit}" for name, size in measures.items()]
    return rows or ["none"]


def _figure(value: float) -> str:
    return f"{value:,.1f}" if value >= 1000 else f"{value:.4g}"
