"""Every way to write a matrix gives the same tensor, and no damage gives a traceback."""

import contextlib
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.fuzz.matrix_samples import FORMS, STACKS, frame, text
from pipelines.fuzz.tool_files import names_for
from surfimaging.cohort.load import load_cohort
from surfimaging.errors import InputError
from tests.cohort.damage import damaged, damages
from tests.cohort.writers import counts, finding, matrix_study, refusal, write_manifest, write_people


def load_as(folder, form, matrices):
    save, keys = FORMS[form]
    return load_cohort(matrix_study(folder, matrices, save, suffix="", **keys))  # no suffix: content decides


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=3)
@given(regions=st.integers(6, 12), seed=st.integers(0, 999), unit=st.sampled_from([1, 0.25, -0.0625]))
def test_every_form_loads_as_the_same_tensor(form, regions, seed, unit):
    matrices = counts(2, regions, seed) * unit
    with tempfile.TemporaryDirectory() as folder:
        cohort = load_as(Path(folder), form, matrices)
    assert cohort.X.dtype == np.float32
    np.testing.assert_array_equal(cohort.X, matrices)


@settings(max_examples=200)
@given(form=st.sampled_from(list(FORMS)), damage=damages)
def test_a_damaged_file_is_read_or_refused_by_name(form, damage):
    save, keys = FORMS[form]
    with tempfile.TemporaryDirectory() as folder:
        manifest = matrix_study(Path(folder), counts(3), save, **keys)
        victim = Path(folder, "scans", "s1.csv")
        victim.write_bytes(damaged(victim.read_bytes(), damage))
        try:
            assert np.isfinite(load_cohort(manifest).X).all()
        except InputError as error:
            assert folder in str(error)


@pytest.mark.parametrize(
    "form",
    [
        "qsirecon 1",
        "qsirecon 0",
        "dsi studio",
        "dsi studio connectogram",
        "xcp-d",
        "matlab 7.3",
        "r write.csv",
        "xlsx",
        "conn",
        "afni",
        "cifti",
        "cifti with two axes",
        "graphml with names",
        "qsirecon with gaps",
    ],
)
def test_names_in_the_files_name_the_regions(tmp_path, form):
    atlas = load_as(tmp_path, form, counts(2)).space.atlas
    assert list(atlas.names) == names_for(range(8))
    assert atlas.hemispheres[:2] == ("R", "L")


def test_asymmetry_is_reported(tmp_path):
    cohort = load_as(tmp_path, "fsl", counts(2))
    assert "averaged with their transpose" in finding(cohort, "asymmetric").message
    assert any("transpose" in sentence for sentence in cohort.preprocessing)
    assert "odd-asymmetry" not in [each.code for each in cohort.findings]


def test_one_asymmetric_matrix_among_symmetric_ones_is_a_warning(tmp_path):
    matrices = counts(4)
    matrices[2] = matrices[2, :, ::-1]
    cohort = load_cohort(matrix_study(tmp_path, matrices))
    odd = finding(cohort, "odd-asymmetry")
    assert odd.severity == "warning" and f"of {cohort.ids[2]} are" in odd.message


def test_uncovered_parcels_become_zero_with_a_warning(tmp_path):
    matrices = counts(2) / 512 - 0.25
    matrices[1, 3, :] = matrices[1, :, 3] = np.nan
    manifest = matrix_study(
        tmp_path, matrices, lambda p, m: frame(m).to_csv(p, sep="\t", index_label="Node", na_rep="n/a")
    )
    cohort = load_cohort(manifest)
    np.testing.assert_array_equal(cohort.X, np.nan_to_num(matrices) * (1 - np.eye(8)))
    assert finding(cohort, "missing-regions").severity == "warning"
    assert "s1" in finding(cohort, "missing-regions").message


@pytest.mark.parametrize(
    ("form", "choice"), [("qsirecon 1", "aal_meanlength"), ("npz", "b (8×8)"), ("edge table", "FA")]
)
def test_several_matrices_in_a_file_need_a_key(tmp_path, form, choice):
    message = refusal(matrix_study(tmp_path, counts(2), FORMS[form][0]))
    assert "key = " in message and choice in message and "s0.csv" in message


def test_grouped_thousands_or_decimals_need_the_manifest(tmp_path):
    def save(path, matrix):
        path.write_text(text(matrix, ";", number=lambda value: f"{value:,.0f}"))

    matrices = counts(2) * 9
    assert 'decimal = ","' in refusal(matrix_study(tmp_path, matrices, save))
    np.testing.assert_array_equal(
        load_cohort(matrix_study(tmp_path, matrices, save, decimal=".")).X, matrices
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text(counts(1)[0][:-1], ","), "7×8"),
        (text(counts(1)[0], ",")[:-8], "line 8"),
        (text(counts(1, 9)[0], ","), "is 9×9"),
        (text(counts(1)[0], ",").replace("0", "O", 1), '"O" is not a number'),
        (text(np.full((8, 8), np.inf), ","), "infinite"),
        ("", "empty"),
        ("\n \n", "no data"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    ],
    ids=range(8),
)
def test_a_bad_matrix_is_refused_with_its_cause(tmp_path, content, cause):
    manifest = matrix_study(tmp_path, counts(3))
    (tmp_path / "scans" / "s0.csv").write_text(content)
    message = refusal(manifest)
    assert "s0.csv" in message and cause in message and "s1.csv" not in message


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("save", [pickle.dump, lambda a, f: np.save(f, a), lambda a, f: np.savez(f, a)])
def test_no_pickle_is_loaded(tmp_path, save):
    manifest = matrix_study(tmp_path, counts(2))
    with (tmp_path / "scans" / "s0.csv").open("wb") as stream:
        save(np.array([Tripwire(tmp_path / "unpickled")]), stream)
    assert "pickled" in refusal(manifest)
    assert not (tmp_path / "unpickled").exists()


def test_a_header_that_claims_too_much_is_refused_unread(tmp_path):
    manifest = matrix_study(tmp_path, counts(2))
    with (tmp_path / "scans" / "s0.csv").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)
    assert "more than the limit" in refusal(manifest)


def stack_study(folder, form, matrices, rows=None, participants=None, **keys):
    write_people(folder, rows or len(matrices))
    save, own_keys = STACKS[form]
    save(folder / "all.mat", matrices)
    connectomes = {"stack": "all.mat", "atlas": "none", **own_keys, **keys}
    return write_manifest(folder, participants=participants or {}, connectomes=connectomes)


@pytest.mark.parametrize("n_subjects", [5, 8])
@pytest.mark.parametrize("form", STACKS)
def test_every_stack_loads_as_the_same_tensor(tmp_path, form, n_subjects):
    matrices = counts(n_subjects, 8)
    np.testing.assert_array_equal(load_cohort(stack_study(tmp_path, form, matrices)).X, matrices)


def test_a_stack_follows_the_table_even_past_rows_that_are_left_out(tmp_path):
    matrices = counts(5)
    cohort = load_cohort(
        stack_study(tmp_path, "npy first", matrices, participants={"missing": 1, "exclude": "s3"})
    )
    assert cohort.ids == ["s0", "s2", "s4"]
    np.testing.assert_array_equal(cohort.X, matrices[::2])


def test_a_stack_of_another_length_is_refused(tmp_path):
    assert "holds 5 matrices, but people.csv has 6 rows" in refusal(
        stack_study(tmp_path, "npy first", counts(5), 6)
    )


def test_a_cube_of_asymmetric_matrices_needs_its_axis(tmp_path):
    cube = np.random.default_rng(0).integers(1, 99, (6, 6, 6)).astype(float)
    assert "subjects_axis" in refusal(stack_study(tmp_path, "npy first", cube))
    cohort = load_cohort(stack_study(tmp_path, "npy first", cube, subjects_axis="last"))
    assert cohort.X[4, 0, 1] == (cube[0, 1, 4] + cube[1, 0, 4]) / 2


@settings(max_examples=50)
@given(form=st.sampled_from(list(STACKS)), damage=damages)
def test_a_damaged_stack_gives_no_traceback(form, damage):
    with tempfile.TemporaryDirectory() as folder:
        manifest = stack_study(Path(folder), form, counts(4))
        victim = next(Path(folder).glob("all.*"))
        victim.write_bytes(damaged(victim.read_bytes(), damage))
        with contextlib.suppress(InputError):
            assert np.isfinite(load_cohort(manifest).X).all()


@pytest.mark.parametrize(
    ("transform", "truth"),
    [("log", np.log1p), ("sqrt", np.sqrt), ("max", lambda ms: ms / ms.max(axis=(1, 2), keepdims=True))],
)
def test_transforms(tmp_path, transform, truth):
    matrices = counts(3) * [[[1]], [[2]], [[3]]]
    cohort = load_cohort(matrix_study(tmp_path, matrices + 9999 * np.eye(8), transform=transform))
    np.testing.assert_allclose(cohort.X, truth(matrices), rtol=1e-6)


def test_log_of_negative_values_is_refused(tmp_path):
    assert 'transform = "none"' in refusal(matrix_study(tmp_path, counts(2) / 999 - 0.1, transform="log"))


def test_views_from_files_form_a_last_mode(tmp_path):
    fact, rk2 = counts(3), counts(3, seed=1)
    matrix_study(tmp_path, rk2[:2], suffix="_rk2.txt")
    cohort = load_cohort(
        matrix_study(tmp_path, fact, files={"fact": "scans/{id}.csv", "rk2": "scans/{id}_rk2.txt"})
    )
    assert cohort.space.views == ("fact", "rk2")
    np.testing.assert_array_equal(cohort.X, np.stack([fact[:2], rk2[:2]], axis=-1))
    assert [exclusion.id for exclusion in cohort.excluded] == ["s2"]


def test_views_from_the_keys_of_one_file(tmp_path):
    cohort = load_cohort(matrix_study(tmp_path, counts(2), FORMS["npz"][0], key={"more": "b", "plain": "a"}))
    np.testing.assert_array_equal(cohort.X, np.stack([counts(2) + 1 - np.eye(8), counts(2)], axis=-1))


def test_loading_connectomes_imports_no_library_that_it_does_not_use(tmp_path):
    manifest = matrix_study(tmp_path, counts(10, 68), FORMS["matlab 5"][0], atlas="dk68")
    code = "import sys, surfimaging; surfimaging.load_cohort(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, manifest], capture_output=True, text=True, check=True)
    assert not {"scipy", "nilearn", "nibabel", "openpyxl", "h5py", "sklearn"} & set(done.stdout.split())
