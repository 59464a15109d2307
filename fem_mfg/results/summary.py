"""Read and write summary.json, which holds a result's kind, format and figures."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

FORMAT = 1
SUMMARY = "summary.json"


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """Write strict JSON, in which a number that is not finite is null."""
    text = json.dumps(_json_ready(summary), indent=1, ensure_ascii=False, allow_nan=False)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8", errors="replace")


def any_summary(folder: Path) -> dict[str, Any] | None:
    """Return a folder's summary, of any format and converged or not, or None if it has none."""
    try:
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError):
        return None
    ours = isinstance(summary, dict) and isinstance(summary.get("format"), int)
    return summary if ours and "kind" in summary else None


def converged(summary: dict[str, Any] | None) -> bool:
    """Return whether a summary exists, and is that of a run that converged."""
    # A sweep has no verdict of its own unless every point failed: each point carries one.
    return summary is not None and bool(
        summary.get("solver", {}).get("converged", summary["kind"] == "sweep")
    )


def _json_ready(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
