"""Doubtful confounds draw a warning that names the column. Sound ones draw none."""

import numpy as np
import pytest

from surfimaging.cohort.load import load_cohort
from surfimaging.cohort.participants.confound_checks import check_confound
from surfimaging.ledger import Ledger
from tests.cohort.writers import finding, problems, stack_study

SCORE = np.random.default_rng(1).normal(25, 3, 40).round(1)
NOISE = np.random.default_rng(2).normal(0, 1, 40)


@pytest.mark.parametrize(
    ("values", "code", "words"),
    [
        (["male", "female"] * 19 + ["femlae", "male"], "mistyped-category", '"femlae" (1) beside "female"'),
        (["Siemens", "Philips"] * 19 + ["Seimens"] * 2, "mistyped-category", '"Seimens" (2)'),
        (["M", "F", "Male", "F"] * 10, "mistyped-category", '"Male" (10) beside "M"'),
        (["Site A", "Site_A", "B", "B"] * 10, "mistyped-category", '"Site_A"'),
        (["M", "F"] * 19 + ["N", "F"], "rare-category", '"N" (1 person)'),
        ([1, 2] * 19 + [22, 1], "rare-category", '"22" (1 person)'),
        ([0] * 39 + [1], "rare-category", '"1" (1 person)'),
        ([*(65 + 8 * NOISE[1:]).round(1), 654], "outlying-confound", "654"),
        ((30 - SCORE + NOISE / 2).round(1), "confound-is-target", "of its variance"),
        (np.exp(SCORE).round(), "confound-is-target", "of its variance"),
        (np.where(SCORE < 25, "impaired", "normal"), "confound-is-target", "threshold"),
    ],
    ids=range(11),
)
def test_a_doubtful_confound_is_named(tmp_path, values, code, words):
    cohort = load_cohort(stack_study(tmp_path, {"score": SCORE, "extra": values}, confounds="extra"))
    assert problems(cohort) == {code}
    assert "confound extra" in finding(cohort, code).message and words in finding(cohort, code).message


def test_a_site_of_one_person_with_two_scans(tmp_path):
    columns = {"participant_id": [f"p{m // 2}" for m in range(26)], "centre": [1] * 12 + [2] * 12 + [7] * 2}
    message = finding(load_cohort(stack_study(tmp_path, columns, site="centre")), "rare-category").message
    assert "centre" in message and '"7" (1 person)' in message


@pytest.mark.parametrize("key", ["confounds", "site"])
def test_a_column_that_gives_the_class_away(tmp_path, key):
    values = SCORE if key == "confounds" else np.where(SCORE < 25, "clinic", "campus")
    columns = {"dx": (SCORE < 25).astype(int), "extra": values}
    cohort = load_cohort(stack_study(tmp_path, columns, target="dx", positive=1, **{key: "extra"}))
    assert problems(cohort) == {"confound-is-target"}


@pytest.mark.parametrize("n", [40, 100, 600])
def test_sound_columns_draw_no_warning(n):
    ledger = Ledger()
    for seed in range(20):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=n)

        def labels(*names, rng=rng):
            return rng.permutation(np.resize(names, n))

        columns = {
            "age": rng.normal(65, 9, n).round(),
            "baseline": 0.8 * y + 0.6 * rng.normal(size=n),
            "volume": rng.lognormal(0, 1.5, n),
            "motion": rng.lognormal(-2, 0.6, n),
            "dose": rng.exponential(400, n).round() * (rng.random(n) < 0.4),
            "years": rng.choice([8.0, 12, 16, 20], n),
            "coded": labels(1.0, 2.0),
            "sex": labels(*["male"] * 9, "female"),
            "hand": labels(*"RRRRRRRRL"),
            "place": labels("UM_1", "UM_2", "UCLA_1", "USM", "SiteA", "SiteB"),
            "genotype": labels("e3/e3", "e3/e4", "e4/e4", "e2/e3"),
            "amyloid": labels("A+", "A-"),
        }
        for name, values in columns.items():
            check_confound(name, values, y, np.arange(n), ledger)
    assert not ledger.findings
