"""The two ways in which a run ends without a result."""

from pathlib import Path


class InputError(ValueError):
    """Something that the user gave is wrong; the message says where, why, and what to do."""

    def __init__(self, message: str, key: str | None = None, file: Path | str | None = None):
        super().__init__(message)
        self.message, self.key, self.file = message, key, file

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.key, self.message) if part)


class NotConverged(RuntimeError):
    """A solve stopped short of its tolerance; the message says what to try."""
