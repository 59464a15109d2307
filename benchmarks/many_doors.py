"""Time and memory with many timetables, reaction times and populations, beside what `check` says.

Rooms of 3 × 3 m stand on both sides of corridors, and each holds two people.
"""

import numpy as np
import shapely
from common import OUT, header, row, run
from shapely import LineString, box

import fem_mfg

PER_CORRIDOR = 40


def scenario(rooms, doors=False, reactions=False, populations=1):
    random, regions, lines, shapes = np.random.default_rng(0), {}, {}, []
    corridors = -(-rooms // PER_CORRIDOR)
    for k in range(rooms):
        x, y = 3.2 * (k % PER_CORRIDOR // 2), 8.6 * (k // PER_CORRIDOR)
        side = 1 if k % 2 else -1
        regions[f"room_{k}"] = box(x, y + 1.2 * side, x + 3, y + 4.2 * side)
        lines[f"door_{k}"] = LineString([(x + 1, y + 1.1 * side), (x + 2, y + 1.1 * side)])
        shapes += [regions[f"room_{k}"], box(x + 1, y, x + 2, y + 1.2 * side)]
    for k in range(corridors):
        shapes.append(box(-1, 8.6 * k - 1, 64, 8.6 * k + 1))
        lines[f"out_{k}"] = LineString([(-1, 8.6 * k - 1), (-1, 8.6 * k + 1)])
    text = [f'[venue]\nplan = "{shapely.union_all(shapes).wkt}"']
    text += [f'regions.{name} = "{shape.wkt}"' for name, shape in regions.items()]
    text += [f'lines.{n} = "{line.wkt}"' for n, line in lines.items() if doors or "out" in n]
    for k in range(rooms * doors):
        opens = random.uniform(0, 60)
        text.append(
            f"[doors.door_{k}]\nopen = [[{opens:.2f}, {opens + random.uniform(20, 40):.2f}]]"
        )
    for k in range(populations):
        own = list(regions)[k::populations]
        text.append(f"[populations.crowd_{k}]\nwalking_speed = 1.34\ncapacity = 1.3")
        text.append(f"exits = {[f'out_{n}' for n in range(corridors)]}")
        text += [f"people.{name} = 2" for name in own]
        text += [f"reaction_time.{n} = {random.uniform(0, 60):.2f}" for n in own if reactions]
    (file := OUT.with_name("rooms.toml")).write_text("\n".join(text))
    return file


if __name__ == "__main__":
    run(scenario(2))  # fills the cache of compiled code
    header("scenario", "nodes", "rounds", "seconds", "peak GB", "`check` says")
    for title, keys in {
        "100 doors, each with a timetable": {"rooms": 100, "doors": True},
        "400 such doors": {"rooms": 400, "doors": True},
        "256 regions, each with a `reaction_time`": {"rooms": 256, "reactions": True},
        "1,024 such regions": {"rooms": 1024, "reactions": True},
        "30 populations": {"rooms": 120, "populations": 30},
    }.items():
        found = run(file := scenario(**keys))
        assert found.converged, found.advice
        foreseen = fem_mfg.check(file)["memory"]["bytes"]
        figures = f"{found.seconds:.0f}", f"{found.peak_memory / 1e9:.2f}", f"{foreseen / 1e9:.2f}"
        row(title, f"{found.summary['mesh']['nodes']:,}", found.iterations, *figures)
