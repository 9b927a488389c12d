"""Each score meets its own scan."""

import numpy as np
import pytest

from surfimaging.cohort.load import load_cohort
from tests.cohort.writers import counts, finding, refusal, save_csv, stack_study, table_study, write_manifest


def pairs(cohort):
    """By id, the score and the position of the scan that it was given."""
    return {who: (y, scan[0, 1]) for who, y, scan in zip(cohort.ids, cohort.y, cohort.X, strict=True)}


def rows(*ids):
    return "id,score\n" + "".join(f"{who},{10 + row}\n" for row, who in enumerate(ids))


@pytest.mark.parametrize(
    ("in_table", "in_files"),
    [
        (["2", "1"], ["001", "002"]),
        (["3002.0", "3001.0"], ["3001", "3002"]),
        (["02", "01"], ["sub-01", "sub-02"]),
        (["sub-02", "sub-01"], ["01", "02"]),
        (["AB2", "ab1"], ["AB1", "ab2"]),
        (["001", "1"], ["1", "001"]),
        (["002", "001"], ["001", "002", "1"]),
    ],
)
def test_ids_match_where_the_match_is_unique(tmp_path, in_table, in_files):
    cohort = load_cohort(table_study(tmp_path, rows(*in_table), in_files))
    assert pairs(cohort) == {in_table[0]: (10, 1), in_table[1]: (11, 0)}
    assert cohort.groups is None


@pytest.mark.parametrize("in_files", [["01", "001", "2"], ["1", "001", "2"]])
def test_an_id_that_fits_two_files_is_refused(tmp_path, in_files):
    assert 'The id "1" fits several files' in refusal(table_study(tmp_path, rows(1, 2), in_files))


def test_two_spellings_of_one_person_are_two_rows_for_one_scan(tmp_path):
    assert "several rows belong to one scan" in refusal(
        table_study(tmp_path, rows("sub-01", "01", "02"), ["01", "02"])
    )


def test_the_unmatched_are_left_out_counted_and_listed(tmp_path):
    cohort = load_cohort(table_study(tmp_path, "id,score\na,1\nb,2\nc,\nd,4\n,5\n", "abcx"))
    assert cohort.ids == ["a", "b"]
    assert {e.id: e.reason for e in cohort.excluded} == {
        "c": "has no value for score",
        "d": "has no scan",
        "x": "has a scan but no row in the table",
        "line 6": "has no id",
    }
    assert finding(cohort, "left-out").message.startswith("4 left out")


def test_no_match_at_all_shows_both_kinds_of_id(tmp_path):
    message = refusal(table_study(tmp_path, rows("P1", "P2"), ["s1", "s2"]))
    assert "(P1, P2)" in message and "s1, s2" in message
    assert "no file matches" in refusal(table_study(tmp_path, rows(1, 2), "12", files="{id}.txt"))


@pytest.mark.parametrize("who", ["../secret", "..\\secret", "{folder}/secret", "*", "[ab]"])
def test_an_id_cannot_lead_out_of_its_folder_or_act_as_a_wildcard(tmp_path, who):
    who = who.format(folder=tmp_path)
    save_csv(tmp_path / "secret.csv", [[0] * 4] * 4)
    cohort = load_cohort(table_study(tmp_path, rows("a", "b", who), "ab"))
    assert cohort.ids == ["a", "b"]
    assert [(e.id, e.reason) for e in cohort.excluded] == [(who, "has no scan")]


@pytest.mark.parametrize(
    ("files", "scans"),
    [
        ("{id}*.csv", ["1_monday", "10_friday"]),
        (
            "sub-{id}/dwi/sub-{id}_conn.csv",
            ["sub-1/dwi/sub-1_conn", "sub-10/dwi/sub-10_conn", "sub-1/dwi/sub-10_conn"],
        ),
        ("{id}/*/I*.csv", ["1/2011-01-02/I77", "10/2012-03-04/I78", "1/2011-01-02/._I77"]),
    ],
)
def test_patterns(tmp_path, files, scans):
    assert pairs(load_cohort(table_study(tmp_path, rows(1, 10), scans, files))) == {
        "1": (10, 0),
        "10": (11, 1),
    }


VISITS = "id,visit,score\np_1,1,10\np_1,2,11\np_2,1,12\np_2,2,\np_3,2,14\n"


def test_two_rows_for_one_scan_are_refused_with_the_telling_column(tmp_path):
    message = refusal(table_study(tmp_path, VISITS, ["p_1", "p_2", "p_3"]))
    assert 'where = { visit = "1" }' in message and "lines 2, 3" in message


def test_where_takes_the_first_listed_value_with_a_target(tmp_path):
    cohort = load_cohort(table_study(tmp_path, VISITS, ["p_1", "p_2", "p_3"], where={"visit": [2, 1]}))
    assert pairs(cohort) == {"p_1": (11, 0), "p_2": (12, 1), "p_3": (14, 2)}
    cohort = load_cohort(table_study(tmp_path, VISITS, ["p_1", "p_2", "p_3"], where={"visit": 1}))
    assert [(e.id, e.reason) for e in cohort.excluded] == [("p_3", "has no row with visit = 1")]
    assert "visit holds 1, 2" in refusal(table_study(tmp_path, VISITS, ["p_1"], where={"visit": "BL"}))


def test_the_sessions_of_one_person_share_a_group(tmp_path):
    scans = ["p_1_ses-01", "p_1_ses-02", "p_2_ses-01", "p_3_ses-02"]
    cohort = load_cohort(table_study(tmp_path, VISITS, scans, "{id}_{visit}.csv"))
    assert pairs(cohort) == {"p_1_1": (10, 0), "p_1_2": (11, 1), "p_2_1": (12, 2), "p_3_2": (14, 3)}
    assert (cohort.groups.tolist(), cohort.groups_description) == ([0, 0, 1, 2], "participant")


def test_a_person_seen_at_two_sites_joins_their_groups(tmp_path):
    table = "id,visit,site,score\na,1,X,1\na,2,Y,2\nb,1,y,3\nc,1,Z,4\nd,1,,5\n"
    cohort = load_cohort(
        table_study(tmp_path, table, ["a1", "a2", "b1", "c1", "d1"], "{id}{visit}.csv", groups="site")
    )
    assert (cohort.groups.tolist(), cohort.groups_description) == ([0, 0, 0, 1], "site and participant")
    assert cohort.excluded[0].reason == "has no value for site"


PPMI = {
    "Montreal_Cognitive_Assessment__MoCA__12Mar2025.csv": (
        '"REC_ID","PATNO","EVENT_ID","INFODT","MCATOT"\n'
        '"1","3001","SC","02/2011","29"\n"2","3001","V04","03/2012","25"\n'
        '"3","3002","SC","03/2011",""\n"4","3002","BL","04/2011","26"\n'
        '"5","3003","V04","04/2012","20"\n"6","3004","SC","05/2011","22"\n'
    ),
    "Age_at_visit.csv": (
        "PATNO,EVENT_ID,AGE\n3001,BL,65.2\n3001,SC,65.1\n3002,SC,70.0\n3002,BL,70.1\n3004,BL,58\n3004,V04,59\n"
    ),
    "Demographics.csv": (
        "PATNO,EVENT_ID,SEX,EDUCYRS,COHORT\n3004.0,TRANS,1,10,HC\n3002.0,TRANS,0,12,PD\n3001.0,SC,1,9,PD\n"
    ),
}


def ppmi_study(folder, **keys):
    keys = {
        "table": ["Demo*.csv", "Age*.csv", "Montreal*.csv"],
        "target": "MCATOT",
        "confounds": ["AGE", "SEX"],
        **keys,
    }
    return table_study(folder, PPMI, [3001, 3002, 3003, 3004], **keys)


def test_ppmi_tables_are_joined_on_the_id_and_the_visit(tmp_path):
    cohort = load_cohort(ppmi_study(tmp_path, where={"EVENT_ID": ["SC", "BL"]}))
    # Everyone has 12 years of education or fewer, and nobody gets the extra point.
    assert pairs(cohort) == {"3001": (29, 0), "3002": (26, 1), "3004": (22, 3)}
    assert cohort.confounds.to_dict("list") == {"AGE": [65.1, 70.1, 58], "SEX": [1, 0, 1]}


def test_where_can_use_a_joined_column(tmp_path):
    assert load_cohort(ppmi_study(tmp_path, where={"EVENT_ID": ["SC", "BL"], "COHORT": "pd"})).ids == [
        "3001",
        "3002",
    ]


def test_ppmi_without_a_visit_is_refused(tmp_path):
    assert "where = { EVENT_ID = " in refusal(ppmi_study(tmp_path, confounds=[]))


def test_a_joined_table_with_two_values_is_refused(tmp_path):
    tables = {"people.csv": rows("a", "b"), "ages.csv": "subject,wave,age\na,1,60\na,2,61\nb,1,70\n"}
    keys = {"table": list(tables), "confounds": "age"}
    assert "a has several values of age (60, 61). Choose one with where = { wave" in refusal(
        table_study(tmp_path, tables, "ab", **keys)
    )
    cohort = load_cohort(table_study(tmp_path, tables, "ab", where={"wave": [2, 1]}, **keys))
    assert cohort.confounds["age"].tolist() == [61, 70]


def test_a_conflict_about_someone_without_a_scan_does_no_harm(tmp_path):
    tables = {"people.csv": rows("a", "b", "c"), "ages.csv": "id,age\na,60\nb,70\nc,50\nc,51\n"}
    assert load_cohort(table_study(tmp_path, tables, "ab", table=list(tables), confounds="age")).ids == [
        "a",
        "b",
    ]


def test_a_table_beside_the_scans_is_not_taken_for_one(tmp_path):
    manifest = table_study(tmp_path, rows("a", "b"), "ab", table="scans/people.csv")
    (tmp_path / "people.csv").rename(tmp_path / "scans" / "people.csv")
    assert load_cohort(manifest).excluded == ()


def test_two_downloads_of_one_table_are_refused(tmp_path):
    (tmp_path / "Demographics_old.csv").write_text("PATNO,SEX\n3001,1\n")
    assert "Demographics.csv, Demographics_old.csv" in refusal(ppmi_study(tmp_path))


def test_too_few_participants_stop_a_run(tmp_path):
    assert finding(load_cohort(table_study(tmp_path, rows(*"abc"), "abc")), "too-few").severity == "error"
    assert "too few participants" in refusal(table_study(tmp_path, rows("a"), "a"))


@pytest.mark.parametrize(
    ("in_table", "in_files"),
    [
        (["002_S_0413", "002_S_0295"], ["sub-002S0295", "sub-002S0413"]),
        (["PD-02", "PD-01"], ["sub-PD01", "sub-PD02"]),
        (["HC02", "HC01"], ["HC_01", "HC_02"]),
        (["01-002", "01-001"], ["sub-01001", "sub-01002"]),
        (["sub_02", "sub01"], ["sub-01", "sub-02"]),
        (["P2.csv", "C:\\study 2\\P1.nii.gz"], ["P1", "P2"]),
    ],
)
def test_ids_match_apart_from_separators_and_suffixes(tmp_path, in_table, in_files):
    cohort = load_cohort(table_study(tmp_path, rows(*in_table), in_files))
    assert pairs(cohort) == {in_table[0]: (10, 1), in_table[1]: (11, 0)}
    assert "separators" in finding(cohort, "id-spelling").message


def test_separators_that_tell_people_apart_are_kept(tmp_path):
    assert '1_11, 11_1 all fit "111"' in refusal(table_study(tmp_path, rows("1_11", "11_1"), ["111"]))
    cohort = load_cohort(table_study(tmp_path, rows("a", "b", "c", "1_12", "2_3"), [*"abc", "11_2", "23"]))
    assert cohort.ids == ["a", "b", "c"]


def test_tables_are_joined_apart_from_separators(tmp_path):
    tables = {"people.csv": rows("NDAR_A1", "NDAR_B2"), "ages.csv": "id,age\nsub-NDARB2,9\nsub-NDARA1,10\n"}
    manifest = table_study(tmp_path, tables, ["NDARA1", "NDARB2"], table=list(tables), confounds="age")
    assert load_cohort(manifest).confounds["age"].tolist() == [10, 9]


@pytest.mark.parametrize("name", ["sub-*/sub-*_sessions.tsv", "sub-{id}/sub-{id}_sessions.tsv"])
@pytest.mark.parametrize(("target", "y"), [("score", [20, 21, 22]), ("age", [60, 60, 70])])
def test_a_file_a_person_is_one_table(tmp_path, name, target, y):
    tables = {
        "people.csv": "participant_id,age\nsub-a,60\nsub-b,70\n",
        "sub-a/sub-a_sessions.tsv": "session_id\tscore\nses-1\t20\nses-2\t21\n",
        "sub-b/sub-b_sessions.tsv": "score\tnote\tsession_id\n22\tlate\tses-2\n",
    }
    for who in "ab":
        (tmp_path / f"sub-{who}").mkdir()
    keys = {"table": ["people.csv", name], "target": target}
    manifest = table_study(tmp_path, tables, ["a_1", "a_2", "b_2"], "{id}_{session_id}.csv", **keys)
    cohort = load_cohort(manifest)
    assert (cohort.y.tolist(), cohort.X[:, 0, 1].tolist(), cohort.n_people) == (y, [0, 1, 2], 2)
    (tmp_path / "sub-b/sub-b_sessions.tsv").write_text("session_id\tscore\nses-2\tx\n")
    assert target == "age" or "sub-b_sessions.tsv, line 2" in refusal(manifest)


NO_IDS = "age,sex,volume,score\n61,F,1200,1\n72,M,340,2\n55,F,77,3\n"


def test_a_table_without_ids_is_never_paired_with_files_by_order(tmp_path):
    message = refusal(table_study(tmp_path, NO_IDS, "123"))
    assert "has no column of ids" in message and "id = " not in message
    named = NO_IDS.replace("volume", "Proband").replace("1200", "1").replace("340", "2").replace("77", "3")
    message = refusal(table_study(tmp_path, named, "123"))
    assert message.endswith("to one of Proband.")


def test_a_stack_needs_no_ids(tmp_path):
    manifest = stack_study(tmp_path, {"score": [1, 2, 3]})
    (tmp_path / "people.csv").write_text(NO_IDS)
    assert load_cohort(manifest).ids == ["row1", "row2", "row3"]


def own_ids_study(folder, table, ids, **keys):
    (folder / "people.csv").write_text(table)
    matrices = counts(len(ids))
    matrices[:, 0, 1] = matrices[:, 1, 0] = range(len(ids))
    np.savez(folder / "all.npz", matrices=matrices, subjects=ids)
    return write_manifest(folder, participants=keys, connectomes={"stack": "all.npz", "atlas": "none"})


def test_a_stack_with_its_own_ids_is_matched_like_files(tmp_path):
    ids = ["p_3", "p_9", "p_1"]
    cohort = load_cohort(own_ids_study(tmp_path, VISITS, ids, where={"visit": 2}))
    assert pairs(cohort) == {"p_1": (11, 2), "p_3": (14, 0)}
    assert {e.id: e.reason for e in cohort.excluded} == {
        "p_9": "has a scan but no row in the table",
        "p_2": "has no scan",
    }
    assert "several rows belong to one scan" in refusal(own_ids_study(tmp_path, VISITS, ids))
    twice = own_ids_study(tmp_path, rows("a", "b", "c"), ["b", "a", "b"])
    assert 'The id "b" fits several matrices: 1, 3' in refusal(twice)
