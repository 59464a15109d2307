"""Limits on the size of files, meshes and solves, which are checked before the work starts."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from fem_mfg.errors import InputError, TooLarge

MAX_PLAN_BYTES = 200_000_000
MAX_MESH_BYTES = 1_000_000_000
MAX_GEO_BYTES = 20_000_000
MAX_NESTING = 20
MAX_ENTITIES = 1_000_000
MAX_COORDINATE = 1e11
MIN_SPAN, MAX_SPAN = 0.001, 50_000.0
MAX_NODES = 5_000_000
MAX_GMSH_SECONDS = 300

#: An easy game takes about half of this; a hard one keeps more factors and more directions.
_BYTES_PER_SPACE_TIME_NODE = 2200
#: From this many space-time nodes on, the solver saves memory, and takes this many bytes for each.
_LARGE, _BYTES_WHEN_LARGE = 2_000_000, 1600
#: The factor for the overlap between ranks.
_SHARED = 1.2
_BYTES_PER_NODE = 10_000
_BYTES_PER_PERMANENT_NODE = 40_000


def memory_needed(nodes: float, steps: int, populations: int = 1) -> int:
    """Return the bytes that a solve takes on one rank, beyond those of an idle process."""
    each = _BYTES_WHEN_LARGE if nodes * steps >= _LARGE else _BYTES_PER_SPACE_TIME_NODE
    return int(nodes * round((_BYTES_PER_NODE + each * steps) * populations**1.75))


def permanent_memory_needed(nodes: float) -> int:
    """Return the bytes that the permanent regime takes, most of them for the LU factors."""
    return int(nodes * _BYTES_PER_PERMANENT_NODE)


def memory_available(root: Path = Path("/")) -> int:
    """Return the free bytes of this machine, or a container's or batch job's limit if less."""
    return min([psutil.virtual_memory().available, *_allowances(root)])


def _allowances(root: Path) -> Iterator[int]:
    """Yield the memory limits of this process's cgroups, v1 or v2, and of all above them."""
    groups = {Path()}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {Path(path.lstrip("/")), *Path(path.lstrip("/")).parents}
    for group in groups:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / file).read_text())


def require_memory(
    nodes: float, steps: int, populations: int = 1, machines: int = 1, ranks: int = 1
) -> None:
    """Refuse a solve that will not fit in the memory of this many machines like this one."""
    needed, available = memory_needed(nodes, steps, populations), machines * memory_available()
    needed = int(needed * _SHARED) if ranks > 1 else needed
    if needed > available:
        raise TooLarge(
            f"{nodes:,.0f} nodes × {steps:,} steps need about {in_bytes(needed)} of memory, and "
            f"{in_bytes(available)} is free; raise venue.size, or lower time.steps"
        )


def require_nodes(nodes: float) -> None:
    """Refuse a mesh of more than `MAX_NODES` nodes."""
    if not nodes <= MAX_NODES:
        raise InputError(
            f"gives about {nodes:.2g} nodes, over the limit of {MAX_NODES:,}; raise it",
            "venue.size",
        )


def require_span(metres: float, key: str | None = None) -> None:
    """Refuse a venue whose width is not between `MIN_SPAN` and `MAX_SPAN` metres."""
    if not MIN_SPAN <= metres <= MAX_SPAN:
        raise InputError(
            f"makes a venue {metres:.3g} m across, outside the limits of {MIN_SPAN:g} to "
            f"{MAX_SPAN:,.0f} m; check its numbers and their unit",
            key,
        )


def require_file(path: Path, limit: int) -> None:
    """Refuse a file that is missing, empty or over `limit` bytes."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError("is not a file; name a mesh or a plan", file=path)
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError("no such file; check its name and folder", file=path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    if not size:
        raise InputError("is empty; save or copy it again", file=path)
    if size > limit:
        message = f"is over the limit of {in_bytes(limit)}; export only the floor that you need"
        raise InputError(message, file=path)


def in_bytes(count: float) -> str:
    """Return a number of bytes for a message, in MB or GB."""
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"
