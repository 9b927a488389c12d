"""Results built from planted factors, so that every picture has a known right answer."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from nibabel.affines import from_matvec

from surfimaging.atlas.labels import mni_brain_mask
from surfimaging.atlas.pathways import edge_table, pathway_weights, region_table
from surfimaging.atlas.regions import Atlas, builtin_atlas
from surfimaging.atlas.space import ConnectomeSpace, VolumeSpace
from surfimaging.errors import Exclusion, Finding
from surfimaging.results import (
    Comparison,
    Estimate,
    PathwayResult,
    PermutationTest,
    Results,
    Score,
    Settings,
    Stability,
    Verdict,
)
from surfimaging.tuning import Tuning

N_SUBJECTS = 60
HOSTILE = ("$a^$ \\frac", "<img src=x onerror=alert(1)>", "=cmd|' /C calc'!A0", "</script><b>", "海马\x07")
SETTINGS = Settings(
    preprocessing=("Counts were log-transformed.",), procedure="tuned", scaling="feature", smoothness=0.0,
    inner_folds=5, ensemble_members=10, folds=5, repeats=1, seed=0, leave_one_group_out=False, groups=None,
    confounds=(), score_range=None, interval_level=0.9, version="0.1.0",
)  # fmt: skip


def score(r2):
    return Score(*(Estimate(value, value - 0.1, value + 0.1) for value in (r2, 2.0, 1.5, 0.6)))


def planted(space, terms, mask):
    rng = np.random.default_rng(0)
    weights = sum((pathway_weights(space, term, mask) for term in terms), np.zeros(mask.shape))
    selections = (weights != 0) & (rng.random((4, *mask.shape)) < 0.7)
    predicted = rng.normal(25, 2, N_SUBJECTS)
    norms = np.linspace(0, 2, 30)
    return Results(
        folder=Path("results"), title="A planted study", target="MoCA", simulated=False, space=space,
        settings=SETTINGS, excluded=(), findings=(),
        verdict=Verdict(True, "The scans predict MoCA.", "Clark–West test against the mean."),
        scores={"surf": score(0.41), "ensemble": score(0.45), "ridge": score(0.38), "mean": score(-0.01)},
        comparisons=(Comparison("ensemble", "ridge", Estimate(0.07, 0.01, 0.13), 0.031),),
        permutation=None, predictor="ensemble", coverage=0.9, ridge_share=0.25,
        predictions=pd.DataFrame({
            "participant_id": [f"{number:03}" for number in range(N_SUBJECTS)],
            "observed": predicted + rng.normal(0, 2, N_SUBJECTS),
            "predicted": predicted, "lower": predicted - 3.3, "upper": predicted + 3.3,
        }),
        pathways=tuple(
            PathwayResult(number, scale, tuple(factors), 1 / len(terms), 0.75, rng.normal(size=N_SUBJECTS))
            for number, (scale, factors) in enumerate(terms, start=1)
        ),
        mask=mask, weights=weights, pattern=np.tanh(weights), mean_scan=mask * (1 + rng.random(mask.shape)),
        stability=Stability(4, selections.mean(axis=0), 0.5, 0.4),
        tuning=Tuning(3.0, norms, np.outer(norms, [0.3, -0.1]), 1 - norms * (2.6 - norms) / 5, 1.3,
                      np.array([1, 0.7, 0.6, 0.61]), 2),
        regions=region_table(space, terms, mask, selections),
        edges=edge_table(space, terms, mask, selections) if isinstance(space, ConnectomeSpace) else None,
    )  # fmt: skip


def factor(atlas, weights):
    return np.array([weights.get(label, 0.0) for label in atlas.labels])


def edge_mask(space):
    mask = ~np.eye(len(space.atlas), dtype=bool)
    return mask[..., None].repeat(len(space.views), axis=2) if space.views else mask


def connectome_results(order="dk84-mrtrix"):
    """Left hippocampus to left cortex, with positive edges from two negative factors."""
    space = ConnectomeSpace(builtin_atlas(order))
    first = factor(space.atlas, {"Left hippocampus": -0.8, "Left thalamus": -0.2})
    second = factor(space.atlas, {"Left precuneus": -0.6, "Left superior frontal": -0.4})
    return planted(space, [(2.0, (first, second))], edge_mask(space))


def volume_results(in_mni=True):
    """A negative blob in the left hippocampus, at (-26, -22, -16)."""
    space = VolumeSpace((46, 55, 46), from_matvec(4 * np.eye(3), [-90, -126, -72]), in_mni)
    bumps = [
        np.maximum(3 - np.abs(np.arange(n) - c), 0) / 9
        for n, c in zip(space.shape, (16, 26, 14), strict=True)
    ]
    bumps[2] *= -1
    return planted(space, [(2.0, bumps)], mni_brain_mask(space.shape, space.affine))


def awkward_results(n_regions=400, n_pathways=6):
    """Hostile text, no coordinates, several views, confounds, permutations and no evidence, all at once."""
    names = (
        *HOSTILE,
        *(f"A long name of the sort that atlases have {n}" for n in range(n_regions - len(HOSTILE))),
    )
    space = ConnectomeSpace(Atlas("own.tsv", names, names, ("",) * n_regions), HOSTILE[:2])
    rng = np.random.default_rng(1)
    terms = [(1.0, np.tile(np.arange(n_regions) < len(HOSTILE), (2, 1)) / len(HOSTILE))]
    terms += [
        (0.5, rng.normal(size=(2, n_regions)) * (rng.random((2, n_regions)) < 0.05))
        for _ in range(n_pathways - 1)
    ]
    results = planted(
        space, [(scale, (*sets, np.array([0.7, 0.3]))) for scale, sets in terms], edge_mask(space)
    )
    results.predictions.loc[: len(HOSTILE) - 1, "participant_id"] = HOSTILE
    return replace(
        results, title=HOSTILE[1], target=HOSTILE[0], simulated=True,
        verdict=Verdict(False, f"No evidence that the scans predict {HOSTILE[3]}.", "By permutation.", True),
        settings=replace(SETTINGS, confounds=("age", HOSTILE[1]), groups="family", repeats=3),
        scores={**results.scores, "confounds": score(0.44), "elastic_net": score(0.3)},
        permutation=PermutationTest(0.4, 0.01, rng.normal(0, 0.02, 99)),
        excluded=(Exclusion(HOSTILE[1], "no scan"), Exclusion("x" * 200, "no scan")),
        findings=(Finding("error", "order", HOSTILE[3]), Finding("note", "symmetry", "Averaged.")),
    )  # fmt: skip


def results_without_pathways():
    space, nothing = ConnectomeSpace(builtin_atlas("dk68")), np.zeros(0)
    return replace(
        planted(space, [], edge_mask(space)),
        verdict=Verdict(False, "No evidence that the scans predict MoCA.", ""),
        tuning=Tuning(3.0, nothing, np.zeros((0, 0)), nothing, 0.0, np.ones(1), 0),
    )
