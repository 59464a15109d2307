"""One Newton solve on 1 to 8 ranks, however few the cores: what it counts, and a projection.

PETSc counts the exchanges between neighbours. Open MPI's monitoring, which does not see those,
counts the other messages: sums, and the gathering of results.
"""

import json
import subprocess
import sys
from types import SimpleNamespace

from common import ENVIRONMENT, METRO, OUT, header, row, warm

import fem_mfg
from fem_mfg import parallel
from fem_mfg.models.crowd.scribes import MOST

STEPS = 32
#: The solve that is projected, and the seconds for a message and for a byte that are assumed.
NODES, MORE_STEPS, RANKS = 10**6, 1000, 256
LATENCY, SLOWNESS = 5e-6, 1e-9
#: A subdomain amid others has about twice the neighbours of one on this narrow platform.
AMID = 2

COUNTING = """
import ctypes, json, resource, sys, time
from fem_mfg import cli, parallel
stem, *words = sys.argv[1:]
del sys.argv[1:]
assert cli.main(words) == 0
petsc = ctypes.CDLL(sys.modules["petsc4py.PETSc"].__file__)
sent = [ctypes.c_double.in_dll(petsc, f"petsc_isend_{name}").value for name in ("ct", "len")]
peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
with open(f"{stem}.{parallel.rank()}.json", "w") as file:
    json.dump([*sent, peak, time.process_time()], file)
"""


def counted(ranks):
    """The result, and the greatest of each count among the ranks."""
    out = OUT.with_name(f"on-{ranks}")
    watching = {"": "ob1,monitoring", "_monitoring_enable": 1, "_monitoring_enable_output": 3}
    watching["_monitoring_filename"] = out
    settings = {f"OMPI_MCA_pml{name}": str(value) for name, value in watching.items()}
    settings["OMPI_MCA_mpi_yield_when_idle"] = "1"
    command = [parallel.launcher(), "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]
    command += [sys.executable, "-c", COUNTING, out, "run", METRO, "-o", out]
    command += ["--set=venue.size=0.1", f"--set=time.steps={STEPS}"]
    subprocess.run(command, env=ENVIRONMENT | settings, check=True, stdout=sys.stderr)
    counts = []
    for rank in range(ranks):
        messages, size, peak, seconds = json.loads(out.with_suffix(f".{rank}.json").read_text())
        lines = map(str.split, out.with_suffix(f".{rank}.prof").read_text().splitlines())
        for line in (line for line in lines if line[:1] == ["E"]):
            messages, size = messages + int(line[5]), size + int(line[3])
        # Rank 0 also hands out the mesh, once, which does not grow with the steps.
        counts.append((messages, size if rank else 0, peak, seconds))
    messages, size, peak, seconds = map(max, zip(*counts, strict=True))
    result = fem_mfg.load(out)
    solver = result.summary["solver"]
    found = SimpleNamespace(messages=messages, bytes=size, peak=peak, seconds=seconds)
    found.result, found.steps, found.sweeps = result, solver["iterations"], solver["sweeps"]
    found.density = result.field("density", "riders")
    return found


idle = warm(METRO, 1.0)
runs = {ranks: counted(ranks) for ranks in (1, 2, 4, 8)}
one, most = runs[1], runs[8]
titles = "ranks", "Newton steps", "sweeps", "difference", "a rank's GB", "its messages", "its MB"
header(*titles)
for ranks, found in runs.items():
    difference = abs(found.density - one.density).max() / one.density.max()
    traffic = f"{found.messages:,.0f}", f"{found.bytes / 1e6:.0f}"
    same = f"{difference:.0e}" if ranks > 1 else ""
    row(ranks, found.steps, found.sweeps, same, f"{found.peak / 1e9:.2f}", *traffic)
    if difference > 1e-4:
        sys.exit(f"The answer on {ranks} ranks is not that on one.")

# A rank's share, over that of one among eight here. Its margin counts as if it grew as fast.
nodes = one.result.summary["mesh"]["nodes"]
whole = NODES * MORE_STEPS / (nodes * STEPS)
share = whole / (RANKS / 8)
memory = (most.peak - idle) * share
# What the margins add to the memory, they add to the work.
repeated = 8 * (most.peak - idle) / (one.peak - idle) * most.sweeps / one.sweeps
work = one.seconds * whole / RANKS * repeated
messages, size = AMID * most.messages * MORE_STEPS / STEPS, AMID * most.bytes * share
stored = whole * sum(f.stat().st_size for f in one.result.folder.rglob("*") if f.is_file())
header(f"projected: {NODES:,} nodes × {MORE_STEPS:,} steps on {RANKS} ranks", "amount", "seconds")
row("a rank's work", f"{(memory + idle) / 1e9:.0f} GB", f"{work:.0f}")
traffic = f"{messages / 1e6:.1f} million, {size / 1e9:.1f} GB"
row("its messages", traffic, f"{messages * LATENCY + size * SLOWNESS:.0f}")
writing = 2 * stored * SLOWNESS / MOST  # each time crosses the network, and goes to the disk
row(f"the result, through {MOST} ranks", f"{stored / 1e9:.0f} GB", f"{writing:.0f}")
