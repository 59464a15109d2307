"""The contents of a file of trajectories, before they are checked and converted."""

from dataclasses import dataclass, field

import numpy as np

from fem_mfg.errors import InputError


@dataclass(frozen=True)
class Recording:
    """The columns of a file, by their meaning.

    They are `id`, `x`, `y`, and `frame` or `time` or both; a file of footsteps also has
    `end_time`, `end_x` and `end_y`. Times are in seconds, and lengths in the file's own unit.
    """

    columns: dict[str, np.ndarray]
    lines: np.ndarray | None = None
    """Where each row stands in a text file."""
    frame_rate: float | None = None
    unit: str | None = None
    usual_unit: str | None = None
    """That of the program which wrote the file, for when neither it nor the user states one."""
    assumed: bool = False
    """Whether the meaning of a column was taken from its place, for want of a known heading."""
    heights: np.ndarray | None = None
    """The z of each row, or NaN."""
    height_unit: str | None = None
    """That of z, if it has its own."""
    labels: dict[str, list[str]] = field(default_factory=dict)
    """The `floor` or the `location` that each row names."""
    warnings: list[str] = field(default_factory=list)

    def refusal(self, row: int | np.integer, cause: str) -> InputError:
        """Return an InputError for the row with this index, which names its line in the file."""
        where = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return InputError(f"{where}: {cause}")
