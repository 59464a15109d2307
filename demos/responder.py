"""Where should a medic wait in the station, to reach someone on the platform in 15 seconds?

A short train stops at one end of the platform or at the other. The west stairs are the nearer to
the incident, but when the queue forms there, the best post moves to the east stairs.
"""

import shutil
from pathlib import Path

import fem_mfg

STOPS = {
    "west": "MULTILINESTRING ((1 0, 2.5 0), (5.5 0, 7 0))",
    "east": "MULTILINESTRING ((19 0, 20.5 0), (23.5 0, 25 0))",
}


def main(out: Path, quick: bool = False):
    station = fem_mfg.read(Path(__file__).with_name("station.toml"))
    station = station.set({"populations.passengers.inflow.train": "3.5 * (t < 15)"})
    if quick:
        station = station.set({"venue.size": 1.0, "time.horizon": 25, "time.steps": 10})
    results = []
    for end, doors in STOPS.items():
        crowd = fem_mfg.run(station.set({"venue.lines.train": doors}), out / f"crowd-{end}")
        medic = fem_mfg.respond(
            crowd,
            out / f"train-{end}",
            incidents=[(11, 2)],
            radius=1.5,
            alarm=10,
            deadline=15,
            posts=["concourse"],
        )
        results.append(medic)
        route = medic.summary["incidents"][0]
        print(
            f"train at the {end} end: post at {medic.post.round(1)}, cost {route['cost']:.2f}, "
            f"{route['length']:.1f} m through at most {route['max_density']:.2f} people/m², "
            f"while the queue reaches {crowd.summary['total']['max_density']:.2f}"
        )
    fem_mfg.plot(*results)
    shutil.copyfile(results[0].folder / "posts.png", out / "picture.png")
    return results


if __name__ == "__main__":
    main(Path("results/responder"))
