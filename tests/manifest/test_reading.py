import contextlib
import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from surfimaging.cohort.load import load_cohort
from surfimaging.errors import InputError
from surfimaging.manifest.keys import Manifest
from surfimaging.manifest.reading import SECTIONS
from tests.cohort.damage import damaged, damages
from tests.cohort.writers import counts, matrix_study, refusal

CLEAN = """\
title = "Café \\"one\\""  # it's a comment
[participants]
table = "./people.csv"
target = "score"
[connectomes]
files = "scans/{id}.csv"
atlas = "none"
"""


def typed(folder, content):
    manifest = matrix_study(folder, counts(3))
    manifest.write_bytes(content if isinstance(content, bytes) else content.encode())
    return manifest


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("/", "\\"),
        CLEAN.replace("/", "\\\\"),
        CLEAN.replace('"scans/{id}.csv"', r"'scans\{ID}.csv'"),
        CLEAN.replace('"none"', '"None"'),
    ],
    ids=["mark", "utf-16", "windows-1252", "backslashes", "escaped", "literal", "case"],
)
def test_manifests_as_people_save_them(tmp_path, content):
    cohort = load_cohort(typed(tmp_path, content))
    assert cohort.manifest.title == 'Café "one"'
    np.testing.assert_array_equal(cohort.X, counts(3))


def test_a_backslash_before_t_is_no_tab(tmp_path):
    manifest = typed(tmp_path, CLEAN.replace("./people.csv", r".\table.csv"))
    (tmp_path / "people.csv").rename(tmp_path / "table.csv")
    assert load_cohort(manifest).y.tolist() == [0, 1, 2]


def test_defaults(tmp_path):
    manifest = load_cohort(typed(tmp_path, CLEAN)).manifest
    assert manifest.model.model_dump() == {"procedure": "tuned", "smoothness": None, "predictor": "ensemble"}
    assert (manifest.evaluation.folds, manifest.evaluation.repeats, manifest.evaluation.permutations) == (
        5,
        1,
        0,
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            CLEAN.replace("target", "tagret"),
            '"tagret" is not a known key under [participants]. Did you mean "target"?',
        ),
        (CLEAN.replace("[connectomes]", "[connectome]"), 'Did you mean "connectomes"?'),
        (CLEAN + "folds = 3", "It belongs under [evaluation]"),
        (CLEAN + 'transform = "ln"', "'log', 'sqrt', 'max' or 'none', but it is 'ln'"),
        (CLEAN + 'stack = "all.mat"', "either files"),
        (CLEAN + 'encoding = "ansi-ish"', "no known encoding"),
        (
            CLEAN + "[evaluation]\nfolds = 1",
            "folds under [evaluation]: the value should be greater than or equal to 2",
        ),
        (CLEAN + "[evaluation]\nleave_one_group_out = true", "needs groups"),
        (CLEAN + "[model]\nsmoothness = 4", "volumes only"),
        (CLEAN + '[volumes]\nfiles = "{id}.nii"\nkind = "lesion"', "exactly one of"),
        (CLEAN.replace("{id}", "*"), "needs {id}"),
        (CLEAN.replace('target = "score"', ""), 'set target = "…"'),
        (CLEAN.replace('"score"', '"score"\nconfounds = ["Score"]'), "is the target"),
        (CLEAN.replace('"score"', '"score"\nrange = [30]'), "two numbers"),
        (CLEAN.replace('"score"', '"score"\nrange = [30, 0]'), "[lowest, highest]"),
        (CLEAN.replace('"score"', "score"), "line 4"),
        (CLEAN.replace('"score"', "“score”"), "straight quotation marks"),
    ],
    ids=range(17),
)
def test_a_mistake_is_named(tmp_path, content, cause):
    message = refusal(typed(tmp_path, content))
    assert "study.toml" in message and cause in message


def test_a_missing_manifest_and_a_folder(tmp_path):
    assert "nothing.toml does not exist" in refusal(tmp_path / "nothing.toml")
    assert "surfimaging init" in refusal(tmp_path)


@settings(max_examples=100)
@given(damage=damages)
def test_a_damaged_manifest_gives_no_traceback(damage):
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(InputError):
        assert len(load_cohort(typed(Path(folder), damaged(CLEAN.encode(), damage))).ids) == 3


def test_the_docs_list_every_key():
    page = (Path(__file__).parents[2] / "docs" / "reference" / "manifest.md").read_text()
    keys = {key for section in (Manifest, *SECTIONS.values()) for key in section.model_fields} - set(SECTIONS)
    assert keys == set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE))
