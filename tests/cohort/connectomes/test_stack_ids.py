"""A stack that carries ids is matched by them, and no other list is taken for ids."""

import numpy as np
import pytest

from pipelines.fuzz.matrix_samples import last, upper
from pipelines.fuzz.tool_files import cells, save_matlab
from surfimaging.cohort.load import load_cohort
from tests.cohort.writers import counts, finding, problems, refusal, write_manifest

MATRICES = counts(6)
ORDER = [4, 0, 5, 2, 1, 3]


def study(folder, variables, ids=range(3001, 3007), objects=(), **keys):
    rows = "".join(f"{who},{score}\n" for score, who in enumerate(ids))
    (folder / "people.csv").write_text(f"participant_id,score\n{rows}")
    save_matlab(folder / "all.mat", variables, objects, do_compression=True)
    return write_manifest(folder, connectomes={"stack": "all.mat", "atlas": "none", **keys})


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("PATNO", lambda m: 3001.0 + m),
        ("v", lambda m: 3001 + m),
        ("v", lambda m: f"sub-{3001 + m}"),
        ("files", lambda m: f"D:\\sc\\sub-{3001 + m}_ses-{m % 2}_sc.csv"),
        ("subjects", lambda m: f"Subject{3001 + m}.mat"),
    ],
)
def test_ids_in_any_spelling_pair_the_matrices(tmp_path, name, spell):
    variables = {
        "sc": last(MATRICES[ORDER]),
        name: cells([spell(m) for m in ORDER]),
        "age": np.arange(60, 66),
    }
    cohort = load_cohort(study(tmp_path, variables))
    np.testing.assert_array_equal(cohort.X, MATRICES)
    assert f'"{name}"' in finding(cohort, "stack-ids").message and not problems(cohort)


def test_people_in_only_one_of_stack_and_table_are_left_out(tmp_path):
    variables = {"sc": last(MATRICES[ORDER]), "ids": np.add(ORDER, 3001)}
    cohort = load_cohort(study(tmp_path, variables, ids=[3002, 3003, 4000, 3006, 3001]))
    np.testing.assert_array_equal(cohort.X, MATRICES[[1, 2, 5, 0]])
    assert {each.id for each in cohort.excluded} == {"4000", "3004", "3005"}


@pytest.mark.parametrize(
    "others", [{"rank": np.add(ORDER, 1)}, {"ids": np.arange(6)}, {"roi_ids": np.add(ORDER, 1)}]
)
def test_ranks_counters_and_regions_are_no_ids(tmp_path, others):
    cohort = load_cohort(study(tmp_path, {"sc": last(MATRICES), **others}, ids=range(1, 7)))
    np.testing.assert_array_equal(cohort.X, MATRICES)
    assert not problems(cohort)


@pytest.mark.parametrize(
    ("others", "objects", "cause"),
    [({"subj": cells(list("abcdef"))}, (), "not the table's ids"), ({}, ("subjects",), "cellstr")],
)
def test_ids_that_cannot_be_used_are_a_warning(tmp_path, others, objects, cause):
    cohort = load_cohort(study(tmp_path, {"sc": last(MATRICES), **others}, objects=objects))
    found = finding(cohort, "stack-ids")
    assert found.severity == "warning" and cause in found.message


def test_two_lists_of_ids_that_disagree_are_refused(tmp_path):
    variables = {"sc": last(MATRICES), "ids": np.add(ORDER, 3001), "subjects": np.add(ORDER[::-1], 3001)}
    assert "different orders" in refusal(study(tmp_path, variables))


def test_each_view_follows_its_own_ids(tmp_path):
    np.savez(tmp_path / "fa.npz", fa=MATRICES[:0:-1] / 2, ids=np.arange(3006, 3001, -1))
    variables = {"sc": last(MATRICES[ORDER]), "ids": np.add(ORDER, 3001)}
    cohort = load_cohort(study(tmp_path, variables, stack={"sc": "all.mat", "fa": "fa.npz"}))
    np.testing.assert_array_equal(cohort.X, np.stack([MATRICES, MATRICES / 2], axis=-1)[1:])


def test_edge_vectors_need_their_order(tmp_path):
    message = refusal(study(tmp_path, {"X": upper(MATRICES)}))
    assert "28 values are one triangle of 8 regions" in message and 'edge_order = "upper"' in message


def test_the_orders_of_edge_vectors_are_those_of_the_tools_named(tmp_path):
    from nilearn.connectome import sym_matrix_to_vec
    from scipy.spatial.distance import squareform

    for order, vectors in (
        ("upper", np.array([squareform(matrix) for matrix in MATRICES])),
        ("lower", sym_matrix_to_vec(MATRICES, discard_diagonal=True)),
        ("lower-diagonal", sym_matrix_to_vec(MATRICES)),
    ):
        np.testing.assert_array_equal(
            load_cohort(study(tmp_path, {"X": vectors}, edge_order=order)).X, MATRICES
        )
