"""Progress on standard error: one live line on a terminal, every line in a log."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from fem_mfg import parallel
from fem_mfg.errors import log


class Log(logging.Handler):
    """A handler that writes each record on a line of its own, after the time since the start."""

    def __init__(self, stream: TextIO):
        super().__init__()
        self.stream, self.began = stream, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        self.write(self.line(record) + "\n")

    def line(self, record: logging.LogRecord) -> str:
        """Return the text of a record, as a warning or behind the clock."""
        if record.levelno >= logging.WARNING:
            return f"warning: {record.getMessage()}"
        whose = "" if getattr(record, "keep", False) else getattr(record, "point", "")
        return f"{self.clock()}  {whose and f'[{whose}] '}{record.getMessage()}"

    def clock(self) -> str:
        """Return the minutes and seconds since the start."""
        return "{:2d}:{:02d}".format(*divmod(int(time.monotonic() - self.began), 60))

    def write(self, text: str) -> None:
        # A solve is worth more than its log, whose disk may be full or whose reader gone.
        with suppress(OSError):
            self.stream.write(text)
            self.stream.flush()

    def clear(self) -> None:
        """Remove any transient line, before other output is printed."""


class LiveLine(Log):
    """A handler that overwrites one line on a terminal, below warnings and lines marked `keep`."""

    def __init__(self, stream: TextIO):
        from rich.console import Console
        from rich.live import Live

        super().__init__(stream)
        self.status = ""
        self.console = Console(file=stream, markup=False, emoji=False, highlight=False)
        own: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False}
        self.live = Live(console=self.console, get_renderable=self._text, transient=True, **own)
        self.live.start()
        self.console.show_cursor()  # a run that is killed could not bring it back

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            if record.levelno >= logging.WARNING or getattr(record, "keep", False):
                self.console.print(self.line(record), soft_wrap=True)
            else:
                self.status = " ".join(record.getMessage().splitlines())
            self.live.refresh()

    def clear(self) -> None:
        self.status = ""
        self.live.refresh()

    def close(self) -> None:
        self.live.stop()
        super().close()

    def _text(self) -> str:
        return self.status and f"{self.clock()}  {self.status}"[: self.console.width - 1]


@contextmanager
def display() -> Iterator[None]:
    """Show the progress and warnings of each solve's rank 0 while the block runs."""
    handler: logging.Handler
    if parallel.rank() == 0 and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
        handler = LiveLine(sys.stderr)
    else:
        handler = Log(sys.stderr)
    handler.addFilter(lambda _: parallel.rank() == 0)
    level, propagate = log.level, log.propagate
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()
        log.setLevel(level)
        log.propagate = propagate


def say(text: str) -> None:
    """Print a command's answer on standard output, once."""
    if parallel.rank() == 0:
        for handler in log.handlers:
            if isinstance(handler, Log):
                handler.clear()
        encoding = sys.stdout.encoding or "utf-8"
        print(f"{text}\n".encode(encoding, "replace").decode(encoding), end="")
