"""Each format of tables gives the same cells, within the same limits."""

import gzip

import pytest

from pipelines.fuzz.table_samples import TABLES
from surfimaging.errors import InputError
from surfimaging.formats.interface import ReadOptions
from surfimaging.formats.numbers import parse_number
from surfimaging.formats.table_files import delimited, spss, stata, workbook
from surfimaging.formats.tables import read_table


def read(folder, form, **options):
    TABLES[form](folder / "people")
    return read_table(folder / "people", ["score"], ReadOptions(**options))


def column(table, name):
    return table.cells(table.find(name))


@pytest.mark.parametrize("form", TABLES)
def test_every_format_gives_the_same_table(tmp_path, form):
    table = read(tmp_path, form, coded=("MRS",))
    decimal = table.decimal(table.find("score"))
    scores = [parse_number(cell, decimal) for cell in column(table, "score")]
    assert scores == [pytest.approx(27.1), None, 1.125, 30]
    assert column(table, "ImageName" if form == "mricron" else "participant_id") == ["s0", "s1", "s2", "s3"]
    assert column(table, "mrs") == ["0", "2", "1", "0"]
    assert column(table, "sex") == list("FMMF" if form.startswith(("spss", "stata")) else "1221")


def test_a_labelled_scale_is_text_unless_its_numbers_are_asked_for(tmp_path):
    table = read(tmp_path, "stata 118")
    assert column(table, "mrs") == ["none", "moderate", "slight", "none"]
    assert column(table, "score")[::3] == ["27.1", "30"]


@pytest.mark.parametrize(("limit", "value"), [("MAX_CELLS", 8), ("MAX_TEXT_BYTES", 50)])
@pytest.mark.parametrize(
    ("form", "module"),
    [("csv", delimited), ("mricron", delimited), ("xlsx", workbook), ("spss", spss), ("stata 117", stata)],
)
def test_a_table_past_the_limits_is_refused(tmp_path, monkeypatch, form, module, limit, value):
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(InputError, match=f"people.*more than the limit of {value}"):
        read(tmp_path, form)


def test_the_limit_holds_for_what_a_file_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "MAX_TEXT_BYTES", 500)
    (tmp_path / "people").write_bytes(gzip.compress(b"id,score\n" * 100))
    with pytest.raises(InputError, match="more than the limit of 500"):
        read_table(tmp_path / "people", [], ReadOptions())


def test_spss_without_its_library_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(spss, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"SPSS.*pip install pyreadstat"):
        read(tmp_path, "spss")
