import numpy as np
import pytest

from fem_mfg import InputError
from fem_mfg.delimited import read_table

COLUMNS = ["x", "y", "density"]
PLAIN = "x,y,density\n0.5,-1,2.25\n20,3.5,0\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def table(tmp_path):
    def read(content):
        path = tmp_path / "densité mesurée.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, COLUMNS)

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace("\n", "\r\n").encode("utf-16-le"),
        ("Messung März; Halle 2\n\n" + GERMAN).encode("cp1252"),
        "sep=;\n" + GERMAN.replace("\n", ";\n;;;\n"),
        PLAIN.replace(",", " , ").replace("-", "−"),
        "# " + PLAIN.replace(",", "   "),
        "x [m] y [m] density\n0.5 -1 2.25\n20 3.5 0\n",
        PLAIN.partition("\n")[2],
        GERMAN.partition("\n")[2],
        '"x","y","density"\n"0,5","-1","2,25"\n"20","3,5","0"',
        'id,Density (1/m²),Y [m],X [m],note\n1,2.25,-1,.5,"a, b"\n2,0,3.5,2E1\n',
        ",x,y,density\n0,0.5,-1,2.25\n1,20,3.5,0\n",
        PLAIN.replace("density", "density\nm,m,1/m²"),
    ],
    ids=range(15),
)
def test_the_same_table_however_it_was_saved(table, content):
    np.testing.assert_equal(table(content), [[0.5, -1, 2.25], [20, 3.5, 0]])


def test_rows_with_a_gap_are_left_out_with_a_warning(table, caplog):
    assert len(table(PLAIN + "1,1,\n2,2,NaN\n")) == 2
    assert "2 rows that lack a value, from line 4" in caplog.text


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("x,y,density\n0,5,1,2\n", "line 2 has 4 values"),
        (GERMAN + "1.234;1;1\n", "line 2: the comma in '0,5'"),
        ('x,y,density\n"1,234",1,1\n', "line 2: the comma in '1,234'"),
        (PLAIN + "1,1,high\n", "line 4: density must be"),
        (PLAIN + "1,1e999,1\n", "line 4: y must be"),
        ("x (mm),y (mm),density\n1,1,1\n", "line 1: convert the column"),
        ("x,y,density\ncm,cm,1/m²\n1,1,1\n", "line 2: convert the column"),
        ("x,y,rho\n1,1,1\n", "no column density"),
        ("x,x,y,density\n1,1,1,1\n", "two columns are named x"),
        ("a,b,c\n1,2,3\n", "names x, y, density"),
        ("x,y,density\n", "no row"),
        ("", "no heading"),
    ],
)
def test_what_is_ambiguous_is_refused(table, content, complaint):
    with pytest.raises(InputError, match=complaint):
        table(content)
