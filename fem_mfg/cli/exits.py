"""Report a command's failure with one message and an exit status, on any number of ranks."""

import errno
import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from fem_mfg import parallel
from fem_mfg.errors import InputError, NotConverged
from fem_mfg.results.folder import OutputFolder
from fem_mfg.results.interrupts import on_stop

FAILED, BAD_INPUT, NOT_CONVERGED = 1, 2, 3

_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}


def report(error: Exception) -> int:
    """Print what went wrong, and return the exit status. Under MPI, this ends all ranks."""
    status, message = _explain(error)
    shared = isinstance(error, ModuleNotFoundError) or parallel.all_arrive()
    if message and (parallel.rank() == 0 or not shared):
        where = "" if shared else f" (rank {parallel.rank()})"
        print(f"fem-mfg{where}: {message}", file=sys.stderr, flush=True)
    if parallel.size() > 1:
        if shared and parallel.rank() > 0:
            _wait_for_root()
        parallel.abort(status)
    return status


def _wait_for_root() -> None:
    """Wait for rank 0 to print, since the launcher kills every rank once one has exited."""
    time.sleep(5)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield an error and its causes, since PETSc wraps what a callback raises in its own error."""
    while error is not None:
        yield error
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)


def _explain(error: Exception) -> tuple[int, str]:
    for cause in _causes(error):
        if isinstance(cause, InputError):
            return BAD_INPUT, str(cause)
        if isinstance(cause, NotConverged):
            return NOT_CONVERGED, f"not converged: {cause}"
        if isinstance(cause, MemoryError):
            return FAILED, "out of memory; raise venue.size, or lower time.steps"
        if isinstance(cause, ModuleNotFoundError):
            return FAILED, str(cause)
        if isinstance(cause, BrokenPipeError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED, ""
        if isinstance(cause, OSError) and cause.errno in _NO_ROOM:
            advice = "make room and try again; a run goes on from its checkpoint with --resume"
            return FAILED, f"cannot write: {cause.strerror}; {advice}"
    if isinstance(error, OSError) and error.filename:
        return BAD_INPUT, f"{error.filename}: {error.strerror}"
    trace = "".join(traceback.format_exception(error))
    return FAILED, f"this is a fault in fem-mfg; please report it, with the scenario\n{trace}"


@contextmanager
def on_signals() -> Iterator[None]:
    """End at once, and tidily, on Ctrl-C or a scheduler's SIGTERM."""
    # PETSc would take SIGTERM over when it starts, and answer it with a crash report.
    options = os.environ.get("PETSC_OPTIONS", "")
    if "-no_signal_handler" not in options:
        os.environ["PETSC_OPTIONS"] = f"{options} -no_signal_handler".strip()
    with on_stop(_stop):
        yield


def _stop(number: int, _: FrameType | None) -> None:
    """Exit from here: an exception would be swallowed or garbled inside a library's callback."""
    if parallel.world()[0] == 0:
        advice = "; add --resume to go on from the checkpoint" if OutputFolder.close_all() else ""
        start = "\r\x1b[K" if sys.stderr.isatty() else ""
        message = f"{start}fem-mfg: stopped by {signal.Signals(number).name}{advice}\n"
        os.write(2, message.encode())
    else:
        _wait_for_root()
    os._exit(128 + number)
