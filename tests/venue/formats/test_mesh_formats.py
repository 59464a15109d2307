"""What meshio would drop, hang on or misplace: VTK's files, cut-off files, and Abaqus's."""

import meshio
import numpy as np
import pytest
import pyvista
from pytest import approx

from fem_mfg import InputError

POINTS = np.array([(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0), (4, 0, 0), (4, 2, 0)], float)
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3], [1, 4, 5], [1, 5, 2]], np.int32)


def piece(x):
    array = '<DataArray type="{}" Name="{}" NumberOfComponents="{}" format="ascii">{}</DataArray>'
    corners = f"{x} 0 0  {x + 2} 0 0  {x} 2 0  {x + 2} 2 0"
    cells = {"connectivity": "0 1 2 3", "offsets": "4", "types": "8"}  # a pixel
    return (
        '<Piece NumberOfPoints="4" NumberOfCells="1">'
        f"<CellData>{array.format('Int32', 'zone', 1, x + 1)}</CellData>"
        f"<Points>{array.format('Float64', 'Points', 3, corners)}</Points><Cells>"
        + "".join(array.format("Int32", name, 1, values) for name, values in cells.items())
        + "</Cells></Piece>"
    )


def test_every_piece_of_a_vtu_file_is_floor(meshed, measures, tmp_path):
    (tmp_path / "two.vtu").write_text(
        '<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>'
        f"{piece(0)}{piece(2)}</UnstructuredGrid></VTKFile>"
    )
    assert measures(meshed(file=tmp_path / "two.vtu")) == approx({"": 8, "1": 4, "3": 4})


def test_strips_and_polylines_keep_their_tags(meshed, measures, tmp_path):
    data = pyvista.PolyData(POINTS, lines=[3, 1, 4, 5], strips=[6, 3, 0, 2, 1, 5, 4])
    data.cell_data["tag"] = [5, 1]
    data.save(tmp_path / "strip.vtk")
    assert measures(meshed(file=tmp_path / "strip.vtk")) == approx({"": 8, "1": 8, "5": 4})


def test_blocks_are_joined_and_hidden_cells_are_no_floor(meshed, tmp_path):
    grid = pyvista.ImageData(dimensions=(4, 3, 1))
    beside = grid.translate((3, 0, 0)).cast_to_structured_grid().hide_cells([5])
    pyvista.MultiBlock([grid, beside]).save(tmp_path / "blocks.vtm")
    mesh = meshed(file=tmp_path / "blocks.vtm")
    assert (mesh.cell_areas.sum(), mesh.pieces.max()) == (approx(11), 0)


def written(path, **options):
    meshio.write(path, meshio.Mesh(POINTS, [("triangle", TRIANGLES)]), **options)
    return path


CUTS = {
    "header.ply": ({}, lambda data: data[: data.index(b"element")]),
    "faces.ply": ({}, lambda data: data[:-13]),
    "facets.stl": ({}, lambda data: data[: data.rindex(b"facet normal")]),
    "bulk.bdf": ({}, lambda data: data[: data.index(b"GRID")]),
    "end.mesh": ({}, lambda data: data[: data.index(b"End") - 4]),
    "cells.vtk": ({"binary": False}, lambda data: data[: data.index(b"CELL_TYPES") - 8]),
    "faces.obj": ({}, lambda data: data[: data.index(b"f 2 5") - 1]),
}


@pytest.mark.parametrize("name", CUTS)
def test_a_file_that_is_cut_off_is_called_damaged(meshed, tmp_path, capfd, name):
    options, cut = CUTS[name]
    path = written(tmp_path / name, **options)
    path.write_bytes(cut(path.read_bytes()))
    capfd.readouterr()
    with pytest.raises(InputError, match=f"{name}: is damaged"):
        meshed(file=path)
    assert capfd.readouterr() == ("", "")


def test_a_file_that_may_be_cut_off_earns_a_warning(meshed, tmp_path, caplog):
    path = written(tmp_path / "floor.obj")
    path.write_text(path.read_text().partition("f 2 5")[0])
    meshed(file=path)
    assert "has 2 vertices that no cell uses, so it may be cut off" in caplog.text


@pytest.mark.parametrize(
    ("lines", "cut", "warns"),
    [([], b"CELL_DATA", False), ([], b"FIELD", True), ([("line", [[4, 5]])], b"CELL_DATA", True)],
)
def test_a_vtk_file_that_ends_before_its_tags_says_so(meshed, tmp_path, caplog, lines, cut, warns):
    path, tags = tmp_path / "floor.vtk", {"tag": [[1, 1, 2, 2]] + [[7]] * len(lines)}
    meshio.write(path, meshio.Mesh(POINTS, [("triangle", TRIANGLES), *lines], cell_data=tags))
    path.write_bytes(path.read_bytes().partition(cut)[0])
    notes = " ".join(meshed(file=path).notes)
    assert ("has no tags" in caplog.text, "has no tags" in notes) == (warns, not warns)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("zones.dat", lambda text: text + text[text.index("ZONE") :], "Tecplot file of several"),
        ("more.bdf", lambda text: text.replace("ENDD", "INCLUDE 'b.bdf'\nENDD"), "Nastran file"),
    ],
)
def test_what_meshio_would_ignore_is_refused_by_name(meshed, tmp_path, name, change, message):
    path = written(tmp_path / name)
    path.write_text(change(path.read_text()))
    with pytest.raises(InputError, match=f"{message}.*export it as .vtu"):
        meshed(file=path)


NODES = "*Node\n1, 0., 0.\n2, 4., 0.\n*Node\n3, 4., 2.\n4, 0., 2.\n"
CELLS = "*Element, type=CPE3\n1, 1, 2, 3\n2, 1, 3, 4\n*Element, type=T2D2, elset=door\n3, 2, 3\n"
ASSEMBLY = f"""** Two rooms, of which the second is moved and then turned upright.
*Part, name=Room
{NODES}{CELLS}*End Part
*Assembly, name=Floor
*Instance, name=A, part=ROOM
*End Instance
*Instance, name=B, part=Room
6., 0., 0.
6., 0., 0., 6., 0., 1., 90.
*End Instance
*Elset, elset=east, instance=B, generate
1, 2, 1
*End Assembly
"""


def test_abaqus_instances_stand_where_the_assembly_puts_them(meshed, measures, tmp_path):
    (tmp_path / "floor.inp").write_text(ASSEMBLY)
    mesh = meshed(file=tmp_path / "floor.inp")
    assert measures(mesh) == approx({"": 16, "east": 8, "door": 4})
    assert (mesh.bounds.ravel(), mesh.pieces.max()) == (approx([0, 0, 6, 4]), 0)


def test_an_abaqus_include_stays_in_its_folder(meshed, measures, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (home := tmp_path / "model").mkdir()
    (tmp_path / "nodes.inp").write_text(NODES.replace("4.", "9."))
    (home / "nodes.inp").write_text(NODES)
    (home / "link.inp").symlink_to(tmp_path / "nodes.inp")
    (home / "floor.inp").write_text(f"*INCLUDE, INPUT=nodes.inp\n{CELLS}")
    assert measures(meshed(file=home / "floor.inp")) == approx({"": 8, "door": 2})
    for name in ("../nodes.inp", tmp_path / "nodes.inp", "link.inp"):
        (home / "floor.inp").write_text(f"*Include, input={name}\n{CELLS}")
        with pytest.raises(InputError, match="only files within the mesh's own folder"):
            meshed(file=home / "floor.inp")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ASSEMBLY[: ASSEMBLY.index("*Instance, name=B")], "is damaged"),
        (NODES + CELLS[:-4], "is damaged"),
        ("*Include, input=floor.inp\n", "includes itself"),
        (NODES + CELLS + "*Elgen\n1, 5\n", r"Abaqus's \*ELGEN"),
        (NODES + CELLS.replace("CPE3", "C3D4"), "is a 3D mesh"),
    ],
    ids=["assembly", "row", "loop", "generated", "solid"],
)
def test_an_abaqus_file_that_cannot_be_read_whole_is_refused(meshed, tmp_path, text, message):
    (tmp_path / "floor.inp").write_text(text)
    with pytest.raises(InputError, match=message):
        meshed(file=tmp_path / "floor.inp")
