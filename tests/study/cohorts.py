"""Small cohorts written as files, and the comparison of two results folders."""

import json

import nibabel as nib
import numpy as np
import pandas as pd

from surfimaging.simulate import correlated_connectomes

QUICK = "[evaluation]\nfolds = 3\nhalf_samples = 2\n"


def write_matrices(folder, X, table, *, participants="", evaluation=QUICK, atlas="none", transform="none"):
    """A stack of matrices, a table whose target is `score` if it has one, and their manifest."""
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / "matrices.npy", X)
    source = f'[connectomes]\nstack = "matrices.npy"\natlas = "{atlas}"\ntransform = "{transform}"\n'
    return _write_manifest(folder, table, participants, source + evaluation)


def write_volumes(folder, images, table, *, kind="lesion", evaluation=QUICK):
    folder.mkdir(parents=True, exist_ok=True)
    for number, (values, affine) in enumerate(images):
        image = nib.Nifti1Image(values, affine)
        image.set_sform(affine, code="mni")
        image.to_filename(folder / f"s{number:03d}.nii.gz")
    return _write_manifest(
        folder, table, "", f'[volumes]\nfiles = "{{id}}.nii.gz"\nkind = "{kind}"\n{evaluation}'
    )


def write_planted(folder, *, n_subjects=72, r2=0.8, seed=0, **options):
    simulation = correlated_connectomes(n_subjects, 16, r2, seed)
    return write_matrices(folder, simulation.X, {"score": simulation.y}, **options)


def read_tsv(path):
    return pd.read_csv(path, sep="\t")


def read_json(path):
    return json.loads(path.read_text())


def assert_same_results(first, second):
    """Every number of the two folders, to the last bit."""
    for name in ("metrics.json", "folds.tsv", "predictions.tsv", "regions.tsv", "contributions.tsv"):
        assert (first / name).read_text() == (second / name).read_text(), name
    with np.load(first / "model.npz") as one, np.load(second / "model.npz") as other:
        assert one.files == other.files
        for name in one.files:
            np.testing.assert_array_equal(one[name], other[name], err_msg=name)


def _write_manifest(folder, table, participants, rest):
    table = pd.DataFrame(table)
    if "participant_id" not in table:
        table.insert(0, "participant_id", [f"s{number:03d}" for number in range(len(table))])
    table.to_csv(folder / "participants.tsv", sep="\t", index=False)
    target = 'target = "score"\n' if "score" in table else ""
    manifest = folder / "study.toml"
    manifest.write_text(f'[participants]\ntable = "participants.tsv"\n{target}{participants}\n{rest}')
    return manifest
