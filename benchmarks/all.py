"""`make bench`: run the solver's benchmarks, one after another, and write their tables to docs/."""

import os
import re
import subprocess
import sys
from pathlib import Path

from common import ENVIRONMENT, ROOT

PAGE = ROOT / "docs" / "performance.md"
ARGUMENTS = {"peer": [ROOT / "docs" / "pictures" / "work-precision.png"]}


def block(name):
    return re.compile(rf"(<!-- benchmark: {name} -->\n).*?(<!-- end -->)", re.DOTALL)


for name in sys.argv[1:] or re.findall(r"<!-- benchmark: (\w+) -->", PAGE.read_text()):
    print(f"benchmarks/{name}.py, on {os.cpu_count()} cores", flush=True)
    command = [sys.executable, Path(__file__).with_name(f"{name}.py"), *ARGUMENTS.get(name, ())]
    table = subprocess.run(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True, check=True)
    print(table.stdout, flush=True)
    if "Skipped:" not in table.stdout:
        PAGE.write_text(block(name).sub(rf"\1{table.stdout}\n\2", PAGE.read_text()))
