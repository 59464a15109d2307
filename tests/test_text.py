import csv

import pytest

from fem_mfg import InputError
from fem_mfg.text import read_text, write_csv


def test_a_guessed_code_page_is_announced(tmp_path, caplog):
    (tmp_path / "a").write_bytes("hall\r\nentrée €".encode("cp1252"))
    assert read_text(tmp_path / "a") == "hall\nentrée €"
    assert "read as Windows-1252; if line 2 does not say 'entrée €'" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("text", ["", "x ½ × ÉTÉ;µ", "a,出口,Выход\n"])
def test_unicode_is_never_taken_for_a_code_page(tmp_path, caplog, text, encoding):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a") == text and not caplog.text


@pytest.mark.parametrize(("name", "complaint"), [("absent", "no such file"), (".", "is a folder")])
def test_a_path_that_is_no_file(tmp_path, name, complaint):
    with pytest.raises(InputError, match=complaint):
        read_text(tmp_path / name)


def test_written_text_is_never_a_formula_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "a", ["=1+1", 'a,"b"'], [["@x", -1.5], ["-x + 1", None], ["é", True]])
    with (tmp_path / "a").open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=1+1", 'a,"b"'], ["'@x", "-1.5"], ["'-x + 1", ""], ["é", "true"]]
