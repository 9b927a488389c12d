"""A table that has been through a spreadsheet gives the same people and scores as a clean one."""

import contextlib
import gzip
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surfimaging.cohort.load import load_cohort
from surfimaging.errors import InputError
from surfimaging.formats.numbers import parse_number
from tests.cohort.damage import damaged, damages
from tests.cohort.writers import finding, problems, refusal, table_study

CLEAN = "participant_id,site,score\na,Köln,1.5\nb,Köln,-20\nc,Nîmes,1234.25\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    with tempfile.TemporaryFile() as stream:
        book.save(stream)
        stream.seek(0)
        return stream.read()


ROWS = [
    ["participant_id", "site", "score"],
    ["a", "Köln", 1.5],
    ["b", "Köln", "-20"],
    ["c", "Nîmes", 1234.25],
]
TABLES = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons": GERMAN,
    "thousands": GERMAN.replace("1234", "1.234"),
    "quoted commas": 'participant_id,site,score\na,Köln,"1,5"\nb,Köln,−20\nc,Nîmes,"1 234,25"\n',
    "sep line": "sep=;\n" + GERMAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": GERMAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("î".encode(), "î".encode("cp1252")),
    "full width": CLEAN.replace("1.5", "１．５").replace("score", "ｓｃｏｒｅ"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "title": "Scores, all sites\nExported 2024-01-02\n\n" + CLEAN,
    "padded title": "score;;\n;;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "case and spaces": CLEAN.replace("participant_id", "Participant ID")
    .replace("score", "SCORE")
    .replace(",", " ,\u00a0"),
    "repeated header": CLEAN.replace("\nc", "\nparticipant_id,site,score\nc"),
    "footer": CLEAN + "Mean,,see above\n",
    "r row names": '"id" "site" "score"\n"1" "a" "Köln" 1.5\n"2" "b" "Köln" -20\n"3" "c" "Nîmes" 1234.25\n',
    "note over two lines": 'id,site,score,note\na,Köln,1.5,"x;\ny"\nb,Köln,-20\nc,Nîmes,1234.25,\n',
    "xlsx": workbook({"Data": ROWS}),
    "xlsx with notes": workbook(
        {"Notes": [["Read me"]], "Data": [["Study"], [], *([None, *row] for row in ROWS)]}
    ),
}


@pytest.mark.parametrize("form", TABLES)
def test_every_form_gives_the_same_values(tmp_path, form):
    cohort = load_cohort(table_study(tmp_path, TABLES[form], "abc", confounds="site"))
    assert cohort.ids == ["a", "b", "c"]
    assert cohort.y.tolist() == [1.5, -20, 1234.25]
    assert cohort.confounds["site"].tolist() == ["Köln", "Köln", "Nîmes"]
    assert ("encoding" in problems(cohort)) == (form in ("windows-1252", "one stray byte"))


@settings(max_examples=120)
@given(form=st.sampled_from(list(TABLES)), damage=damages)
def test_a_damaged_table_gives_no_traceback(form, damage):
    content = TABLES[form] if isinstance(TABLES[form], bytes) else TABLES[form].encode()
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
        cohort = load_cohort(table_study(Path(folder), damaged(content, damage), "abc", confounds="site"))
        assert np.isfinite(cohort.y).all()


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_round_trip_in_every_locale(value, signs):
    spelled = f"{value:,.2f}".translate(str.maketrans(",.", signs))
    assert parse_number(spelled, signs[1]) == float(f"{value:.2f}")


def test_a_code_page_can_be_named(tmp_path):
    table = CLEAN.replace("Köln", "Łódź").encode("cp1250")
    cohort = load_cohort(table_study(tmp_path, table, "abc", confounds="site", encoding="cp1250"))
    assert cohort.confounds["site"][0] == "Łódź"
    assert "encoding" not in problems(cohort)


@pytest.mark.parametrize(("cell", "thousands", "decimals"), [("1,234", ".", ","), ("1.234", ",", ".")])
def test_a_number_with_two_readings_needs_the_manifest(tmp_path, cell, thousands, decimals):
    table = f"participant_id;score\na;7\nb;{cell}\n"
    message = refusal(table_study(tmp_path, table, "ab"))
    assert f'people.csv, line 3: "{cell}"' in message and 'decimal = ","' in message
    assert load_cohort(table_study(tmp_path, table, "ab", decimal=thousands)).y[1] == 1234
    assert load_cohort(table_study(tmp_path, table, "ab", decimal=decimals)).y[1] == 1.234


def test_two_fitting_sheets_need_the_manifest(tmp_path):
    book = workbook({"Old": ROWS, "New": [ROWS[0], ["a", "x", 1.234], ["b", "x", 8]]})
    assert "sheet = " in refusal(table_study(tmp_path, book, "abc"))
    assert load_cohort(table_study(tmp_path, book, "abc", sheet="new")).y.tolist() == [1.234, 8]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (
            "participant_id,scores\na,1\nb,2\n",
            'no column "score" (target under [participants]). Did you mean "scores"?',
        ),
        ("participant_id,score\na,1\nb,high\n", 'line 3: "high" in column "score" is not a finite number'),
        ("participant_id,score\na,1\nb,inf\n", '"inf" in column "score" is not a finite number'),
        ("participant_id,score\na,1\nb,1.0\n", "is constant"),
        ("participant_id,score\na,1,5\nb,2,5\n", "line 2: there are 3 cells under 2 headings"),
        ("participant_id;score\na;1,5\nb;2.5\n", '"2.5" in column "score"'),
        ('participant_id,score\na,"1\nb,2\n', "quotation mark"),
        ("participant_id,score,score\na,1,2\nb,2,1\n", '2 columns called "score"'),
        ("subject,PATNO,score\na,1,1\nb,2,2\n", 'Set id = "…"'),
        ("participant_id,score\n", "no rows"),
        (b"\xd0\xcf\x11\xe0 an .xls file", "Save it as .xlsx"),
    ],
    ids=range(11),
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, table, cause):
    message = refusal(table_study(tmp_path, table, "ab"))
    assert "people.csv" in message and cause in message


def test_bids_values(tmp_path):
    table = "id\tage\tsex\tscore\na\t89+\tM\t1\nb\t61.0\tm\t2\nc\tn/a\tF\t3\nd\t70\tF\tn/a\ne\t50\tF\t4\n"
    cohort = load_cohort(table_study(tmp_path, table, "abcde", confounds=["age", "sex"]))
    assert cohort.confounds.to_dict("list") == {"age": [89, 61, 50], "sex": ["M", "M", "F"]}
    assert cohort.confounds["age"].dtype == np.float64
    assert [(e.id, e.reason) for e in cohort.excluded] == [
        ("c", "has no value for age"),
        ("d", "has no value for score"),
    ]
    assert "89+" in finding(cohort, "top-coded").message


ADNI = "RID,score\n" + "".join(
    f"{m},{score}\n" for m, score in enumerate([29, -1, "-4.0", 25, 27, 22, 30, 28])
)


@pytest.mark.parametrize("missing", [[-1, -4], {"SCORE": ["-1", "-4"]}])
def test_listed_codes_are_missing(tmp_path, missing):
    cohort = load_cohort(table_study(tmp_path, ADNI, range(8), missing=missing))
    assert cohort.y.tolist() == [29, 25, 27, 22, 30, 28]
    assert not problems(cohort)


def test_unlisted_codes_are_pointed_out_and_a_range_refuses_them(tmp_path):
    assert (
        "missing = [-4, -1]"
        in finding(load_cohort(table_study(tmp_path, ADNI, range(8))), "missing-code").message
    )
    assert "line 3: score is -1, outside the range 0 to 30" in refusal(
        table_study(tmp_path, ADNI, range(8), range=[0, 30])
    )


def test_101_is_unable_to_rate_in_updrs_items_only(tmp_path):
    table = "PATNO,NP3GAIT,NP3TOT\n1,0,20\n2,101,101\n3,2,60\n"
    assert load_cohort(table_study(tmp_path, table, "123", target="NP3GAIT")).y.tolist() == [0, 2]
    assert load_cohort(table_study(tmp_path, table, "123", target="NP3TOT")).y.tolist() == [20, 101, 60]


def test_numbered_sites_are_categories_when_the_manifest_says_so(tmp_path):
    table = "id,site,score\na,1,1\nb,2,2\nc,3,3\nd,1.0,4\n"
    assert "coded-confound" in problems(load_cohort(table_study(tmp_path, table, "abcd", confounds="site")))
    cohort = load_cohort(table_study(tmp_path, table, "abcd", confounds="site", categorical="site"))
    assert cohort.confounds["site"].tolist() == ["1", "2", "3", "1"]


def test_a_word_among_a_confound_s_numbers_is_refused(tmp_path):
    table = "id,age,score\na,61,1\nb,unknown,2\nc,70,3\n"
    assert 'missing = ["unknown"]' in refusal(table_study(tmp_path, table, "abc", confounds="age"))


def test_a_mistyped_score_is_pointed_out(tmp_path):
    table = "id,score\n" + "".join(f"{m},{270 if m == 3 else 20 + m % 9}\n" for m in range(20))
    assert "270" in finding(load_cohort(table_study(tmp_path, table, range(20))), "outlying-target").message
