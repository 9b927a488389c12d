"""From a matrix in the atlas's order to the symmetric, transformed one that the model sees."""

import numpy as np

from surfimaging.errors import InputError
from surfimaging.manifest.keys import Transform

TRANSFORM_SENTENCES = {
    "log": "Edge weights were transformed by log(1 + w).",
    "sqrt": "Edge weights were transformed by their square root.",
    "max": "Each matrix was divided by its largest edge weight.",
    "none": "Edge weights were not transformed.",
}


def symmetric(values: np.ndarray, source: str, remarks: set[str]) -> np.ndarray:
    """Mirror a triangle, or average the two directions. The diagonal and missing edges become zero."""
    # Rounding first makes a float32 file and its text export the same matrix.
    with np.errstate(all="ignore"):
        values = np.array(values, np.float32, order="C")
    np.fill_diagonal(values, 0)  # Fisher's z has an infinite diagonal
    if np.isfinite(values).all():  # the two usual cases are several times quicker
        if np.array_equal(values, values.T):
            return values + np.float32(0)  # and no negative zero
        lower = np.tri(len(values), dtype=bool)
        if not values.any(where=lower) or not values.T.any(where=lower):
            remarks.add("triangle")
            return values + values.T + np.float32(0)
    return _from_halves(values.astype(np.float64), source, remarks)


def _from_halves(values: np.ndarray, source: str, remarks: set[str]) -> np.ndarray:
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0] + 1
        raise InputError(
            f"{source} has an infinite value between regions {row} and {column}. Correct or remove it."
        )
    upper, lower = np.triu(values, 1), np.triu(values.T, 1)
    halves = [half for half in (upper, lower) if np.nan_to_num(half).any()] or [upper]
    if len(halves) == 1:
        remarks.update(["triangle"] * bool(np.nan_to_num(values).any()))
    elif not np.allclose(
        np.nan_to_num(upper), np.nan_to_num(lower), rtol=1e-4, atol=1e-6 * np.nanmax(abs(values))
    ):
        remarks.add("asymmetric")
    half = halves[0] if len(halves) == 1 else (np.nan_to_num(upper) + np.nan_to_num(lower)) / 2
    missing = np.logical_and.reduce([np.isnan(each) for each in halves])
    if missing.any():
        uncovered = ((missing | missing.T).sum(axis=0) == len(values) - 1).any()
        remarks.add("missing-regions" if uncovered else "missing-edges")
    half = np.nan_to_num(half) + 0.0  # and no negative zero
    return half + half.T


def transformed(values: np.ndarray, transform: Transform) -> np.ndarray:
    """Negative weights, refused later for log and sqrt, keep their sign so that the checks can go on."""
    if transform == "none":
        return values.astype(np.float32, copy=False)
    if transform == "max":
        return (values / np.float64(np.abs(values).max() or 1)).astype(np.float32)
    if values.min() < 0:
        return np.copysign(transformed(np.abs(values), transform), values, dtype=np.float32)
    function = np.log1p if transform == "log" else np.sqrt
    return function(values, dtype=np.float64, out=np.empty(values.shape, np.float32))
