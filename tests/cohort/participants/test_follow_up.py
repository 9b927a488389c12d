"""A column from another visit's row, or from the only row that has it."""

import pytest

from surfimaging.cohort.load import load_cohort, load_new_scans
from tests.cohort.writers import finding, problems, refusal, table_study

# a and b have the baseline score under screening, c under BL. d did not come back.
PPMI = """PATNO,EVENT_ID,MCATOT,AGE
a,SC,29,60
a,BL,,60.1
a,V06,25,62
b,V06,21,72
b,SC,28,70
c,BL,27,80
c,V06,20,82
d,SC,26,50
"""


def values(cohort):
    confounds = {} if cohort.confounds is None else cohort.confounds.to_dict("list")
    return {"ids": cohort.ids, "y": cohort.y.tolist(), **confounds}


def test_a_later_score_from_the_baseline_scan_and_score(tmp_path):
    keys = {"target": "MCATOT@V06", "confounds": ["MCATOT", "AGE"], "where": {"EVENT_ID": ["SC", "BL"]}}
    assert values(load_cohort(table_study(tmp_path, PPMI, "abcd", **keys))) == {
        "ids": ["a", "b", "c"],
        "y": [25, 21, 20],
        "MCATOT": [29, 28, 27],
        "AGE": [60, 70, 80],
    }


@pytest.mark.parametrize(
    "keys", [{"target": "MCATOT", "where": {"EVENT_ID": "V06"}}, {"target": "MCATOT@v06"}]
)
def test_the_baseline_score_as_a_column_of_another_visit(tmp_path, keys):
    cohort = load_cohort(table_study(tmp_path, PPMI, "abcd", confounds="MCATOT@SC|BL", **keys))
    assert values(cohort) == {"ids": ["a", "b", "c"], "y": [25, 21, 20], "MCATOT@SC|BL": [29, 28, 27]}
    assert [exclusion.id for exclusion in cohort.excluded] == ["d"]


def test_new_people_give_the_baseline_score_by_visit_or_by_name(tmp_path):
    names = ["MCATOT@SC"]
    recipe = load_cohort(table_study(tmp_path, PPMI, "abcd", target="MCATOT@V06", confounds=names)).recipe
    for table in ("PATNO,EVENT_ID,MCATOT\na,SC,23\n", "PATNO,MCATOT_SC\na,23\n"):
        new = load_new_scans(table_study(tmp_path, table, "a", target=None), recipe, names)
        assert new.confounds["MCATOT@SC"].tolist() == [23]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"target": "MCATOT@V6"}, 'no row is of the visit "V6"'),
        ({"target": "MCATOT@V06", "confounds": "AGE"}, "where = { EVENT_ID"),
        ({"target": "MCATOT", "visits": {"BL": "SC"}}, "needs the column of visits in the pattern"),
    ],
)
def test_an_unclear_visit_is_refused(tmp_path, keys, cause):
    assert cause in refusal(table_study(tmp_path, PPMI, "abcd", **keys))


def test_a_confound_that_is_the_target_s_own_cell_is_an_error(tmp_path):
    keys = {"target": "MCATOT", "confounds": "MCATOT@SC", "where": {"EVENT_ID": ["V06", "SC"]}}
    leak = finding(load_cohort(table_study(tmp_path, PPMI, "abcd", **keys)), "confound-is-target")
    assert leak.severity == "error" and leak.message.startswith("For d,")


SCANS = ["a_BL", "a_V06", "b_BL", "b_V06", "c_BL", "d_BL"]


def per_visit(folder, **keys):
    cohort = load_cohort(table_study(folder, PPMI, SCANS, "{id}_{EVENT_ID}.csv", target="MCATOT", **keys))
    return cohort, {SCANS[int(scan[0, 1])]: y for scan, y in zip(cohort.X, cohort.y, strict=True)}


def test_in_ppmi_a_baseline_scan_goes_with_the_screening_score(tmp_path):
    cohort, scores = per_visit(tmp_path, confounds="AGE")
    assert scores == {"a_BL": 29, "a_V06": 25, "b_BL": 28, "b_V06": 21, "c_BL": 27, "d_BL": 26}
    assert sorted(cohort.ids) == SCANS and cohort.n_people == 4
    assert "3 scans of BL with SC" in finding(cohort, "other-visit").message
    assert [(e.id, e.reason) for e in cohort.excluded] == [("c_V06", "has no scan")]


@pytest.mark.parametrize("listed", ["BL", ["SC", "BL"]])
def test_where_chooses_among_the_scans_of_several_visits(tmp_path, listed):
    scores = per_visit(tmp_path, where={"EVENT_ID": listed})[1]
    assert scores == {"a_BL": 29, "b_BL": 28, "c_BL": 27, "d_BL": 26}


REDCAP = """record_id,redcap_event_name,age,dx,nihss,score
1,enrolment_arm_1,51,MCA,9,
1,month_3_arm_1,,,4,25
1,month_12_arm_1,,,2,27
2,enrolment_arm_1,62,PCA,7,
2,month_3_arm_1,,,,22
2,month_12_arm_1,,,3,23
3,enrolment_arm_1,73,MCA,8,
3,month_3_arm_1,,,5,
3,month_12_arm_1,,,,19
4,enrolment_arm_1,84,MCA,6,
4,month_3_arm_1,,,1,24
"""
MONTH_3 = {"redcap_event_name": "month_3_arm_1"}


def test_what_is_recorded_once_holds_for_every_event(tmp_path):
    cohort = load_cohort(table_study(tmp_path, REDCAP, "1234", where=MONTH_3, confounds=["age", "dx"]))
    expected = {"ids": ["1", "2", "4"], "y": [25, 22, 24], "age": [51, 62, 84], "dx": ["MCA", "PCA", "MCA"]}
    assert values(cohort) == expected and not problems(cohort)


def test_what_changes_is_not_taken_from_another_event(tmp_path):
    cohort = load_cohort(table_study(tmp_path, REDCAP, "1234", where=MONTH_3, confounds="nihss"))
    assert values(cohort) == {"ids": ["1", "4"], "y": [25, 24], "nihss": [4, 1]}


@pytest.mark.parametrize(("where", "warned"), [(None, set()), (MONTH_3, {"other-visit"})])
def test_a_target_that_only_one_event_has(tmp_path, where, warned):
    cohort = load_cohort(table_study(tmp_path, REDCAP, "1234", target="age", where=where))
    assert cohort.y.tolist() == [51, 62, 73, 84] and problems(cohort) == warned


def test_files_and_table_may_name_visits_differently(tmp_path):
    scans, files = ["1_ses-1", "1_ses-2", "2_ses-1", "2_ses-2"], "{id}_{redcap_event_name}.csv"
    assert 'visits = { "ses-1" = "…" }' in refusal(table_study(tmp_path, REDCAP, scans, files))
    visits = {"ses-1": "month_3_arm_1"}
    half = load_cohort(table_study(tmp_path, REDCAP, scans, files, visits=visits))
    assert '"ses-2"' in finding(half, "unknown-visit").message
    cohort = load_cohort(
        table_study(tmp_path, REDCAP, scans, files, visits=visits | {"ses-2": "month_12_arm_1"})
    )
    assert values(cohort) == {"ids": scans, "y": [25, 27, 22, 23]} and cohort.X[:, 0, 1].tolist() == [
        0,
        1,
        2,
        3,
    ]
