"""One self-contained HTML page. Everything that it is given is text, and stays text."""

import base64
import hashlib
import io
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_mfg.views.stage import Stage, data_address
from fem_mfg.views.style import number


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return escape(number(value) if value is None or isinstance(value, float) else str(value))


def _figure(text: str) -> str:
    """A figure, with its unit in smaller type."""
    amount, _, unit = text.partition(" ")
    if not (amount[-1:].isdigit() and unit[:1].isalpha()):
        return escape(text)
    return f"{escape(amount)} <small>{escape(unit)}</small>"


class Page:
    """A report, built from the top down and then written."""

    def __init__(self, title: str, subtitle: str = ""):
        self.title = title
        self._parts = [f"<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str, large: bool = False) -> None:
        self._parts.append(f'<p class="{"large" if large else ""}">{escape(text)}</p>')

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{escape(text)}</p>')

    def answers(self, answers: Iterable[tuple[str, str, str]], title: str = "") -> None:
        """The chief figures, large: each is (what it is, the figure with its unit, a remark)."""
        tiles = "".join(
            f"<div><dt>{escape(what)}</dt><dd>{_figure(figure)}</dd><dd>{escape(remark)}</dd></div>"
            for what, figure, remark in answers
        )
        heading = f"<h3>{escape(title)}</h3>" if title else ""
        self._parts.append(f'{heading}<dl class="answers">{tiles}</dl>')

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], figures: bool = True
    ) -> None:
        """Floats get three digits and None a dash. Columns of `figures` line up on the right."""
        head = "".join(f"<th>{escape(name)}</th>" for name in header)
        body = "".join(f"<tr>{''.join(f'<td>{_text(c)}</td>' for c in row)}</tr>" for row in rows)
        if body:
            self._parts.append(
                f'<div class="table {"figures" if figures else ""}"><table>'
                f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
            )

    def charts(self, charts: Iterable[tuple[str, Figure]], vector: bool = True) -> None:
        """(caption, matplotlib figure) pairs, side by side. Maps are smaller without `vector`."""
        shown = []
        for caption, figure in charts:
            file = io.BytesIO()
            metadata = {"Date": None, "Creator": None} if vector else {}
            figure.savefig(file, format="svg" if vector else "png", dpi=130, metadata=metadata)
            address = data_address(file.getvalue(), "image/svg+xml" if vector else "image/png")
            width = 100 * figure.get_figwidth()
            shown.append(
                f'<figure style="flex-basis:{0.75 * width:.0f}px;max-width:{width:.0f}px">'
                f"<figcaption><strong>{escape(caption)}</strong></figcaption>"
                f'<img alt="{escape(caption)}" src="{address}"></figure>'
            )
        self._parts.append(f'<div class="row">{"".join(shown)}</div>')

    def stages(self, *rows: Sequence[Stage]) -> None:
        """Rows of maps. If anything on them moves, they share one time slider."""
        times = np.unique(np.concatenate([stage.times for row in rows for stage in row]).round(6))
        maps = "".join(f'<div class="row">{"".join(map(Stage.html, row))}</div>' for row in rows)
        if len(times) == 1:
            self._parts.append(maps)
            return
        self._parts.append(
            f'<section class="player" data-times="{times.tolist()}"><div class="controls">'
            '<button type="button">Play</button>'
            f'<input type="range" aria-label="Time" min="0" max="{len(times) - 1}" value="0">'
            f"<output>{times[0]:g} s</output></div>{maps}</section>"
        )

    def write(self, path: Path) -> Path:
        assets = files(__package__)
        script, style = (assets.joinpath(n).read_text("utf-8") for n in ("page.js", "page.css"))
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        # The browser itself then refuses any request to a network, and any script but ours.
        policy = (
            "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
            f"script-src 'sha256-{digest}'"
        )
        body = "\n".join(self._parts)
        path.write_text(
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<link rel="icon" href="data:,"><title>{escape(self.title)}</title>\n'
            f"<style>{style}</style></head>\n<body>\n{body}\n<script>{script}</script></body></html>\n",
            encoding="utf-8",
            errors="replace",
        )
        return path
