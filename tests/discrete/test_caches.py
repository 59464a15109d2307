"""The caches of compiled code, as the hosts of a cluster meet them."""

from fem_mfg.discrete import blocks

KERNEL = """if True:
    import os
    from fem_mfg import parallel
    os.environ["PYOP2_CACHE_DIR"] = f"cache-{parallel.rank()}"
    from fem_mfg.discrete import lowlevel
    from pyop2.caching import clear_memory_cache
    from pyop2.mpi import COMM_SELF, COMM_WORLD

    def library(number, comm):
        clear_memory_cache(comm)
        found = lowlevel.compiled(f"int number(void) {{ return {number}; }}", comm)
        assert found.number() == number
        return found._name
"""


def test_ranks_whose_caches_differ_all_get_the_kernel(python, tmp_path):
    script = """
    import signal
    signal.alarm(60)
    library(parallel.rank(), COMM_SELF)
    for number in (0, 1):
        library(number, COMM_WORLD)
    """
    done = python(KERNEL + script, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_another_processor_gets_a_kernel_of_its_own(python, tmp_path):
    script = """
    first = library(1, COMM_WORLD)
    assert library(1, COMM_WORLD) == first
    lowlevel.processor = lambda: "older"
    assert library(1, COMM_WORLD) != first
    """
    done = python(KERNEL + script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_numba_keeps_each_processors_code_in_files_of_its_own(monkeypatch):
    def index():
        return blocks.jit()(lambda: 0)._cache._cache_file._index_path

    first = index()
    assert index() == first
    monkeypatch.setattr(blocks, "processor", lambda: "older")
    assert index() != first
