"""`init` drafts a manifest that loads once its open points are settled. The shipped manifests load too."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from pipelines.fuzz.matrix_samples import FORMS
from surfimaging.cohort.load import load_cohort
from surfimaging.drafting import write_manifest
from surfimaging.errors import InputError
from tests.cohort.writers import accept, counts, heads, lesions, problems, save_csv, save_nifti, structural

MANIFESTS = Path(__file__).parents[2] / "data_manifests"


def put(folder, name, save=Path.write_text, content=""):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    save(folder / name, content)


def settings_of(draft):
    return tomllib.loads(draft.path.read_text())


def ppmi_tables(folder, n):
    people = list(enumerate(range(3001, 3001 + n)))
    visits = [(who, visit, 30 - m - lost) for m, who in people for visit, lost in (("V04", 2), ("SC", 0))]
    moca = "".join(f"{row},{who},{visit},02/2011,{score}\n" for row, (who, visit, score) in enumerate(visits))
    ages = "".join(f"{who},SC,{60 + m}\n{who},V04,{61 + m}\n" for m, who in people)
    put(
        folder,
        "Montreal_Cognitive_Assessment__MoCA__12Mar2025.csv",
        content="REC_ID,PATNO,EVENT_ID,INFODT,MCATOT\n" + moca,
    )
    put(folder, "Age_at_visit_12Mar2025.csv", content="PATNO,EVENT_ID,AGE_AT_VISIT\n" + ages)
    sexes = "".join(f"{who},TRANS,{m % 2}\n" for m, who in people)
    put(folder, "Demographics_12Mar2025.csv", content="PATNO,EVENT_ID,SEX\n" + sexes)


def assert_ppmi(cohort):
    assert cohort.y.tolist() == [30 - m for m in range(10)]
    assert cohort.confounds.to_dict("list") == {"AGE_AT_VISIT": list(range(60, 70)), "SEX": [0, 1] * 5}
    assert not problems(cohort)


def test_ppmi_connectomes(tmp_path):
    ppmi_tables(tmp_path, 10)
    matrices = structural(10, "dk84-mrtrix")
    for m, matrix in enumerate(matrices):
        put(tmp_path, f"connectomes/{3001 + m}.csv", save_csv, np.triu(matrix))
    draft = write_manifest(tmp_path)
    [question] = draft.open_questions
    assert 'in the order "dk84-mrtrix"' in question and "atlas" not in settings_of(draft)["connectomes"]
    for manifest in (
        accept(draft, "atlas", "confounds"),
        shutil.copy(MANIFESTS / "ppmi_connectomes.toml", tmp_path),
    ):
        cohort = load_cohort(manifest)
        assert_ppmi(cohort)
        np.testing.assert_allclose(cohort.X, np.log1p(matrices), rtol=1e-6)


def test_ppmi_volumes_in_the_archive_s_folders(tmp_path):
    ppmi_tables(tmp_path, 10)
    for m, head in enumerate(heads(10)):
        series = ("MPRAGE_GRAPPA", "SAG_3D_T1")[m % 2]
        folder = f"PPMI/{3001 + m}/{series}/{2011 + m}-02-02_10_00_{m:02}.0/I{7000 + m}"
        name = f"{folder}/PPMI_{3001 + m}_MR_{series}_I{7000 + m}.nii"
        put(tmp_path, name, save_nifti, head)
    draft = write_manifest(tmp_path)
    assert not draft.open_questions
    assert settings_of(draft)["volumes"] == {
        "files": "PPMI/{id}/*/*.0/I*/PPMI_{id}_MR_*.nii",
        "kind": "intensity",
    }
    assert_ppmi(load_cohort(accept(draft, "confounds")))


def test_the_shipped_manifest_for_a_later_ppmi_score(tmp_path):
    ppmi_tables(tmp_path, 10)
    for m, matrix in enumerate(structural(10, "dk84-mrtrix")):
        put(tmp_path, f"connectomes/{3001 + m}.csv", save_csv, matrix)
    cohort = load_cohort(shutil.copy(MANIFESTS / "ppmi_follow_up.toml", tmp_path))
    assert cohort.y.tolist() == (cohort.confounds["MCATOT"] - 2).tolist() == [28 - m for m in range(10)]
    assert cohort.confounds["AGE_AT_VISIT"].tolist() == list(range(60, 70))


def test_the_shipped_manifest_for_ppmi_volumes(tmp_path):
    ppmi_tables(tmp_path, 10)
    for m, head in enumerate(heads(10)):
        put(tmp_path, f"mri/{3001 + m}.nii.gz", save_nifti, head)
    assert_ppmi(load_cohort(shutil.copy(MANIFESTS / "ppmi_volumes.toml", tmp_path)))


@pytest.mark.parametrize("start", ["", "derivatives/qsirecon"])
def test_bids_derivatives(tmp_path, start):
    matrices = counts(6)
    rows = "".join(f"sub-0{m + 1}\t{50 + m}\t{m * m}\n" for m in range(6))
    put(tmp_path, "participants.tsv", content="participant_id\tage\tiq\n" + rows)
    for m, matrix in enumerate(matrices):
        stem = f"derivatives/qsirecon/sub-0{m + 1}/ses-01/dwi/sub-0{m + 1}_ses-01"
        put(tmp_path, f"{stem}_connectivity.mat", FORMS["qsirecon 1"][0], matrix)
        put(tmp_path, f"{stem}_desc-brain_mask.nii.gz", save_nifti, lesions(1)[0])
        put(tmp_path, f"{stem}_qc.tsv", content="fd\tsnr\n0.1\t20\n")
    draft = write_manifest(tmp_path / start)
    assert any("iq, age" in question for question in draft.open_questions)
    cohort = load_cohort(accept(draft, "target"))
    assert cohort.y.tolist() == [m * m for m in range(6)]
    np.testing.assert_allclose(cohort.X, np.log1p(matrices), rtol=1e-6)


def test_sessions_come_from_the_table(tmp_path):
    visits = [(who, session) for who in ("ann", "bo", "cy") for session in ("pre", "post")]
    rows = "".join(f"sub-{who};ses-{session};{m},5\n" for m, (who, session) in enumerate(visits))
    put(tmp_path, "scores.csv", content="participant_id;session_id;wab\n" + rows)
    for (who, session), mask in zip(visits, lesions(6), strict=True):
        put(tmp_path, f"sub-{who}/sub-{who}_ses-{session}_roi.nii", save_nifti, mask)
    cohort = load_cohort(accept(write_manifest(tmp_path), "target"))
    assert cohort.groups.tolist() == [0, 0, 1, 1, 2, 2] and cohort.scaling == "global"


def test_fsl_folders_with_odd_ids_visits_and_a_region_list(tmp_path):
    ids = ["HC_a", "HC_b", 'PD "1"', "PD_2", "PD_3"]
    rows = "".join(f"{who}\t{visit}\t{m + visit / 2}\n" for m, who in enumerate(ids) for visit in (0, 1))
    put(tmp_path, "data/scores.txt", content="Code\tVisit\tTotal\n" + rows)
    put(tmp_path, "data/parcels.txt", content="\n".join("abcdefgh"))
    for who, matrix in zip(ids, counts(5), strict=True):
        put(tmp_path, f"data/{who}/probtrackx/fdt_network_matrix", FORMS["fsl"][0], matrix)
    draft = write_manifest(tmp_path / "data", out=tmp_path / "elsewhere" / "mine.toml")
    cohort = load_cohort(accept(draft, "target", "where"))
    assert (cohort.ids, cohort.y.tolist()) == (ids, [0, 1, 2, 3, 4])
    assert cohort.space.atlas.names == tuple("abcdefgh")


def test_a_stack(tmp_path):
    np.save(tmp_path / "all.npy", counts(5) / 512 - 0.5)
    put(tmp_path, "people.csv", content="id,score\n" + "".join(f"p{m},{m}\n" for m in range(5)))
    draft = write_manifest(tmp_path)
    assert settings_of(draft)["connectomes"] == {
        "stack": "all.npy",
        "atlas": "none",
        "kind": "functional",
        "transform": "none",
    }
    assert any("order of the table's rows" in question for question in draft.open_questions)


def test_scans_without_a_table(tmp_path):
    for m, matrix in enumerate(counts(6)):
        put(tmp_path, f"dk_v2_{m + 11}.csv", save_csv, matrix)
    draft = write_manifest(tmp_path)
    assert settings_of(draft)["connectomes"]["files"] == "dk_v2_{id}.csv"
    assert "No table" in draft.open_questions[0]


def test_nothing_is_overwritten_and_nothing_is_invented(tmp_path):
    with pytest.raises(InputError, match="holds no scans"):
        write_manifest(tmp_path)
    np.save(tmp_path / "all.npy", counts(5))
    put(tmp_path, "study.toml", content="mine")
    with pytest.raises(InputError, match="--overwrite"):
        write_manifest(tmp_path)
    assert (tmp_path / "study.toml").read_text() == "mine"
    assert "connectomes" in settings_of(write_manifest(tmp_path, overwrite=True))
