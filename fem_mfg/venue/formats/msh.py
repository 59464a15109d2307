"""Normalise the bytes of an MSH file, so that Gmsh loses no group in reading it."""

import re
import struct

from fem_mfg.errors import InputError
from fem_mfg.venue.formats.elements import PERIODIC

_NAMES = re.compile(rb"(?s)\$PhysicalNames.*?\$End")
#: The nodes of a point, and of lines, triangles and quadrilaterals up to order 5, by their type.
_NODES = {15: 1, 1: 2, 8: 3, 26: 4, 27: 5, 28: 6}
_NODES |= {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}
_NODES |= {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 40: 16, 41: 20, 37: 25, 38: 36}


def refuse_unfit(data: bytes) -> None:
    """Refuse data that is not a whole mesh, or that has periodic edges."""
    # Gmsh would run a file that starts in any other way as a script.
    if not data.startswith((b"$MeshFormat", b"$Comments", b"$NOD")):
        raise InputError("is not a Gmsh mesh, which starts with $MeshFormat; save it again")
    unclosed = data.count(b"$ElementData") > data.count(b"$EndElementData")
    if unclosed or (b"$EndElements" not in data and b"$ENDELM" not in data):
        raise InputError("is damaged and cut short, or holds no elements; save or copy it again")
    # The section begins with the number of its links, as text or in binary.
    if re.search(rb"\$Periodic\s*+(?!0\s|\0{8})", data):
        raise InputError(PERIODIC)


def normalised(data: bytes) -> bytes:
    """Return the mesh with plain lines, names in UTF-8, and each element in its own group."""
    if b"$EndPhysicalNames" in data:
        data = _NAMES.sub(_in_utf8, data, count=1)
    if re.search(rb"\$MeshFormat\s+[\d.]+\s+0\s", data):
        data = b"\n".join([*filter(None, map(bytes.strip, data.splitlines())), b""])
    try:
        return _one_entity_for_each_group(data)
    except KeyError:
        return data  # It has volumes, or an order so high that Gmsh itself must have written it.
    except (ValueError, IndexError, struct.error):
        raise InputError("has damaged elements; save or copy it again") from None


def physical_names(data: bytes) -> dict[tuple[int, int], str]:
    """Return the names that a file declares, by dimension and number."""
    section = data.partition(b"$PhysicalNames")[2].partition(b"$End")[0]
    rows = re.findall(rb'(?m)^[ \t]*([0-2])[ \t]+-?(\d{1,10})[ \t]+"(.*)"', section)
    return {(int(dim), int(tag)): name.decode(errors="replace") for dim, tag, name in rows if name}


def _in_utf8(names: re.Match[bytes]) -> bytes:
    """Return the names in UTF-8. Gmsh copies them from a script, which may be in cp1252."""
    try:
        return names[0].decode().encode()
    except UnicodeDecodeError:
        return names[0].decode("cp1252", errors="replace").encode()


def _one_entity_for_each_group(data: bytes) -> bytes:
    """Return an MSH 2 file in which each physical group has an entity of its own.

    Gmsh gives an element's group to all elements of the same entity, and files from meshio and from
    converters have one entity for everything.
    """
    header = re.search(rb"\$MeshFormat\s+2(?:\.\d+)?\s+([01])\s+\d+\r?\n(.{4})", data, re.DOTALL)
    opening = re.search(rb"\$Elements\s+(\d+)[ \t\r]*\n", data)
    if not header or not opening:
        return data
    start, end = opening.end(), data.rindex(b"$EndElements")
    if header[1] == b"1":
        order = "<" if header[2] == b"\1\0\0\0" else ">"
        elements = _retagged_binary(data[start:end], int(opening[1]), order)
    else:
        elements = b"".join(map(_retagged_row, data[start:end].splitlines()))
    return data[:start] + elements + data[end:]


def _retagged_row(row: bytes) -> bytes:
    number, kind, tags, *rest = row.split()
    group = abs(int(rest[0])) if int(tags) else 0
    return b"%s %s 2 %d %d %s\n" % (number, kind, group, group + 1, b" ".join(rest[int(tags) :]))


def _retagged_binary(data: bytes, elements: int, order: str) -> bytes:
    pieces, at = [], 0
    while elements > 0:
        kind, count, tags = struct.unpack_from(f"{order}3I", data, at)
        at, elements, nodes = at + 12, elements - count, _NODES[kind]
        pieces.append(struct.pack(f"{order}3I", kind, count, 2))
        for _ in range(count):
            number, *rest = struct.unpack_from(f"{order}{1 + tags + nodes}i", data, at)
            at, group = at + 4 * (1 + tags + nodes), abs(rest[0]) if tags else 0
            pieces.append(
                struct.pack(f"{order}{3 + nodes}i", number, group, group + 1, *rest[tags:])
            )
    return b"".join([*pieces, b"\n"])
