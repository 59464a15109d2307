"""A digest of what a venue's file holds, with all the files that it draws on."""

import hashlib
import pickle
import tempfile
from pathlib import Path

from fem_mfg.scenario.venue import IFC
from fem_mfg.venue import limits
from fem_mfg.venue.formats.files import PLANS
from fem_mfg.venue.formats.geo import safe_script
from fem_mfg.venue.formats.mesh_files import read_mesh


def digest(path: Path) -> str:
    """Return a SHA-256 digest that changes with the content, and not with a time stamp."""
    limits.require_file(path, limits.MAX_MESH_BYTES)
    if path.suffix.lower() == ".geo":
        with tempfile.TemporaryDirectory() as folder:
            script = safe_script(path, Path(folder)).replace(folder, "")
            content = script.encode() + b"".join(
                map(Path.read_bytes, sorted(Path(folder).iterdir()))
            )
    elif path.suffix.lower() in (*PLANS, *IFC, ".msh"):
        content = path.read_bytes()
    else:  # such a mesh may keep its arrays in another file, as XDMF does
        content = pickle.dumps(read_mesh(path))
    return hashlib.sha256(content).hexdigest()
