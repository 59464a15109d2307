"""The exceptions that end a run without a result, and the log of progress and warnings."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

log = logging.getLogger("fem_mfg")


class InputError(ValueError):
    """Something that the user gave is wrong; the message says where, why, and what to do.

    It is a `ValueError`, and has the `message`, and the `key` and `file` at fault if there are any.
    """

    def __init__(self, message: str, key: str | None = None, file: Path | str | None = None):
        super().__init__(message)
        self.message, self.key, self.file = message, key, file

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.key, self.message) if part)


class TooLarge(InputError):
    """A solve needs more memory than is free."""


class NotConverged(RuntimeError):
    """A solve stopped short of its tolerance; the message says what to try.

    It is a `RuntimeError`, and loading such a solve's folder raises it too.
    """


@contextmanager
def within(file: Path | str | None) -> Iterator[None]:
    """Attribute to this file any InputError of the block that names no file."""
    try:
        yield
    except InputError as error:
        error.file = error.file or file
        raise


@contextmanager
def filtered(passes: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """Filter the log during the block, before the filters of any enclosing blocks apply."""
    log.filters.insert(0, passes)
    try:
        yield
    finally:
        log.removeFilter(passes)


@contextmanager
def under(key: str) -> Iterator[None]:
    """Turn a ValueError of the block into an InputError about this key."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error), key) from None


@contextmanager
def explain_missing_firedrake() -> Iterator[None]:
    """Turn a failed import of Firedrake or its libraries into advice on installing them."""
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in {"firedrake", "petsc4py", "mpi4py", "ufl", "pyop2", "finat"}:
            raise
        raise ModuleNotFoundError(
            "this needs Firedrake, which is not installed here. Run `make setup` in a checkout "
            "of fem-mfg and use its .venv/bin/fem-mfg, or install fem-mfg where Firedrake is "
            "(https://www.firedrakeproject.org/install.html)",
            name=error.name,
        ) from None
