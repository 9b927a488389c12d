"""Small cohorts written as real files, with their true values kept for comparison."""

import json
import re

import nibabel as nib
import numpy as np
import pytest

from surfimaging.atlas.regions import builtin_atlas
from surfimaging.cohort.load import load_cohort
from surfimaging.errors import InputError

MNI_8MM = np.array([[8.0, 0, 0, -88], [0, 8, 0, -120], [0, 0, 8, -72], [0, 0, 0, 1]])
MNI_SHAPE = (23, 27, 22)


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)


def write_manifest(folder, name="study.toml", **sections):
    sections["participants"] = {"table": "people.csv", "target": "score", **sections.get("participants", {})}
    lines = []
    for heading, keys in sections.items():
        lines += [
            f"[{heading}]",
            *(f"{key} = {toml(value)}" for key, value in keys.items() if value is not None),
        ]
    (folder / name).write_text("\n".join(lines) + "\n")
    return folder / name


def write_people(folder, n):
    """Participants s0, s1, … whose score is their number."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "people.csv").write_text("participant_id,score\n" + "".join(f"s{m},{m}\n" for m in range(n)))


def counts(n, regions=8, seed=0):
    """Symmetric matrices of streamline counts with a zero diagonal."""
    upper = np.triu(np.random.default_rng(seed).integers(0, 9, (n, regions, regions)) ** 3, 1)
    return (upper + upper.swapaxes(1, 2)).astype(float)


def structural(n, atlas, seed=0):
    """Counts that fall with the distance between regions, as real ones do."""
    points = builtin_atlas(atlas).coordinates
    mean = 2000 * np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 20)
    upper = np.triu((mean * np.random.default_rng(seed).lognormal(0, 0.5, (n, *mean.shape))).round(), 1)
    return upper + upper.swapaxes(1, 2)


def save_csv(path, matrix):
    np.savetxt(path, matrix, fmt="%.9g", delimiter=",")


def matrix_study(folder, matrices, save=save_csv, suffix=".csv", participants=None, **settings):
    write_people(folder, len(matrices))
    (folder / "scans").mkdir(exist_ok=True)
    for m, matrix in enumerate(matrices):
        save(folder / "scans" / f"s{m}{suffix}", matrix)
    connectomes = {"files": f"scans/{{id}}{suffix}", "atlas": "none", **settings}
    return write_manifest(folder, participants=participants or {}, connectomes=connectomes)


def table_study(folder, tables, scans, files="{id}.csv", **participants):
    """Tables given as text or bytes, and a matrix for each of `scans` whose edge (0, 1) is its position."""
    for name, content in (tables if isinstance(tables, dict) else {"people.csv": tables}).items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    for position, (name, matrix) in enumerate(zip(scans, counts(len(scans), 4) + 1 - np.eye(4), strict=True)):
        matrix[0, 1] = matrix[1, 0] = position
        path = folder / "scans" / f"{name}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        save_csv(path, matrix)
    connectomes = {"files": f"scans/{files}", "atlas": "none"}
    return write_manifest(folder, participants=participants, connectomes=connectomes)


def as_csv(columns):
    rows = zip(*([name, *values] for name, values in columns.items()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def stack_study(folder, columns, **participants):
    """A table of these columns, with ids and a random score unless they are given, and a matrix a row."""
    n = len(next(iter(columns.values())))
    scores = np.random.default_rng(0).normal(25, 3, n).round(1)
    folder.mkdir(parents=True, exist_ok=True)
    table = {"participant_id": [f"s{m}" for m in range(n)], "score": scores, **columns}
    (folder / "people.csv").write_text(as_csv(table), encoding="utf-8")
    np.save(folder / "stack.npy", counts(n))
    connectomes = {"stack": "stack.npy", "atlas": "none"}
    return write_manifest(folder, participants=participants, connectomes=connectomes)


def heads(n, seed=0):
    """Noisy ellipsoids on the 8 mm MNI grid, brighter on the left, in whole numbers."""
    x, y, z = np.indices(MNI_SHAPE) * 8.0 + MNI_8MM[:3, 3, None, None, None]
    inside = (x / 64) ** 2 + ((y + 18) / 80) ** 2 + ((z - 10) / 60) ** 2 < 1
    return (inside * (150 - x / 2 + np.random.default_rng(seed).normal(0, 8, (n, *MNI_SHAPE)))).round()


def lesions(n, seed=0):
    """Blocks in the left hemisphere on the 8 mm MNI grid, all different."""
    rng = np.random.default_rng(seed)
    masks = np.zeros((n, *MNI_SHAPE), np.uint8)
    for m, mask in enumerate(masks):
        x, z = rng.integers(5, 8), rng.integers(9, 12)
        mask[x : x + 2, 8 + m % 6 : 11 + m % 6, z : z + 2 + m // 6] = 1
    return masks


def save_nifti(path, data, affine=MNI_8MM):
    nib.save(nib.Nifti1Image(data if data.dtype == np.uint8 else data.astype(np.float32), affine), path)


def volume_study(folder, volumes, save=save_nifti, suffix=".nii.gz", participants=None, **settings):
    write_people(folder, len(volumes))
    for m, data in enumerate(volumes):
        save(folder / f"s{m}{suffix}", data)
    volumes = {"files": f"{{id}}{suffix}", "kind": "intensity", **settings}
    return write_manifest(folder, participants=participants or {}, volumes=volumes)


def on_grid(cohort, affine=MNI_8MM, shape=MNI_SHAPE):
    """The cohort's scans put back, through its affine, on the grid that they were cropped from."""
    mapping = np.linalg.solve(affine, cohort.space.affine)
    np.testing.assert_allclose(mapping[:3, :3], np.eye(3), atol=1e-6)
    np.testing.assert_allclose(mapping[:3, 3], mapping[:3, 3].round(), atol=1e-3)
    full = np.zeros((len(cohort.ids), *shape), np.float32)
    start = mapping[:3, 3].round().astype(int)
    full[:, *(slice(a, a + n) for a, n in zip(start, cohort.space.shape, strict=True))] = np.asarray(cohort.X)
    return full


def refusal(manifest, load=load_cohort, *arguments):
    with pytest.raises(InputError) as caught:
        load(manifest, *arguments)
    return str(caught.value)


def finding(outcome, code):
    """The one finding with this code."""
    [found] = [each for each in outcome.findings if each.code == code]
    return found


def problems(outcome):
    """The codes of all errors and warnings, but for the size of these small cohorts."""
    return {each.code for each in outcome.findings if each.severity != "note"} - {"too-few"}


def accept(draft, *keys):
    """Remove the # from the first offer of each key, as a user would."""
    text = draft.path.read_text()
    for key in keys:
        text, n_offers = re.subn(rf"^# ({key} = )", r"\1", text, count=1, flags=re.MULTILINE)
        assert n_offers == 1
    draft.path.write_text(text)
    return draft.path
