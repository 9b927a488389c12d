"""A user's own label volume, for volumes and for connectomes."""

import nibabel as nib
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from nibabel.eulerangles import euler2mat

from surfimaging.atlas.pathways import region_table
from surfimaging.cohort.load import load_cohort, load_new_scans
from tests.cohort.writers import (
    MNI_8MM,
    MNI_SHAPE,
    counts,
    finding,
    lesions,
    matrix_study,
    problems,
    refusal,
    save_nifti,
    volume_study,
)

CORNERS = {3: (6, 10, 10), 7: (15, 10, 10), 12: (6, 17, 11), 40: (15, 17, 11)}
NAMES = ("Hind_L", "Hind_R", "Fore_L", "Fore_R")
TABLE = "index,name\n" + "".join(f"{number},{name}\n" for number, name in zip(CORNERS, NAMES, strict=True))
CENTRES = apply_affine(MNI_8MM, np.array(list(CORNERS.values())) + 0.5)
NATIVE = from_matvec(np.eye(3) * 8, [-88, -104, -84])


def blocks():
    labels = np.zeros(MNI_SHAPE)
    for number, (x, y, z) in CORNERS.items():
        labels[x : x + 2, y : y + 2, z : z + 2] = number
    return labels


def study(
    folder, kind, labels=None, affine=MNI_8MM, table=TABLE, beside="own.csv", name="own.nii.gz", **keys
):
    if kind == "volumes":
        manifest = volume_study(folder, lesions(3), kind="lesion", atlas=name, **keys)
    else:
        manifest = matrix_study(folder, counts(3, 4), atlas=name, **keys)
    save_nifti(folder / name, blocks() if labels is None else labels, affine)
    if table:
        (folder / beside).write_text(table)
    return manifest


def names_at_centres(cohort):
    volume = cohort.space.label_volume
    return tuple(volume.names[code] for code in volume.at(CENTRES))


either = pytest.mark.parametrize("kind", ["volumes", "connectomes"])


@either
@pytest.mark.parametrize(
    "form",
    [
        {},
        {"beside": "key.txt", "atlas_table": "key.txt", "table": "\n".join(NAMES)},
        {"beside": "own.nii.txt", "table": "0\tUnclassified\n3\tHind_L\n7\tHind_R\n12\tFore_L\n40\tFore_R\n"},
        {"name": "own.hdr"},
        {"labels": blocks()[::-1], "affine": MNI_8MM @ from_matvec(np.diag([-1, 1, 1]), [22, 0, 0])},
        {
            "labels": np.kron(blocks(), np.ones((2, 2, 2))),
            "affine": MNI_8MM @ from_matvec(np.eye(3) / 2, [-0.25] * 3),
        },
        {"labels": blocks()[5:18, 9:20, 9:14], "affine": MNI_8MM @ from_matvec(np.eye(3), [5, 9, 9])},
    ],
    ids=["beside", "list", "mricron", "pair", "las", "finer", "cut-out"],
)
def test_each_label_gets_its_name_in_its_place(tmp_path, kind, form):
    cohort = load_cohort(study(tmp_path, kind, **form))
    assert names_at_centres(cohort) == NAMES
    assert not problems(cohort) & {"atlas", "left-right"}
    assert {form.get("name", "own.nii.gz"), form.get("beside", "own.csv")} <= set(cohort.checksums)
    if kind == "connectomes":
        assert (cohort.space.atlas.names, cohort.space.atlas.hemispheres) == (NAMES, tuple("LRLR"))
        np.testing.assert_allclose(cohort.space.atlas.coordinates, CENTRES)


@either
def test_without_a_table_the_labels_are_called_by_their_numbers(tmp_path, kind):
    cohort = load_cohort(study(tmp_path, kind, table=None))
    assert names_at_centres(cohort) == ("Region 3", "Region 7", "Region 12", "Region 40")
    assert "atlas_table" in finding(cohort, "atlas").message


def test_the_region_table_uses_the_users_names_alone(tmp_path):
    space = load_cohort(study(tmp_path, "volumes", table=TABLE + "41,Elsewhere\n")).space
    mask = np.ones(space.shape, bool)
    table = region_table(space, [(1.0, [np.ones(n) for n in space.shape])], mask, mask[None]).set_index(
        "label"
    )
    assert table.loc["Hind L", "volume_ml"] == pytest.approx(8 * 0.512)
    assert set(table.index) == {"Hind L", "Outside the labels of own.nii.gz"}


@either
@pytest.mark.parametrize(
    ("form", "cause"),
    [
        ({"table": TABLE.replace("12,Fore_L\n", "")}, "own.csv lacks: 12."),
        (
            {"labels": np.searchsorted([0, *CORNERS], blocks()), "table": "0 a\n1 b\n2 c\n3 d\n"},
            "count from 0",
        ),
        ({"labels": blocks() * 0.9}, "nearest-neighbour"),
        ({"labels": -blocks()}, "not a label volume"),
        ({"labels": blocks() * 0}, "only zeros"),
        ({"labels": np.stack([blocks()] * 3, axis=3)}, "probabilistic"),
        ({"affine": NATIVE}, "another space"),
        ({"affine": np.diag([8, 8, 8, 1])}, "another space"),
        ({"affine": from_matvec(euler2mat(0.2)) @ MNI_8MM}, "another space"),
        ({"affine": NATIVE, "name": "own_space-T1w.nii", "table": None}, "another space"),
    ],
    ids=range(10),
)
def test_a_wrong_label_volume_is_refused_with_its_cause(tmp_path, kind, form, cause):
    message = refusal(study(tmp_path, kind, **form))
    assert cause in message and form.get("name", "own.nii.gz") in message


@either
def test_a_mirrored_volume_is_an_error(tmp_path, kind):
    mirrored = finding(load_cohort(study(tmp_path, kind, blocks()[::-1])), "left-right")
    assert mirrored.severity == "error" and "own.nii.gz" in mirrored.message


def test_scans_outside_mni_take_labels_of_their_own_space_only(tmp_path):
    def save(path, data):
        nib.save(nib.Nifti1Image(data, NATIVE), path)

    manifest = study(tmp_path, "volumes", affine=NATIVE, save=save, space="other")
    assert load_cohort(manifest).space.places.names[1:] == NAMES
    save_nifti(tmp_path / "own.nii.gz", blocks())
    assert "another space than the scans" in refusal(manifest)


def test_a_region_without_voxels_keeps_its_row(tmp_path):
    cohort = load_cohort(study(tmp_path, "connectomes", blocks() * (blocks() != 12)))
    assert np.isnan(cohort.space.atlas.coordinates).all(axis=1).tolist() == [False, False, True, False]
    assert any("no voxel of Fore_L" in each.message for each in cohort.findings)


@either
def test_a_model_needs_neither_file(tmp_path, kind):
    manifest = study(tmp_path, kind, atlas_table="own.csv")
    trained = load_cohort(manifest)
    for name in ("own.csv", "own.nii.gz"):
        (tmp_path / name).unlink()
        np.testing.assert_array_equal(load_new_scans(manifest, trained.recipe, ()).X, trained.X)
