"""Each row gets its right name, or the files are refused."""

import itertools

import numpy as np
import pandas as pd
import pytest

from pipelines.fuzz.matrix_samples import FORMS
from pipelines.fuzz.tool_files import names_for, save_conn, save_matlab
from surfimaging.atlas.regions import builtin_atlas
from surfimaging.cohort.load import load_cohort, load_new_scans
from tests.cohort.writers import counts, finding, matrix_study, problems, refusal, save_csv, structural

ORDERS = ("dk84-mrtrix", "dk84-ventraldc", "dk84-freesurfer")


def save_npy(path, matrix):
    with path.open("wb") as stream:
        np.save(stream, matrix)


def with_labels(labels):
    return lambda path, matrix: pd.DataFrame(matrix, index=labels, columns=labels).to_csv(path)


@pytest.mark.parametrize(("true", "declared"), list(itertools.product(ORDERS, repeat=2)))
def test_the_data_expose_a_wrong_order(tmp_path, true, declared):
    cohort = load_cohort(
        matrix_study(tmp_path, structural(3, true), save_npy, atlas=declared, transform="log")
    )
    verdict = finding(cohort, "region-order")
    assert verdict.severity == ("note" if true == declared else "error")
    assert (f'Set atlas = "{true}"' in verdict.message) == (true != declared)


def test_one_matrix_in_another_order_is_named(tmp_path):
    matrices = structural(12, "dk84-mrtrix")
    matrices[5] = structural(1, "dk84-freesurfer")[0]
    cohort = load_cohort(matrix_study(tmp_path, matrices, save_npy, atlas="dk84-mrtrix", transform="log"))
    assert cohort.findings[0].severity == "error"
    assert ": s5 (dk84-freesurfer)." in cohort.findings[0].message


def test_weights_that_ignore_distance_confirm_nothing(tmp_path):
    cohort = load_cohort(matrix_study(tmp_path, counts(2, 84), save_npy, atlas="dk84-mrtrix"))
    assert finding(cohort, "region-order").severity == "warning"


def test_the_size_never_picks_the_atlas(tmp_path):
    assert "atlas under [connectomes] is missing" in refusal(
        matrix_study(tmp_path, counts(2, 84), atlas=None)
    )
    message = refusal(matrix_study(tmp_path, counts(2, 84), atlas="dk84"))
    assert all(order in message for order in ORDERS) and "Did you mean" not in message
    assert "is 84×84, but there are 68 regions" in refusal(
        matrix_study(tmp_path, counts(2, 84), atlas="dk68")
    )
    assert load_cohort(matrix_study(tmp_path, counts(2, 84))).space.atlas.names[39] == "Region 40"


def test_mrtrix_sizes_of_85_and_83_mix_with_84(tmp_path):
    truth = structural(3, "dk84-mrtrix")
    truth[2, 83] = truth[2, :, 83] = 0
    files = [truth[0], np.triu(np.pad(truth[1], (1, 0), constant_values=5)), truth[2, :83, :83]]
    cohort = load_cohort(matrix_study(tmp_path, files, atlas="dk84-mrtrix"))
    np.testing.assert_array_equal(cohort.X, truth)
    assert "s1" in finding(cohort, "unassigned").message
    assert "s2" in finding(cohort, "last-region-absent").message


def test_86_rows_lose_the_empty_corpus_callosum_and_nothing_else(tmp_path):
    truth = structural(2, "dk84-ventraldc")
    raw = np.insert(np.insert(truth, [3, 45], 0, axis=1), [3, 45], 0, axis=2)
    assert not raw[:, [3, 46]].any()
    np.testing.assert_array_equal(load_cohort(matrix_study(tmp_path, raw, atlas="dk84-ventraldc")).X, truth)
    assert "dk84-ventraldc" in refusal(matrix_study(tmp_path, raw, atlas="dk84-mrtrix"))
    assert "drop_rows" in refusal(matrix_study(tmp_path, raw + 1, atlas="dk84-ventraldc"))
    cohort = load_cohort(matrix_study(tmp_path, raw + 1, atlas="dk84-ventraldc", drop_rows=[4, 47]))
    np.testing.assert_array_equal(cohort.X, truth + 1 - np.eye(84))


@pytest.mark.parametrize("spelling", ["names", "labels", "freesurfer_ids"])
def test_files_with_names_are_matched_by_name(tmp_path, spelling):
    truth, order = structural(2, "dk84-mrtrix"), np.random.default_rng(0).permutation(84)
    labels = np.array(getattr(builtin_atlas("dk84-mrtrix"), spelling))[order]
    manifest = matrix_study(tmp_path, truth[:, order][:, :, order], with_labels(labels), atlas="dk84-mrtrix")
    np.testing.assert_array_equal(load_cohort(manifest).X, truth)


def test_named_regions_may_exceed_the_atlas_but_not_fall_short(tmp_path):
    truth, save = structural(2, "dk84-mrtrix"), with_labels(builtin_atlas("dk84-mrtrix").names)
    cortex = [*range(34), *range(49, 83)]
    cohort = load_cohort(matrix_study(tmp_path, truth, save, atlas="dk68"))
    np.testing.assert_array_equal(cohort.X, truth[:, cortex][:, :, cortex])
    assert "Left-VentralDC" in refusal(matrix_study(tmp_path, truth, save, atlas="dk84-ventraldc"))


def test_without_an_atlas_named_files_are_matched_to_each_other(tmp_path):
    truth, names = counts(3, 4), ["amygdala", "pons", "insula", "cuneus"]
    manifest = matrix_study(tmp_path, truth, with_labels(names))
    with_labels(names[::-1])(tmp_path / "scans" / "s1.csv", truth[1, ::-1, ::-1])
    np.testing.assert_array_equal(load_cohort(manifest).X, truth)


def table_study(folder, table, matrices=None, save=save_csv, **keys):
    (folder / "regions.txt").write_text(table)
    return matrix_study(
        folder, counts(2, 4) if matrices is None else matrices, save, atlas="regions.txt", **keys
    )


@pytest.mark.parametrize(
    "table",
    [
        "name\nL_Pons\nR_Pons\nVermis\nMedulla\n",
        "L_Pons\nR_Pons\nVermis\nMedulla",
        "Index,Region\n4,Medulla\n1,L_Pons\n2,R_Pons\n3,Vermis\n",
        "label\tname\n0\tBackground\n1\tL_Pons\n2\tR_Pons\n7\tVermis\n9\tMedulla\n",
        "# A lookup table\n# id name R G B A\n0 Unknown 0 0 0 0\n1  L_Pons 9 9 9 0\n2 R_Pons 9 9 9 0\n3 "
        "Vermis 9 9 9 0\n4 Medulla 1 1 1 0\n",
        "1 LP L_Pons 9 9 9 255\n2 RP R_Pons 9 9 9 255\n3 V Vermis 9 9 9 255\n3 V Vermis* 9 9 9 255\n4 M "
        "Medulla 1 1 1 255\n",
    ],
    ids=["header", "list", "unsorted", "background", "freesurfer", "mrtrix"],
)
def test_region_tables(tmp_path, table):
    atlas = load_cohort(table_study(tmp_path, table)).space.atlas
    assert atlas.names == ("L_Pons", "R_Pons", "Vermis", "Medulla")
    assert (atlas.name, atlas.hemispheres, atlas.coordinates) == ("regions.txt", ("L", "R", "", ""), None)


def test_names_with_spaces_and_repeats_stay_distinct(tmp_path):
    atlas = load_cohort(
        table_study(tmp_path, "Left pole\nRight pole\nRight pole\nBrain stem proper\n")
    ).space.atlas
    assert atlas.names == ("Left pole", "Right pole #2", "Right pole #3", "Brain stem proper")


def test_coordinates_are_read_and_checked(tmp_path):
    table = "name;x;y;z\nLeft a;-30,5;2;3\nRight a;30,5;-2;3\nLeft b;-9;8;1\nRight b;9;8;1\n"
    cohort = load_cohort(table_study(tmp_path, table))
    np.testing.assert_array_equal(cohort.space.atlas.coordinates[:2], [[-30.5, 2, 3], [30.5, -2, 3]])
    assert not problems(cohort)
    mirrored = table.replace("Left", "_").replace("Right", "Left").replace("_", "Right")
    assert finding(load_cohort(table_study(tmp_path, mirrored)), "left-right").severity == "error"
    voxels = load_cohort(table_study(tmp_path, table.replace("-", "")))
    assert voxels.space.atlas.coordinates is None and "coordinates" in problems(voxels)


def write_lines(path, lines):
    path.write_text("\n".join(lines))


def test_edge_lists_that_touch_neither_end_need_their_first_node(tmp_path):
    table, lists = "a\nb\nc\nd\ne\nf\n", [["1 2 5", "1 3 6", "2 3 7", "3 4 8", "4 5 9"]] * 2
    assert "first_node" in refusal(table_study(tmp_path, table, lists, write_lines))
    assert load_cohort(table_study(tmp_path, table, lists, write_lines, first_node=0)).X[0, 1, 2] == 5
    assert load_cohort(table_study(tmp_path, table, lists, write_lines, first_node=1)).X[0, 0, 1] == 5


@pytest.mark.parametrize("nodes", [("10", "30", "40"), ("a", "c", "d")])
def test_edge_tables_refer_to_label_numbers_or_names(tmp_path, nodes):
    lines = ["source,target,weight", f"{nodes[0]},{nodes[1]},5", f"{nodes[2]},{nodes[1]},6"]
    cohort = load_cohort(
        table_study(tmp_path, "index,name\n10,a\n20,b\n30,c\n40,d\n", [lines] * 2, write_lines)
    )
    np.testing.assert_array_equal(cohort.X[0], [[0, 0, 5, 0], [0, 0, 0, 0], [5, 0, 0, 6], [0, 0, 6, 0]])


@pytest.mark.parametrize(("line", "cause"), [("1,9,2", "'9'"), ("1,2,3", "more than once")])
def test_a_bad_edge_is_refused(tmp_path, line, cause):
    lists = [["source,target,weight", "1,2,5", "3,4,6", line]] * 2
    assert cause in refusal(table_study(tmp_path, "a\nb\nc\nd\n", lists, write_lines))


def test_empty_copied_and_outlying_matrices_are_named(tmp_path):
    matrices = structural(20, "dk68")
    assert not problems(
        load_cohort(matrix_study(tmp_path, matrices, save_npy, atlas="dk68", transform="log"))
    )
    matrices[1], matrices[2], matrices[4] = 0, np.triu(matrices[3]), matrices[5] * 1.01
    matrices[6], matrices[7] = counts(1, 68)[0] / 2, matrices[7] * 1000
    cohort = load_cohort(matrix_study(tmp_path, matrices, save_npy, atlas="dk68", transform="log"))
    expected = {
        "empty-scan": ("error", "of s1 hold"),
        "duplicate-scan": ("error", ": s2 = s3."),
        "near-duplicate": ("warning", ": s4 ≈ s5."),
        "outlying-scan": ("warning", ": s6 ("),
        "outlying-size": ("warning", "s7 (×990)"),
    }
    for code, (severity, words) in expected.items():
        assert finding(cohort, code).severity == severity
        assert words in finding(cohort, code).message


LEFT_NUCLEI, RIGHT_NUCLEI = np.arange(35, 42), np.arange(42, 49)


@pytest.mark.parametrize(
    ("rows", "sources", "words"),
    [
        (np.r_[35:49], np.r_[41:34:-1, 48:41:-1], "subcortical"),
        (LEFT_NUCLEI, np.roll(LEFT_NUCLEI, 3), "subcortical"),
        (np.r_[35:49], np.r_[RIGHT_NUCLEI, LEFT_NUCLEI], "subcortical"),
        (np.r_[35:49], np.c_[LEFT_NUCLEI, RIGHT_NUCLEI].ravel(), "subcortical"),
        (np.r_[49:83], np.random.default_rng(0).permutation(np.r_[49:83]), "right hemisphere"),
    ],
    ids=["reversed", "one side", "sides swapped", "interleaved", "cortex"],
)
def test_a_part_in_another_order_is_named(tmp_path, rows, sources, words):
    order = np.arange(84)
    order[rows] = sources
    matrices = structural(3, "dk84-mrtrix")[:, order][:, :, order]
    verdict = finding(
        load_cohort(matrix_study(tmp_path, matrices, save_npy, atlas="dk84-mrtrix")), "region-order"
    )
    assert verdict.severity == "warning" and words in verdict.message


def test_real_nuclei_fit_their_own_order_and_not_the_alphabet(shared, tmp_path):
    folder = shared / "formats" / "connectome_mapper"
    edges = pd.read_csv(next(folder.glob("*connectivity.tsv")), sep="\t")
    matrix = np.zeros((83, 83))
    matrix[edges["source"] - 1, edges["target"] - 1] = edges["number_of_fibers"]
    matrix, order = np.maximum(matrix, matrix.T), np.arange(83)
    for first in (34, 75):
        order[first : first + 7] = first + np.array([4, 6, 1, 5, 3, 2, 0])
    for stored, severity in ((matrix, "note"), (matrix[order][:, order], "warning")):
        manifest = matrix_study(tmp_path, [stored, 2 * stored], atlas=str(next(folder.glob("*dseg.tsv"))))
        assert finding(load_cohort(manifest), "region-order").severity == severity


def test_rows_of_unused_labels_are_dropped_only_if_empty(tmp_path):
    table, truth = "index,name\n1,a\n2,b\n5,c\n6,d\n", counts(2, 4)
    gapped = np.insert(np.insert(truth, [2, 2], 0, axis=1), [2, 2], 0, axis=2)
    np.testing.assert_array_equal(load_cohort(table_study(tmp_path, table, gapped)).X, truth)
    assert "is 6×6" in refusal(table_study(tmp_path, table, gapped + 1))


def test_qsirecon_without_its_last_label_keeps_every_name_in_place(tmp_path):
    """Label 3 is skipped and one person lacks label 21, so that matrix has a row for each name."""
    truth, ids = counts(3, 20) + 1 - np.eye(20), np.r_[1:3, 4:22]
    truth[1, 19] = truth[1, :, 19] = 0

    def save(path, matrix):
        size = 21 if matrix[19].any() else 20
        gapped = np.insert(np.insert(matrix, 2, 0, axis=0), 2, 0, axis=1)[:size, :size]
        save_matlab(
            path, {"a_n_connectivity": gapped, "a_region_ids": ids, "a_region_labels": names_for(ids)}
        )

    cohort = load_cohort(matrix_study(tmp_path, truth, save))
    np.testing.assert_array_equal(cohort.X, truth)
    assert "s1 (Left-Area t)" in finding(cohort, "empty-region").message


def test_a_row_for_the_background_is_dropped(tmp_path):
    truth = counts(2, 4)
    stored = np.pad(truth, ((0, 0), (1, 0), (1, 0)), constant_values=3)
    cohort = load_cohort(table_study(tmp_path, "0 Unclassified\n1 a\n2 b\n3 c\n4 d\n", stored))
    np.testing.assert_array_equal(cohort.X, truth)


def test_regions_without_edges(tmp_path):
    matrices = counts(6, 12) + 1
    matrices[:, 2] = matrices[:, :, 2] = 0  # in nobody
    matrices[3, 7] = matrices[3, :, 7] = 0  # lost in one
    matrices[:, 9, 1:] = matrices[:, 1:, 9] = matrices[4, 9] = matrices[4, :, 9] = 0  # hardly there in anyone
    cohort = load_cohort(matrix_study(tmp_path, matrices))
    expected = {
        "empty-regions": ("warning", "Region 3 (row 3)."),
        "empty-region": ("warning", ": s3 (Region 8)."),
        "faint-region": ("note", ": s4 (Region 10)."),
    }
    for code, (severity, words) in expected.items():
        assert finding(cohort, code).severity == severity and words in finding(cohort, code).message


def test_conn_places_its_regions(tmp_path):
    atlas = load_cohort(matrix_study(tmp_path, counts(2), save_conn)).space.atlas
    np.testing.assert_array_equal(atlas.coordinates[:2], [[20, 0, 5], [-20, -1, 5]])


def test_a_graph_whose_names_are_not_the_table_s_is_matched_by_number(tmp_path):
    save = FORMS["graphml with names"][0]
    cohort = load_cohort(table_study(tmp_path, "1 a\n2 b\n3 c\n4 d\n", save=save, key="weight"))
    np.testing.assert_array_equal(cohort.X, counts(2, 4))
    assert finding(cohort, "by-number").severity == "note"


def test_a_released_model_takes_the_table_whose_names_it_garbled_but_no_other_order(tmp_path):
    manifest = table_study(tmp_path, "ant -9 2 3\nbee 9 2 3\ncat -9 5 3\ndog 9 5 3\n")
    cohort = load_cohort(manifest)
    garbled = ("ant -9 2 3", "bee 9 2 3", "cat -9 5 3", "dog 9 5 3")

    def released(names):
        scans = cohort.recipe.scans.model_copy(update={"names": names})
        return cohort.recipe.model_copy(update={"version": 1, "scans": scans})

    np.testing.assert_array_equal(load_new_scans(manifest, released(garbled), ()).X, cohort.X)
    assert "their order" in refusal(manifest, load_new_scans, released(garbled[::-1]), ())
