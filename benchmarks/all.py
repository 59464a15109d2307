"""`make bench`: run the solver's benchmarks, one after another, and write their tables to docs/."""

import os
import re
import subprocess
import sys
from pathlib import Path

from common import ENVIRONMENT, ROOT

#: The benchmarks that `make bench` runs. Any other with a block in the docs can be named.
SOLVER = ("estimate", "demos", "release", "spaces", "galerkin", "peer", "metro", "scale")
SOLVER += ("newton", "stadium_ranks", "sweep", "ranks")
PICTURES = {"peer": "work-precision.png", "galerkin": "galerkin.png"}


def block(name):
    return re.compile(rf"(<!-- benchmark: {name} -->\n).*?(<!-- end -->)", re.DOTALL)


for name in sys.argv[1:] or SOLVER:
    print(f"benchmarks/{name}.py, on {os.cpu_count()} cores", flush=True)
    command = [sys.executable, Path(__file__).with_name(f"{name}.py")]
    command += [ROOT / "docs" / "pictures" / PICTURES[name]] if name in PICTURES else []
    table = subprocess.run(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True, check=True)
    print(table.stdout, flush=True)
    for page in () if "Skipped:" in table.stdout else ROOT.glob("docs/*.md"):
        if found := block(name).search(text := page.read_text()):
            filled = f"{found[1]}\n{table.stdout.strip()}\n\n{found[2]}"
            page.write_text(text.replace(found[0], filled))
