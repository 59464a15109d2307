"""One run at a time in a folder, also on a file system that cannot lock."""

import fcntl
import os
from pathlib import Path
from typing import IO

from fem_mfg import parallel
from fem_mfg.errors import InputError, log

_BUSY = "another run is writing here; wait for it, or name another folder"


def lock(path: Path, folder: Path) -> IO[str]:
    """Lock a folder by the file at `path`, and return that file. Closing it releases the lock."""
    file = path.open("a+")
    try:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if isinstance(error, BlockingIOError) or not _sign(file, folder):
                raise InputError(parallel.mismatch() or _BUSY, file=folder) from None
    except BaseException:
        file.close()
        raise
    return file


def _sign(file: IO[str], folder: Path) -> bool:
    """Write this process's id and host into the file, where the file system cannot lock.

    Returns False, and writes nothing, if the file names a live process on this host.
    """
    import psutil

    file.seek(0)
    process, _, machine = file.read(300).partition(" ")
    here = machine == os.uname().nodename
    if here and process.isdecimal() and psutil.pid_exists(int(process)):
        return False
    other_run = f"; a run on {machine} began here and has not ended, unless it was killed"
    log.warning(
        "%s is on a file system that cannot lock, so a run on another machine is not kept out%s. "
        "Give each run its own folder",
        folder,
        other_run if machine and not here else "",
    )
    file.truncate(0)
    print(os.getpid(), os.uname().nodename, end="", file=file, flush=True)
    return True
