"""The stadium demo on 1, 2, 4 and 8 ranks: times, memory, messages, and a projection from them.

python benchmarks/stadium.py [--rounds N]
"""

import json
import resource
import runpy
import sys
import time
from pathlib import Path

from common import ENVIRONMENT, ROOT, header, row
from pairs import APART, ONE, TWO, alternate, folder, gains, on_ranks, rounds, seconds, spread

import fem_mfg

scenario = runpy.run_path(str(ROOT / "demos" / "stadium.py"))["scenario"]
#: Of a cluster's network, with Python's own time for a message: seconds, and bytes a second.
LATENCY, BANDWIDTH = 50e-6, 1e9


def solve(out, size):
    """Run the demo's scenario, and leave beside the result what each rank held and sent."""
    from fem_mfg import parallel
    from fem_mfg.models.evacuation.iteration import balance, passes, play

    halos, playing = [], []

    class Counted(passes.Passes):
        def __init__(self, game):
            super().__init__(game)
            halos.append(self.part.halo)
            counts["nodes"] = len(self.part.nodes)

        def walk(self, *given):
            playing.append(time.perf_counter())
            return super().walk(*given)

    counts = {}
    play.Passes = balance.Passes = Counted
    fem_mfg.run(scenario(size), out)
    counts |= {
        "memory": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        "messages": sum(halo.messages for halo in halos),
        "bytes": sum(halo.bytes for halo in halos),
        "rounds": playing[-1] - playing[0],  # the last walk is the one that writes the result
    }
    ranks = parallel.from_all(counts)
    parallel.on_root(lambda: Path(f"{out}.json").write_text(json.dumps(ranks)))


def command(size=0.5):
    return lambda out: [sys.executable, __file__, "--solve", out, size]


def each(name, key):
    return [rank[key] for rank in json.loads(Path(f"{folder(name)}.json").read_text())]


def most(name, key):
    return max(each(name, key))


def report_ranks(names):
    serial = fem_mfg.load(folder(ONE))
    header(
        "ranks", "nodes", "GB, most", "GB, least", "messages", "MB sent", "rounds", "density off by"
    )
    for ranks, name in names.items():
        result = fem_mfg.load(folder(name))
        row(
            ranks,
            f"{most(name, 'nodes'):,}",
            *(f"{pick(each(name, 'memory')) / 1e9:.2f}" for pick in (max, min)),
            f"{most(name, 'messages'):,}",
            f"{most(name, 'bytes') / 1e6:.0f}",
            result.summary["solver"]["iterations"],
            f"{abs(result.field('density') - serial.field('density')).max():g}",
        )


def report_projection(whole, name):
    playing = most(ONE, "rounds")
    work = playing * most(name, "nodes") / most(ONE, "nodes")
    talk = LATENCY * most(name, "messages") + most(name, "bytes") / BANDWIDTH
    print(
        f"\nProjected for {name} with a core each: {work:.0f} s of rounds, {talk:.0f} s of "
        f"messages at {LATENCY * 1e6:.0f} µs and {BANDWIDTH / 1e9:.0f} GB/s, and at most the "
        f"{whole - playing:.0f} s that one rank spends outside the rounds."
    )


def main():
    seconds("warming", [on_ranks(2, command(size=1.25))])
    times = alternate({ONE: [command()], TWO: [on_ranks(2, command())]}, rounds())
    apart = seconds(APART, [command(), command()])  # once, as it is the longest
    header("pairs", "one rank, s", "two ranks, s", "gain", "gain of two separate runs, once")
    figures = spread(times[ONE], 0), spread(times[TWO], 0), spread(gains(times, ONE, TWO))
    row(rounds(), *figures, f"{2 * times[ONE][-1] / apart:.2f}")
    summary = fem_mfg.load(folder(ONE)).summary
    plotting = seconds("report", [lambda _: [sys.executable, "-m", "fem_mfg", "plot", folder(TWO)]])
    print(
        f"\nOn {summary['mesh']['nodes']:,} nodes it is clear after "
        f"{summary['total']['clearance_time']:.0f} s. "
        f"Its report takes {plotting:.0f} s to make, and has "
        f"{(folder(TWO) / 'report.html').stat().st_size / 1e6:.1f} MB."
    )
    names = {1: ONE, 2: TWO, 4: "four ranks", 8: "eight ranks"}
    ENVIRONMENT["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    ENVIRONMENT["OMPI_MCA_rmaps_base_oversubscribe"] = "1"
    for ranks in (4, 8):
        seconds(names[ranks], [on_ranks(ranks, command())])
    report_ranks(names)
    report_projection(times[ONE][-1], names[8])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solve"]:
        out, size = sys.argv[2:]
        del sys.argv[1:]  # PETSc would read them
        solve(out, float(size))
    else:
        main()
