import gmsh
import pytest
from pytest import approx

from fem_mfg import InputError, Venue
from fem_mfg.venue import limits, mesh_venue

ROOM = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 4, 2};
MeshSize{:} = 0.5;
Physical Surface("System hall") = {1};
Physical Curve("Exit") = {2};
"""


@pytest.fixture
def script(tmp_path):
    def write(text, name="hall.geo"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text.replace("MARK", str(tmp_path / "mark.msh")))
        return tmp_path / name

    yield write
    assert not (tmp_path / "mark.msh").exists()


def test_a_script_with_includes_comments_and_output(meshed, measures, script):
    script(ROOM, "parts/room.geo")
    script('Include "room.geo"; // it\'s no SystemCall', "parts/all.geo")
    script('SystemCall "touch MARK";', "hall.geo.opt")
    extra = 'Rectangle(9) = {9, 0, 0, 1, 1}; /* System "x"; */ Mesh 2; Save "MARK"; Exit;'
    mesh = meshed(file=script(f'Merge "parts/all.geo";\nGeneral.LogFileName = "MARK";{extra}'))
    assert measures(mesh) == approx({"": 8, "System hall": 8, "Exit": 2})


def test_size_and_scale_apply_to_a_script(script):
    path = script(ROOM)
    for venue, scale in ((Venue(file=path, size=0.25), 1), (Venue(file=path), 0.5)):
        assert len(mesh_venue(venue, scale).lines["Exit"]) == 8


def test_a_script_may_read_a_cad_shape(meshed, script, tmp_path):
    gmsh.initialize(interruptible=False)
    gmsh.model.occ.addRectangle(0, 0, 0, 3, 2)
    gmsh.model.occ.synchronize()
    gmsh.write(str(tmp_path / "floor.brep"))
    gmsh.finalize()
    assert meshed(file=script('Merge "floor.brep";')).cell_areas.sum() == approx(6)


@pytest.mark.parametrize(
    "statement",
    [
        'SystemCall "touch MARK";',
        'System /* */ "touch MARK";',
        'NonBlockingSystemCall "touch MARK";',
        'Printf("//"); SystemCall "touch MARK";',
        'OnelabRun("a", "touch MARK");',
        'Field[1] = ExternalProcess; Field[1].CommandLine = "touch MARK"; Background Field = 1;',
        'Solver.Executable0 = "touch MARK";',
        'Printf("x") > "MARK";',
        'DeleteFile "MARK";',
        'Include StrCat("other", ".geo");',
        'Merge "other.py";',
        'If (0) "EndIf System "touch MARK"; " EndIf',
    ],
)
@pytest.mark.parametrize("included", [False, True])
def test_a_script_that_runs_commands_is_refused(meshed, script, statement, included):
    path = script(ROOM + statement, "inner.geo")
    with pytest.raises(InputError, match=r"inner.geo: line 6: .*take it out"):
        meshed(file=script('Include "inner.geo";') if included else path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('Include "hall.geo";', "includes itself"),
        ('Include "absent.geo";', "absent.geo: no such file"),
        (ROOM + "Point(9) = {0, 0;", "line 6.*syntax error"),
        (ROOM + "Extrude {0, 0, 1} { Surface{1}; }", "is a 3D mesh"),
        ("Point(1) = {0, 0, 0};", "has no triangles"),
    ],
    ids=["cycle", "absent", "syntax", "solid", "empty"],
)
def test_a_faulty_script_is_refused(meshed, script, text, message):
    with pytest.raises(InputError, match=message):
        meshed(file=script(text))


def test_an_endless_script_is_stopped(meshed, script, monkeypatch):
    monkeypatch.setattr(limits, "MAX_GMSH_SECONDS", 0.3)
    with pytest.raises(InputError, match=r"takes Gmsh over 0.3 s"):
        meshed(file=script("For k In {0:1e15}\nx = k;\nEndFor\n"))
