"""Progress on standard error: one live line on a terminal, every line in a log."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from fem_mfg import parallel

_log = logging.getLogger("fem_mfg")
_ERASE = "\r\x1b[K"


class Log(logging.Handler):
    """Each line for good, after the time since the start."""

    def __init__(self, stream: TextIO):
        super().__init__()
        self.stream, self.began = stream, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        self.write(self.line(record) + "\n")

    def line(self, record: logging.LogRecord) -> str:
        if record.levelno >= logging.WARNING:
            return f"warning: {record.getMessage()}"
        return f"{self.clock()}  {record.getMessage()}"

    def clock(self) -> str:
        return "{:2d}:{:02d}".format(*divmod(int(time.monotonic() - self.began), 60))

    def write(self, text: str) -> None:
        # A solve is worth more than its log, whose disk may be full or whose reader gone.
        with suppress(OSError):
            self.stream.write(text)
            self.stream.flush()

    def clear(self) -> None:
        """Make way for other output."""


class LiveLine(Log):
    """The latest line, beside a running clock; warnings and lines marked `keep` stay above it."""

    def __init__(self, stream: TextIO):
        super().__init__(stream)
        self.status = ""
        self.done = threading.Event()
        threading.Thread(target=self._tick, daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING or getattr(record, "keep", False):
            self.write(f"{_ERASE}{self.line(record)}\n")
        else:
            self.status = " ".join(record.getMessage().splitlines())
        self._redraw()

    def clear(self) -> None:
        self.acquire()
        if self.status:
            self.write(_ERASE)
        self.status = ""
        self.release()

    def close(self) -> None:
        self.done.set()
        self.clear()
        super().close()

    def _tick(self) -> None:
        while not self.done.wait(0.5):
            self.acquire()
            self._redraw()
            self.release()

    def _redraw(self) -> None:
        if self.status:
            width = 80
            with suppress(OSError):
                width = os.get_terminal_size(self.stream.fileno()).columns or width
            self.write(_ERASE + f"{self.clock()}  {self.status}"[: width - 1])


@contextmanager
def display() -> Iterator[None]:
    """Show rank 0's progress and warnings while the block runs."""
    handler: logging.Handler
    if parallel.rank() > 0:
        handler = logging.NullHandler()
    elif sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
        handler = LiveLine(sys.stderr)
    else:
        handler = Log(sys.stderr)
    level, propagate = _log.level, _log.propagate
    _log.setLevel(logging.INFO)
    _log.propagate = False
    _log.addHandler(handler)
    try:
        yield
    finally:
        _log.removeHandler(handler)
        handler.close()
        _log.setLevel(level)
        _log.propagate = propagate


def say(text: str) -> None:
    """Print a command's answer on standard output, once."""
    if parallel.rank() == 0:
        for handler in _log.handlers:
            if isinstance(handler, Log):
                handler.clear()
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding))
