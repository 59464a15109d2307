import pytest

from fem_mfg import parallel

SCRIPT = """
from fem_mfg import InputError, parallel

def refuse():
    raise InputError("bad", "key", "file")

class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(first)

def crash():
    raise Unpicklable("boom", 2)

assert parallel.size() == 2
assert parallel.on_root(lambda: parallel.on_root(parallel.rank) + 7) == 7
seen = []
for function in (refuse, crash):
    try:
        parallel.on_root(function)
    except Exception as error:
        seen.append(str(error))
assert seen[0] == "file: key: bad" and "boom" in seen[1]
print(f"<rank {parallel.rank()}>")
"""


def test_results_and_exceptions_reach_every_rank(python):
    done = python(SCRIPT, ranks=2)
    assert done.returncode == 0, done.stderr
    assert "<rank 0>" in done.stdout and "<rank 1>" in done.stdout


def test_a_serial_call_is_a_plain_call():
    assert (parallel.rank(), parallel.size()) == (0, 1)
    with pytest.raises(ZeroDivisionError):
        parallel.on_root(lambda: 1 / 0)
