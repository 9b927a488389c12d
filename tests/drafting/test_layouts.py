"""`init` on the folders that tools and studies leave behind."""

import os

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy import io, ndimage

from pipelines.fuzz.matrix_samples import FORMS
from pipelines.fuzz.table_samples import TABLES
from surfimaging.cohort.load import load_cohort
from surfimaging.drafting import write_manifest
from tests.cohort.writers import accept, as_csv, counts, heads, lesions, save_csv, save_nifti
from tests.drafting.test_draft import ppmi_tables, put, settings_of

IDS = [f"P{m:02}" for m in range(1, 7)]


def people(folder, name="people.csv", **columns):
    put(folder, name, content=as_csv({"id": IDS, "score": range(6), **columns}))


def matrices(folder, names):
    """Each matrix holds its position in the edge (0, 1)."""
    for position, (name, matrix) in enumerate(zip(names, counts(len(names)), strict=True)):
        matrix[0, 1] = matrix[1, 0] = position
        put(folder, name, save_csv, matrix)


def positions(cohort):
    return np.expm1(cohort.X[:, 0, 1]).round().tolist()


def asked(draft, words):
    return any(words in question for question in draft.open_questions)


@pytest.mark.parametrize("name", ["dti/{}_{}.csv", "{1}/{0}.csv", "sub-{0}/ses-{1}/sub-{0}_ses-{1}.csv"])
@pytest.mark.parametrize("visits", [["V04"], ["BL"], ["BL", "V04"]])
def test_ppmi_scans_get_the_score_of_their_own_visit(tmp_path, name, visits):
    ppmi_tables(tmp_path, 6)
    scans = [(m, visit) for m in range(6) for visit in visits]
    matrices(tmp_path, [name.format(3001 + m, visit) for m, visit in scans])
    cohort = load_cohort(write_manifest(tmp_path).path)
    scores = dict(zip(positions(cohort), cohort.y, strict=True))
    assert scores == {place: 30 - m - 2 * (visit == "V04") for place, (m, visit) in enumerate(scans)}


@pytest.mark.parametrize(
    "name", ["{}_V06.csv", "month24/{}.csv", "{}_ses-2.csv", "followup/{}.csv", "{}/2012-03-09_10_00/dti.csv"]
)
def test_init_asks_when_ppmi_scans_may_be_of_a_later_visit(tmp_path, name):
    ppmi_tables(tmp_path, 6)
    [moca] = tmp_path.glob("Montreal*")
    moca.write_text(moca.read_text().replace("V04,02/2011", "V04,02/2012"))
    matrices(tmp_path, [name.format(3001 + m) for m in range(6)])
    draft = write_manifest(tmp_path)
    assert asked(draft, "At which visit") and "where" not in settings_of(draft)["participants"]


@pytest.mark.parametrize(
    ("visits", "name"),
    [(["pre", "post"], "{}_{}.csv"), ([1, 2], "{}_visit{}.csv"), (["m_3", "m_12"], "{1}/{0}.csv")],
)
def test_a_visit_in_the_file_names_becomes_a_field(tmp_path, visits, name):
    scans = [(who, visit) for who in IDS for visit in visits]
    ids, column = zip(*scans, strict=True)
    people(tmp_path, id=ids, timepoint=column, score=range(12))
    matrices(tmp_path, [name.format(*scan) for scan in scans])
    cohort = load_cohort(accept(write_manifest(tmp_path), "target"))
    assert positions(cohort) == cohort.y.tolist() == list(range(12)) and cohort.n_people == 6


@pytest.mark.parametrize("name", ["{0}_{1}_conn.csv", "{0}/{1}/dwi/{0}_{1}_conn.csv"])
def test_the_draft_keeps_visits_in_ids_together(tmp_path, name):
    scans = [(f"sub-{m:02}", f"ses-{visit}") for m in range(1, 7) for visit in (1, 2)]
    people(tmp_path, id=map("_".join, scans), score=range(12))
    matrices(tmp_path, [name.format(*scan) for scan in scans])
    cohort = load_cohort(accept(write_manifest(tmp_path), "target"))
    assert positions(cohort) == list(range(12)) and cohort.groups.tolist() == [m // 2 for m in range(12)]


def test_redcap_offers_the_event_that_has_the_score(tmp_path):
    rows = "".join(f"{who},enrolment_arm_1,{50 + m},\n{who},day_90_arm_1,,{m}\n" for m, who in enumerate(IDS))
    put(tmp_path, "export.csv", content="record_id,redcap_event_name,age,mrs\n" + rows)
    matrices(tmp_path, [f"{who}.csv" for who in IDS])
    cohort = load_cohort(accept(write_manifest(tmp_path), "target", "where", "confounds"))
    assert cohort.y.tolist() == list(range(6)) and cohort.confounds["age"].tolist() == list(range(50, 56))


@pytest.mark.parametrize("start", ["", "derivatives/mrtrix"])
def test_bids_phenotype_and_sessions(tmp_path, start):
    ids = [f"sub-{who}" for who in IDS]
    put(tmp_path, "participants.tsv", content=as_csv({"participant_id": ids, "sex": "FM" * 3}))
    for wave in range(7):
        put(
            tmp_path,
            f"phenotype/test{wave}.tsv",
            content=as_csv({"participant_id": ids, f"t{wave}": range(6)}),
        )
    for m, who in enumerate(ids):
        rows = f"session_id\tmoca\nses-a\t{2 * m}\nses-b\t{2 * m + 1}\n"
        put(tmp_path, f"{who}/{who}_sessions.tsv", content=rows)
    matrices(tmp_path, [f"derivatives/mrtrix/{who}/ses-{s}/{who}_ses-{s}.csv" for who in ids for s in "ab"])
    manifest = accept(write_manifest(tmp_path / start), "target")
    cohort = load_cohort(manifest)
    assert positions(cohort) == cohort.y.tolist() == list(range(12)) and cohort.n_people == 6
    manifest.write_text(manifest.read_text().replace('target = "moca"', 'target = "t6"'))
    assert load_cohort(manifest).y.tolist() == [m // 2 for m in range(12)]


@pytest.mark.parametrize(
    ("in_table", "name"), [("002_S_{:04}", "sub-002S{:04}_conn.csv"), ("PD{:02}", "PD_{:02}.csv")]
)
def test_ids_that_lost_or_gained_separators(tmp_path, in_table, name):
    people(tmp_path, id=map(in_table.format, range(10, 16)))
    matrices(tmp_path, list(map(name.format, range(10, 16))))
    assert positions(load_cohort(accept(write_manifest(tmp_path), "target"))) == list(range(6))


def test_a_table_without_ids_is_not_matched_by_its_ages(tmp_path):
    put(tmp_path, "behaviour.csv", content=as_csv({"age": range(21, 27), "score": range(26, 20, -1)}))
    matrices(tmp_path, [f"s{m}.csv" for m in range(21, 27)])
    assert asked(write_manifest(tmp_path), "behaviour.csv has no column of ids")


@pytest.mark.parametrize(
    ("prefixes", "ids", "chosen"),
    [
        (["", "w", "sw"], IDS, "w"),
        (["", "r", "wr"], [f"abc{m}" for m in range(6)], "wr"),
        (["", "c1", "c2", "mwc1", "mwc2", "y_"], [str(3001 + m) for m in range(6)], "mwc1"),
        (["", "wm", "mwp1"], [f"sub-{m:02}" for m in range(6)], "mwp1sub-"),
    ],
)
def test_spm_s_normalised_files_are_chosen(tmp_path, prefixes, ids, chosen):
    people(tmp_path, id=ids)
    for prefix in prefixes:
        for m, (who, head) in enumerate(zip(ids, heads(6), strict=True)):
            native = [] if "w" in prefix else [from_matvec(np.eye(3) * 8, [-80 + 9 * m, -100, -70])]
            save_nifti(tmp_path / f"{prefix}{who}_T1.nii", head, *native)
    assert settings_of(write_manifest(tmp_path))["volumes"]["files"] == chosen + "{id}_T1.nii"


def scattered():
    return np.array([np.roll(mask, 2 * m, axis=0) for m, mask in enumerate(lesions(6))], float)


def one_place():
    masks = np.zeros_like(scattered())
    masks[:, 4:9, 9:15, 9:14] = 1
    return masks


@pytest.mark.parametrize(
    ("images", "kind"),
    [
        (lambda: ndimage.gaussian_filter(scattered(), (0, 1, 1, 1)), "lesion"),
        (lambda: ndimage.shift(scattered() * 255, (0, 0.4, 0.3, 0.5), order=1).round(), "lesion"),
        (lambda: [ndimage.shift(mask, 0.4, order=3) for mask in scattered()], "lesion"),
        (lambda: ndimage.shift(one_place(), (0, 0.4, 0.3, 0.5), order=1), "lesion"),
        (lambda: heads(6) / 220, "intensity"),
        (lambda: np.clip(heads(6) / 150, 0, 1), "intensity"),
        (lambda: heads(6) / 220 * (np.indices(heads(1).shape)[1] % 6 == 0), "intensity"),
        (lambda: scattered() * heads(6) / 30, "intensity"),
    ],
    ids=["smoothed", "bytes", "spline", "one place", "fa", "tissue", "skeleton", "thresholded z"],
)
def test_blurred_masks_are_lesions_and_maps_are_not(tmp_path, images, kind):
    people(tmp_path)
    for who, image in zip(IDS, images(), strict=True):
        save_nifti(tmp_path / f"{who}.nii", image)
    assert settings_of(write_manifest(tmp_path))["volumes"]["kind"] == kind


def test_a_diagnosis_sites_and_correlations(tmp_path):
    put(tmp_path, "people.csv", content=as_csv({"id": IDS, "group": ["TD", "ASD"] * 3, "site_id": "111222"}))
    for who, series in zip(IDS, np.random.default_rng(0).normal(size=(6, 8, 30)), strict=True):
        save_csv(tmp_path / f"{who}.csv", np.corrcoef(series))
    cohort = load_cohort(accept(write_manifest(tmp_path), "target", "positive"))
    assert (cohort.classes, cohort.sites.tolist(), cohort.functional) == (
        ("TD", "ASD"),
        list("111222"),
        (True,),
    )


def test_a_stack_with_ids_needs_no_question_about_order(tmp_path):
    people(tmp_path)
    ids = np.array(IDS[:0:-1], object)
    io.savemat(tmp_path / "cpm.mat", {"mats": np.moveaxis(counts(5), 0, -1), "subjects": ids})
    draft = write_manifest(tmp_path)
    assert not asked(draft, "order of the table's rows")
    np.testing.assert_allclose(load_cohort(accept(draft, "target")).X, np.log1p(counts(5)[::-1]), rtol=1e-6)


@pytest.mark.parametrize("names", [["all.npy"], ["all.csv"], [f"{who}.npy" for who in IDS]])
def test_edge_vectors_ask_for_their_order(tmp_path, names):
    people(tmp_path)
    vectors = counts(6, 10)[:, *np.triu_indices(10, 1)]
    for name, values in zip(names, vectors if len(names) > 1 else [vectors], strict=True):
        put(tmp_path, name, np.save if name.endswith("npy") else save_csv, values)
    cohort = load_cohort(accept(write_manifest(tmp_path), "target", "edge_order"))
    np.testing.assert_allclose(cohort.X, np.log1p(counts(6, 10)), rtol=1e-6)


@pytest.mark.parametrize(("kind", "make"), [("intensity", heads), ("lesion", lesions)])
@pytest.mark.parametrize("ids", [{"id": IDS}, {}])
def test_one_4d_image_for_everyone(tmp_path, kind, make, ids):
    put(tmp_path, "design.csv", content=as_csv({**ids, "age": [61, 61, 70, 58, 66, 70], "score": range(6)}))
    for name in ("all_FA", "all_MD"):
        put(tmp_path, f"stats/{name}.nii.gz", save_nifti, np.moveaxis(make(6), 0, -1))
    save_nifti(tmp_path / "stats/mean_FA.nii.gz", heads(1)[0])
    draft = write_manifest(tmp_path)
    assert settings_of(draft)["volumes"] == {"stack": "stats/all_FA.nii.gz", "kind": kind}
    assert asked(draft, "all_MD") and asked(draft, "order of the table's rows")
    cohort = load_cohort(accept(draft, "target"))
    assert cohort.y.tolist() == list(range(6)) and cohort.n_people == 6


def test_a_manifest_on_another_drive_gets_whole_paths(tmp_path, monkeypatch):
    def across_drives(*_):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    people(tmp_path)
    matrices(tmp_path, [f"{who}.csv" for who in IDS])
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", across_drives)
        draft = write_manifest(tmp_path, out=tmp_path / "other" / "study.toml")
    assert len(load_cohort(accept(draft, "target")).ids) == 6


@pytest.mark.parametrize(
    ("form", "suffix"),
    [
        ("conn", ".mat"),
        ("afni", ".netcc"),
        ("cifti", ".pconn.nii"),
        ("gifti", ".gii"),
        ("graphml", ".graphml"),
    ],
)
def test_the_files_of_other_tools_are_found(tmp_path, form, suffix):
    people(tmp_path)
    for who, matrix in zip(IDS, counts(6), strict=True):
        put(tmp_path, f"out/{who}_net{suffix}", FORMS[form][0], matrix)
    cohort = load_cohort(accept(write_manifest(tmp_path), "target"))
    assert cohort.manifest.patterns == [f"out/{{id}}_net{suffix}"] and cohort.X.shape == (6, 8, 8)


@pytest.mark.parametrize(("form", "suffix"), [("spss", ".sav"), ("stata 118", ".dta"), ("mricron", ".val")])
def test_the_tables_of_other_tools_are_found(tmp_path, form, suffix):
    TABLES[form](tmp_path / f"scores{suffix}")
    matrices(tmp_path, [f"s{m}.csv" for m in range(4)])
    cohort = load_cohort(accept(write_manifest(tmp_path), "target"))
    assert cohort.ids == ["s0", "s2", "s3"] and cohort.y == pytest.approx([27.1, 1.125, 30])
