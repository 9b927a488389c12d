"""One person's scans share a fold however the ids name the visit, and different people do not."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from surfimaging.cohort.load import load_cohort
from surfimaging.cohort.participants.persons import linked
from surfimaging.cohort.participants.visit_marks import without_visits
from tests.cohort.writers import as_csv, finding, stack_study, table_study

VISITS = [
    "sub-{:02}_ses-1 sub-{:02}_ses-2",
    "sub-{:02}_ses-pre_run-1 sub-{:02}_ses-pre_run-2 sub-{:02}_ses-post_acq-hi",
    "ses-1_sub-{:02} ses-2_sub-{:02}",
    "sub-{:02}ses1 sub-{:02}ses2",
    "sub{:02}_session_1 sub{:02}_session_2",
    "P{:02}_V1 P{:02}_V2 p{:02}-v3",
    "P{:02}V1 P{:02}V2",
    "V{:02}_T1 V{:02}_T2",
    "T1_V{:02} T2_V{:02}",
    "30{:02}_BL 30{:02}_V04 30{:02}_SC",
    "002_S_02{:02}_bl 002_S_02{:02}_m06 002_S_02{:02}_m120",
    "OAS2_00{:02}_MR1 OAS2_00{:02}_MR2",
    "OAS300{:02}_MR_d0129 OAS300{:02}_MR_d2430",
    "1003{:02} 1003{:02}_retest",
    "s{}-pre s{}-post",
    "pre_{:02} post_{:02}",
    "pre{:02} post{:02}",
    "{:02}_baseline {:02}_follow-up {:02}_fu2",
    "PD{:02}_6m PD{:02}_12months PD{:02}_2y",
    "PD_visit1_{:03} PD_visit2_{:03}",
    "S{:02}.tp1 S{:02}.tp2",
    "S{:02}_20190304 S{:02}_2021-11-30",
    "S{:02}_scan1 S{:02}_rescan",
    "P{:02}_preop.voi P{:02}_postop.voi",
    "P{:02}_1 P{:02}_2",
    "P{:02}_01 P{:02}_02 P{:02}_03",
    "10000{:02}_2_0 10000{:02}_3_0",
    "P{:02}a P{:02}b",
    "P{:02} P{:02}b",
    "P{:02}_s1 P{:02}_s2",
]


@pytest.mark.parametrize("visits", VISITS)
def test_visits_are_one_person(visits):
    forms = visits.split()
    # The last people came only once.
    scans = [(m, form.format(m)) for m in range(1, 13) for form in (forms if m < 10 else forms[:1])]
    people, ids = zip(*scans, strict=True)
    np.testing.assert_array_equal(linked(without_visits(ids)), linked(people))


@pytest.mark.parametrize(
    ("form", "first", "second"),
    [
        ("{}{:02}", ["V", "T", "M", "scan", "SES", "sub-"], 12),
        ("{}_v{:02}", ["ctrl", "pat"], 12),
        ("{}_run{:02}", ["PD", "HC"], 12),
        ("{}_M{:02}", ["NYU", "UM", "USM", "KKI", "Pitt", "Yale", "Olin", "SBL"], 6),
        ("site{}_{}", range(1, 9), 3),
        ("site{}_v{}", range(1, 9), 3),
        ("fam{:02}-{}", range(1, 13), 2),
        ("{:02}-{:03}", range(1, 13), 3),
        ("{:02}_{}", range(1, 13), 8),
        ("{}_{}", range(1, 4), 4),
        ("{}_{:02}", ["HC", "SC", "PD"], 12),
        ("site{}_sub-{:02}", "AB", 12),
        ("{1:02}{0}", "MF", 12),
        ("{1:02}_{0}", ["patient", "control"], 12),
        ("{}_201903{:02}", ["PD", "HC"], 12),
        ("{}_S_{:04}", ["002", "003"], 12),
    ],
)
def test_different_people_stay_apart(form, first, second):
    ids = [form.format(a, b) for a in first for b in range(1, second + 1)]
    assert len(set(without_visits(ids))) == len(ids)


def test_random_codes_stay_apart():
    rng = np.random.default_rng(0)
    ids = ["NDAR_INV" + "".join(rng.choice(list("0123456789ABDMTVWY"), 8)) for _ in range(2000)]
    assert len(set(without_visits(ids))) == len(ids)


@pytest.mark.parametrize("seed", range(5))
def test_links_are_the_connected_components(seed):
    a, b = np.random.default_rng(seed).integers(0, 60, (2, 70))
    graph = coo_array((a[:, None] == a) | (b[:, None] == b))
    np.testing.assert_array_equal(linked(a.tolist(), b.tolist()), connected_components(graph)[1])


PAIRS = [m // 2 for m in range(24)]
IDS = [f"sub-{m // 2:02}_ses-{1 + m % 2}" for m in range(24)]


def test_visits_in_ids_share_a_fold_and_count_once(tmp_path):
    cohort = load_cohort(table_study(tmp_path, as_csv({"id": IDS, "score": PAIRS}), IDS))
    assert (cohort.groups.tolist(), cohort.groups_description, cohort.n_people) == (PAIRS, "participant", 12)
    assert "24 scans are of 12 people" in finding(cohort, "repeated-people").message


def test_people_are_counted_apart_from_groups(tmp_path):
    columns = {"participant_id": IDS, "family": [m // 4 for m in range(24)]}
    cohort = load_cohort(stack_study(tmp_path, columns, groups="family"))
    assert (cohort.n_people, cohort.groups.max() + 1) == (12, 6)


def test_ten_scans_of_five_people_are_too_few(tmp_path):
    cohort = load_cohort(stack_study(tmp_path, {"participant_id": IDS[:10]}))
    assert "(5)" in finding(cohort, "too-few").message


def test_the_manifest_can_name_the_person(tmp_path):
    columns = {"participant_id": IDS, "who": [m // 3 for m in range(24)]}
    assert load_cohort(stack_study(tmp_path, columns, person="who")).n_people == 8
    assert load_cohort(stack_study(tmp_path, columns, person="participant_id")).groups is None


def test_numbered_relatives_of_either_sex_are_not_one_person(tmp_path):
    ids = [f"K{m // 2:02}_{1 + m % 2}" for m in range(24)]
    assert load_cohort(stack_study(tmp_path, {"participant_id": ids, "sex": list("FFMM") * 6})).n_people == 12
    relatives = load_cohort(stack_study(tmp_path, {"participant_id": ids, "sex": list("FMMM") * 6}))
    assert relatives.n_people == 24 and "K00_1, K00_2" in finding(relatives, "ids-in-sets").message


@pytest.mark.parametrize(
    ("others", "n_people"),
    [
        ({"subject": PAIRS}, 12),
        ({"patient": ["yes", "no"] * 12}, 24),
        ({"subject": PAIRS, "site": ["A", "B"] * 12}, 24),
    ],
)
def test_another_column_may_name_the_person(tmp_path, others, n_people):
    assert load_cohort(stack_study(tmp_path, others)).n_people == n_people


def test_only_the_path_names_the_person(tmp_path):
    scans = [f"sub-{m // 2}/ses-{m % 2}/I{700 + m}" for m in range(24)]
    table = as_csv({"id": range(700, 724), "score": PAIRS})
    assert load_cohort(table_study(tmp_path, table, scans, "*/*/I{id}.csv")).groups.tolist() == PAIRS
