"""The colours, scales and number formats of all pictures, which suit colour-blind readers."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap, ListedColormap, Normalize, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL.ExifTags import Base
from PIL.Image import Exif, Image, fromarray
from PIL.PngImagePlugin import PngInfo

from fem_mfg.results.moves import SIGNATURE, protect_user_file
from fem_mfg.text import whole

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's palette."""
DASHES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (8, 2)), (0, (4, 1.5, 1, 1.5, 1, 1.5)))
INK, WALL, BORDER, EXIT = "#22272e", "#dde1e6", "#6b7785", "#009e73"
INTRUDER, STAIR = "#57606a", "#8c3fb1"
_SHARES = np.linspace(0, 1, 256)
# Magma, reversed, which darkens steadily. It starts from white so that empty floor looks empty.
DENSITY = ListedColormap(
    1 - (1 - colormaps["magma_r"](0.9 * _SHARES)) * np.minimum(1, 0.15 + 12 * _SHARES)[:, None],
    "density",
)
DURATION = colormaps["Blues"]
DENSITY_LABEL = "Density (people/m²)"


@dataclass(frozen=True)
class Scale:
    """The colour scale of a map, with its label and its range."""

    label: str
    high: float
    low: float = 0.0
    colours: Colormap = field(default_factory=lambda: DENSITY)

    @classmethod
    def up_to(cls, label: str, value: float, **options: Any) -> "Scale":
        """Return a scale from zero to a round number at or above `value`."""
        top = MaxNLocator(10).tick_values(0, value * (1 - 1e-6))[-1] if value > 0 else 1
        return cls(label, float(top), **options)

    @property
    def colouring(self) -> dict[str, Any]:
        """The scale as keyword arguments for matplotlib."""
        return {"cmap": self.colours, "norm": Normalize(self.low, self.high)}

    @property
    def stops(self) -> list[str]:
        return [to_hex(self.colours(share)) for share in np.linspace(0, 1, 33)]

    @property
    def ticks(self) -> list[float]:
        ticks = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(self.low, self.high)
        slack = 1e-9 * (self.high - self.low)
        return [float(tick) for tick in ticks if self.low - slack <= tick <= self.high + slack]


def colour(index: int) -> str:
    """Return the colour of the curve with this index."""
    return COLOURS[index % len(COLOURS)]


def plain(text: str) -> str:
    """Return a name escaped for matplotlib, to which `$` and a leading `_` are special."""
    return (" " + text if text.startswith("_") else text).replace("$", r"\$")


def number(value: float | None, unit: str = "", missing: str = "–") -> str:
    """Return a number as text with about three digits, never rounding its whole part."""
    if value is None or not math.isfinite(value):
        return missing
    text = f"{value:,.0f}" if abs(value) >= 99.95 else f"{value + 0.0:.3g}"
    return f"{text.replace('-', '−')} {unit}".strip()


def chart(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    """Return a figure and its empty axes for curves. It needs no display, and no pyplot."""
    figure = Figure((5.2, 3.3), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e9ed")
    axes.set_axisbelow(True)
    return figure, axes


def legend(figure: Figure) -> None:
    """Name the curves of a chart in rows that are added below it, where they cover none."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if not labels:
        return
    width, height = figure.get_size_inches()
    columns = int(np.clip(width // (0.65 + 0.075 * max(map(len, labels))), 1, len(labels)))
    figure.set_size_inches(width, height + 0.19 * math.ceil(len(labels) / columns))
    style: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": "small"}
    figure.legend(handles, labels, loc="outside lower center", **style)


def film(figure: Figure, panels: list[Axes], draw: Callable, times: Iterable) -> Iterator[Image]:
    """Yield an image of the figure after `draw(time)` at each time, drawing its ticks only once."""
    canvas, still = FigureCanvasAgg(figure), None
    for time in times:
        draw(time)
        drawn = [one for axes in panels for one in (*axes.images, *axes.collections, *axes.patches)]
        moving = sorted([*drawn, *(axes.title for axes in panels)], key=lambda one: one.zorder)
        if still is None:
            for artist in moving:
                artist.set_animated(True)
            canvas.draw()
            still = canvas.copy_from_bbox(figure.bbox)
        canvas.restore_region(still)
        for artist in moving:
            figure.draw_artist(artist)
        for artist in drawn:
            artist.remove()
        yield fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def save(picture: Figure | Image, path: Path, **options: Any) -> Path:
    """Write a picture atomically and with our signature, and return its path."""
    text, exif = PngInfo(), Exif()
    text.add_text("Software", SIGNATURE)
    exif[Base.Software] = SIGNATURE
    signatures: dict[str, dict[str, Any]] = {
        ".png": {"pnginfo": text},
        ".gif": {"comment": SIGNATURE},
    }
    signed = signatures.get(path.suffix.lower(), {"exif": exif})
    if path.suffix.lower() in (".pdf", ".svg", ".svgz", ".eps", ".ps"):
        signed = {"metadata": {"Creator": SIGNATURE}}
    elif isinstance(picture, Figure):
        signed = {"pil_kwargs": signed} if path.suffix.lower() != ".pgf" else {}
    protect_user_file(path)
    with whole(path) as draft:
        (picture.savefig if isinstance(picture, Figure) else picture.save)(
            draft, **signed, **options
        )
    return path


def batches(names: list[str], size: int) -> list[list[str]]:
    """Return the names in groups of at most this size, one for each chart."""
    return [names[start : start + size] for start in range(0, len(names), size)]


def listing(items: Iterable[str]) -> str:
    """Return "a, b and c"."""
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def shortened(text: str, length: int) -> str:
    """Return a text, cut off with an ellipsis if it is longer than this."""
    return text if len(text) <= length else text[: length - 1] + "…"
