"""The MPI calls that are needed outside the solvers. A serial run never starts MPI.

All ranks share a solve, except inside `in_groups`, where a study gives each group
a solve of its own. `comm`, `rank`, `size` and `on_root` follow the group.
"""

import os
import pickle
import re
import resource
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from pathlib import Path
from types import TracebackType
from typing import Any, NoReturn, TypeVar

_T = TypeVar("_T")
_ALONE = ContextVar("alone", default=False)
#: This rank's group: the solvers' communicator, and one for the messages of this module.
_GROUP: ContextVar[tuple[Any, Any] | None] = ContextVar("group", default=None)

# The variables for rank and size that Open MPI, MPICH and Slurm's srun set. Only a step has the
# last, and not the batch script round it.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
# Open MPI's settings for ranks that all stand on one machine. Its search for networks, libfabric's
# above all, takes over a second, and a lone process needs no daemon either. UCX, unused here,
# would wait a third of a second while it hooks into the system's calls for memory.
_ON_ONE_MACHINE = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "^ofi,openib,tcp,uct,usnic",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "UCX_MEM_EVENTS": "no",
}


def world() -> tuple[int, int]:
    """Return this process's rank and the number of ranks in COMM_WORLD, whatever the groups."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized():
        return mpi.COMM_WORLD.rank, mpi.COMM_WORLD.size
    return _launched()


def _launched() -> tuple[int, int]:
    for rank_variable, size_variable in _LAUNCHERS:
        if rank_variable in os.environ and size_variable in os.environ:
            return int(os.environ[rank_variable]), int(os.environ[size_variable])
    return 0, 1


def mismatch() -> str | None:
    """Return a message if a launcher started several processes and MPI finds only this one."""
    if world()[1] > 1 or (count := _launched()[1]) == 1:
        return None
    return (
        f"the launcher started {count} processes, but each runs alone, as happens when it belongs "
        "to another MPI than Firedrake's, or is srun without --mpi=pmix; to share a solve, use "
        f"{launcher()}"
    )


def rank() -> int:
    """Return this process's rank among those that share the solve."""
    return group[0].rank if (group := _GROUP.get()) else world()[0]


def size() -> int:
    """Return the number of ranks that share the solve."""
    return group[0].size if (group := _GROUP.get()) else world()[1]


def comm() -> Any:
    """Return the communicator of the ranks that share this solve, for Firedrake and PETSc."""
    return group[0] if (group := _GROUP.get()) else load_mpi().COMM_WORLD


@contextmanager
def in_groups(count: int) -> Iterator[int]:
    """Split the ranks into `count` groups of neighbours, and give the number of this rank's.

    Loading Firedrake takes all ranks, so whoever needs it in the block loads it before.
    """
    if count == 1:
        yield 0
        return
    number = rank() * count // size()
    token = _GROUP.set(_split(comm().py2f(), count, number))
    try:
        yield number
    finally:
        _GROUP.reset(token)


@cache
def _split(parent: int, count: int, number: int) -> tuple[Any, Any]:
    """Return a group's two communicators, cached since Firedrake keeps compiled forms on them."""
    _communicators()
    group = load_mpi().Comm.f2py(parent).Split(number)
    if petsc := sys.modules.get("petsc4py.PETSc"):
        # Or PETSc would copy the communicator anew, with all ranks, whenever it had no object left.
        petsc.Vec().create(comm=group).incRef()
    return group, group.Dup()


def _messages() -> Any:
    return group[1] if (group := _GROUP.get()) else _communicators()[0]


def launcher() -> str:
    """Return the `mpirun` beside this Python, which belongs to its MPI, or else the PATH's."""
    return shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"


def start() -> None:
    """Join the other ranks, if any; from here on, an uncaught exception on one ends them all."""
    if size() > 1:
        _communicators()


def load_mpi() -> Any:
    """Return the module mpi4py.MPI, and start MPI with quick settings if nothing has yet.

    A user's own settings take precedence, and child processes inherit none of ours.
    """
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"]
    ranks = _launched()[1]
    near = ranks == 1 or os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(ranks)
    given = os.environ.keys() | _in_parameter_files()
    chosen = given & {"OMPI_MCA_pml", "OMPI_MCA_btl", "OMPI_MCA_mtl"}
    wanted = _ON_ONE_MACHINE if near and not chosen else {}
    ours = {name: value for name, value in wanted.items() if name not in given}
    os.environ.update(ours)
    try:
        return import_module("mpi4py.MPI")
    finally:
        for name in ours:
            del os.environ[name]


def _in_parameter_files() -> set[str]:
    """Return the variables that would override a line in the user's own files for Open MPI."""
    names = os.environ.get("OMPI_MCA_mca_base_param_files", "~/.openmpi/mca-params.conf")  # noqa: SIM112
    text = ""
    for name in re.split("[,:]", names):
        with suppress(OSError, RuntimeError):
            text += Path(name).expanduser().read_text("latin-1") + "\n"
    return {f"OMPI_MCA_{key}" for key in re.findall(r"(?m)^\s*(?:--?mca\s+)?(\w+)", text)}


@cache
def _communicators() -> tuple[Any, Any]:
    """Return one communicator for messages and one for failures, so that they cannot be mixed."""
    everyone, report = load_mpi().COMM_WORLD, sys.excepthook

    def end_all(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        together = all_arrive()
        if world()[0] == 0 or not together:
            report(kind, error, trace)
        if not together:
            abort(1)

    sys.excepthook = end_all
    return everyone.Dup(), everyone.Dup()


def on_root(function: Callable[[], _T], root: int = 0) -> _T:
    """Call a function on one rank, and return its result or raise its exception on every rank.

    The function may itself call `on_root`, which then involves no other rank.
    """
    if size() == 1 or _ALONE.get():
        return function()
    ranks = _messages()
    failure, message = None, None
    if ranks.rank == root:
        token = _ALONE.set(True)
        try:
            message = pickle.dumps((function(), None))
        except Exception as error:
            failure, message = error, pickle.dumps((None, _portable(error)))
        finally:
            _ALONE.reset(token)
    _wait(ranks.Ibarrier())
    result, copy = pickle.loads(ranks.bcast(message, root))
    if copy is not None:
        raise failure or copy
    return result


def from_all(value: _T) -> list[_T]:
    """Return every rank's value, on every rank. Ranks that arrive early sleep."""
    if size() == 1:
        return [value]
    _wait(_messages().Ibarrier())
    return _messages().allgather(value)


def peak_memory() -> int:
    """Return the sum of all ranks' peak resident bytes. All ranks call this."""
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if size() == 1 else _messages().allreduce(peak)


def barrier() -> None:
    """Wait for every rank."""
    on_root(lambda: None)


def all_arrive(seconds: float = 3.0) -> bool:
    """Return whether all ranks call this within some seconds, as after a failure that all share."""
    return world()[1] == 1 or _wait(_communicators()[1].Ibarrier(), seconds)


def abort(status: int) -> NoReturn:
    """End every rank at once, wherever the others are waiting."""
    sys.stdout.flush()
    sys.stderr.flush()
    # Open MPI's mpirun ends the others when one rank dies, with fewer words than after MPI_Abort.
    # Slurm's srun lets them wait.
    if "OMPI_COMM_WORLD_RANK" not in os.environ and "mpi4py.MPI" in sys.modules:
        load_mpi().COMM_WORLD.Abort(status)
    os._exit(status)


def _wait(request: Any, seconds: float = float("inf")) -> bool:
    """Return whether a request completes in time.

    This sleeps, because MPI's own wait would occupy a core and ignore Ctrl-C.
    """
    began = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - began
        if waited > seconds:
            return False
        time.sleep(min(waited / 10, 0.02))
    return True


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"rank {rank()} failed with {error!r}")
