"""Telling correlations and their Fisher z from other weights."""

from collections.abc import Sequence

import numpy as np

from surfimaging.cohort.checks.comparisons import Scan
from surfimaging.cohort.recipe import MatrixRecipe
from surfimaging.formats.raw_matrix import EdgeList, Raw
from surfimaging.ledger import Ledger
from surfimaging.manifest.keys import Manifest
from surfimaging.wording import some

LARGEST_Z = 20  # that of 1 − 10⁻¹⁶, the last correlation below 1
LARGEST_USUAL_Z = 2  # r = 0.96, which most edges of no scan reach
SAMPLED_SCANS = 50


def looks_functional(raws: Sequence[Raw]) -> bool:
    """Whether a few people's connectomes, as their files have them, are correlations or Fisher z."""
    edges, marked = [], []
    for raw in raws:
        if isinstance(raw, EdgeList):
            edges.append(raw.weights)
        else:
            edges.append(raw.values[~np.eye(len(raw.values), dtype=bool)])
            marked.append(_has_diagonal_of_correlations(raw.values))
    return bool(edges) and _are_correlations(np.concatenate(edges), any(marked))


def _has_diagonal_of_correlations(values: np.ndarray) -> bool:
    diagonal = np.diagonal(values).astype(float)
    return bool(np.mean(np.isclose(diagonal, 1) | np.isposinf(diagonal)) > 0.8)


def _are_correlations(edges: np.ndarray, diagonal_says_so: bool) -> bool:
    """Weights between 0 and 1 can be anything, so it takes negative ones, or the diagonal."""
    weights = _nonzero(edges)
    if not len(weights) or _why_no_correlations(weights):
        return False
    return diagonal_says_so or 0.002 < float(np.mean(weights < 0)) < 0.9


def _nonzero(edges: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        weights = np.asarray(edges, dtype=float)
    return weights[np.isfinite(weights) & (weights != 0)]


def _why_no_correlations(weights: np.ndarray) -> str | None:
    if not len(weights):
        return None
    peak = np.abs(weights).max()
    if (weights == weights.round()).all():
        return f"whole numbers up to {peak:,.0f}, as counts are"
    if peak > LARGEST_Z or np.median(np.abs(weights)) > LARGEST_USUAL_Z:
        return f"values up to {peak:.3g}, with a median size of {np.median(np.abs(weights)):.3g}"
    return None


def check_kind(
    scans: list[Scan], sample: list[list[Raw]], recipe: MatrixRecipe, manifest: Manifest, ledger: Ledger
) -> None:
    """Refuse counts that are declared functional, and offer the key for correlations that are not.

    `sample` has a few connectomes for each view; none if a saved model decides the kind.
    """
    spread = scans[:: len(scans) // SAMPLED_SCANS + 1]
    for view, functional in enumerate(recipe.functional_views):
        causes = [_why_no_correlations(_nonzero(scan.summary.sketch[view])) for scan in spread if functional]
        if len(found := list(filter(None, causes))) > len(causes) / 2:
            which = f'the view "{recipe.views[view]}" holds' if recipe.views else "the matrices hold"
            fix = (
                'Set kind = "structural" under [connectomes].'
                if sample
                else "The model was trained on those."
            )
            ledger.refuse(
                "not-functional",
                f'{manifest.path}: kind = "functional" is for correlations or their Fisher z, but {which} '
                f"{found[0]}. {fix}",
            )
    assert manifest.connectomes is not None
    if sample and "kind" not in manifest.connectomes.model_fields_set and recipe.transform == "none":
        _suggest_kind(list(map(looks_functional, sample)), recipe.views, ledger)


def _suggest_kind(functional: list[bool], views: tuple[str, ...], ledger: Ledger) -> None:
    if all(functional):
        what, line = "The matrices look", 'kind = "functional"'
    elif any(functional):
        kinds = dict(zip(views, functional, strict=True))
        what = f"The matrices of {some(view for view in views if kinds[view])} look"
        words = (f'"{view}" = "{"functional" if kinds[view] else "structural"}"' for view in views)
        line = f"kind = {{ {', '.join(words)} }}"
    else:
        return
    ledger.note(
        "kind",
        f"{what} like correlations or their Fisher z. If they are, set {line} under [connectomes]: the "
        "ensemble then uses their tangent space too, which often predicts better.",
    )
