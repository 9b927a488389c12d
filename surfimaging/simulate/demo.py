"""The demo's simulated cohort, written as the files that a researcher would bring."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from surfimaging.atlas.regions import Atlas, builtin_atlas
from surfimaging.simulate.connectomes import streamline_counts
from surfimaging.simulate.outcome import add_noise
from surfimaging.simulate.volumes import grey_matter_maps

ATLAS = "dk84-mrtrix"
MOCA_TABLE = "Montreal_Cognitive_Assessment__MoCA_.csv"
FIRST_ID = 900_001
PLANTED_R2 = 0.75
EFFECTS = np.array([1.0, -0.8])  # of the two pathways: one raises the score and the other lowers it

# Each connectome pathway is every edge between its two sets of regions.
PLANTED_EDGES = (
    (
        ("Left-Hippocampus", "Left-Amygdala"),
        ("ctx-lh-entorhinal", "ctx-lh-parahippocampal", "ctx-lh-fusiform"),
    ),
    (("Right-Caudate", "Right-Putamen"), ("ctx-rh-superiorfrontal", "ctx-rh-rostralmiddlefrontal")),
)
PLANTED_BLOBS = ("Left-Hippocampus", "Right-Putamen")

MANIFEST = f"""\
# A simulated cohort: no scan or score here comes from a person.
title = "MoCA score in a simulated cohort"
simulated = true

[participants]
table = "{MOCA_TABLE}"
id = "PATNO"
target = "MCATOT"
where = {{ EVENT_ID = ["SC"] }}
range = [0, 30]

"""
CONNECTOMES_SECTION = f"""\
[connectomes]
files = "dti/{{id}}.csv"
atlas = "{ATLAS}"
transform = "log"
"""
VOLUMES_SECTION = """\
[volumes]
files = "mri/{id}.nii.gz"
kind = "intensity"
"""


@dataclass(frozen=True)
class DemoCohort:
    manifest: Path
    planted: tuple[str, ...]  # readable labels of the regions that carry the score


def write_demo_cohort(
    folder: str | Path, *, volumes: bool = False, n_subjects: int = 200, seed: int = 0
) -> DemoCohort:
    """Write 84-region connectomes or grey-matter maps, a MoCA table in PPMI's layout, and `study.toml`."""
    folder = Path(folder)
    rng = np.random.default_rng(seed)
    atlas = builtin_atlas(ATLAS)
    ids = FIRST_ID + np.arange(n_subjects)
    if volumes:
        loads = _write_volumes(folder / "mri", ids, atlas, rng)
        planted = list(PLANTED_BLOBS)
    else:
        loads = _write_connectomes(folder / "dti", ids, atlas, rng)
        planted = [name for pathway in PLANTED_EDGES for side in pathway for name in side]
    _moca_table(ids, add_noise(loads @ EFFECTS, PLANTED_R2, rng), rng).to_csv(
        folder / MOCA_TABLE, index=False
    )
    manifest = folder / "study.toml"
    manifest.write_text(MANIFEST + (VOLUMES_SECTION if volumes else CONNECTOMES_SECTION), encoding="utf-8")
    return DemoCohort(manifest, tuple(atlas.labels[atlas.names.index(name)] for name in planted))


def _write_connectomes(folder: Path, ids: np.ndarray, atlas: Atlas, rng: np.random.Generator) -> np.ndarray:
    """Returns each subject's load on each pathway: the z-score of its mean log count."""
    assert atlas.coordinates is not None
    counts = streamline_counts(atlas.coordinates, len(ids), rng)
    folder.mkdir(parents=True, exist_ok=True)
    for subject, matrix in zip(ids, counts, strict=True):
        np.savetxt(folder / f"{subject}.csv", matrix, fmt="%d", delimiter=",")
    loads = []
    for pathway in PLANTED_EDGES:
        rows, columns = ([atlas.names.index(name) for name in side] for side in pathway)
        loads.append(_z_score(np.log1p(counts[:, rows][:, :, columns]).mean(axis=(1, 2))))
    return np.column_stack(loads)


def _write_volumes(folder: Path, ids: np.ndarray, atlas: Atlas, rng: np.random.Generator) -> np.ndarray:
    """Returns each subject's load on each pathway."""
    assert atlas.coordinates is not None
    centres = atlas.coordinates[[atlas.names.index(name) for name in PLANTED_BLOBS]]
    loads = rng.standard_normal((len(ids), len(centres)))
    folder.mkdir(parents=True, exist_ok=True)
    for subject, image in zip(ids, grey_matter_maps(centres, loads, rng), strict=True):
        image.to_filename(folder / f"{subject}.nii.gz")
    return loads


def _moca_table(ids: np.ndarray, ability: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """A screening visit for everyone, and a visit a year later at which some scores are missing."""
    screening = 23.5 + 3 * _z_score(ability)
    later = np.where(rng.random(len(ids)) < 0.1, np.nan, screening + rng.normal(-0.5, 1.5, len(ids)))
    months = rng.integers(1, 13, len(ids))
    visits = [
        pd.DataFrame(
            {
                "PATNO": ids,
                "EVENT_ID": event,
                "INFODT": [f"{month:02d}/{year}" for month in months],
                "MCATOT": pd.array(np.clip(np.rint(scores), 0, 30), dtype="Int64"),
            }
        )
        for event, year, scores in (("SC", 2012, screening), ("V04", 2013, later))
    ]
    return pd.concat(visits).sort_values(["PATNO", "EVENT_ID"])


def _z_score(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / values.std()
