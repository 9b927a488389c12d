"""A fitted model as plain arrays, which predicts in a fold and from a model file alike. NumPy only."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from surfimaging.learned.tangent import TangentSpace, blocks_of_view
from surfimaging.tensor import Scans, divided_by_peaks, inner_products, peaks


@dataclass(frozen=True, eq=False)
class TangentTerm:
    """⟨one view of the scan in a tangent space, coef⟩"""

    view: int
    space: TangentSpace
    coef: np.ndarray

    def scores(self, scans: Scans) -> np.ndarray:
        blocks = blocks_of_view(scans, np.arange(len(scans)), self.view)
        return np.concatenate([np.tensordot(self.space.embed(block), self.coef) for block in blocks])


@dataclass(frozen=True, eq=False)
class LinearModel:
    """score = ⟨scan, coef⟩ + the tangent terms + coded confounds · confound_coef + intercept"""

    coef: np.ndarray
    intercept: float
    confound_coef: np.ndarray
    tangents: tuple[TangentTerm, ...] = ()
    seen: tuple[float, float] | None = None  # the range of the scans' part of the score in training
    classes: bool = False  # the score is the log odds of the positive class
    per_peak: bool = False  # `coef` applies to each scan divided by its own largest value

    def predict(self, scans: Scans, coded_confounds: np.ndarray | None = None) -> np.ndarray:
        """Each subject's score, or with `classes` the probability of the positive class."""
        return self.respond(self.decision(scans, coded_confounds))

    def decision(self, scans: Scans, coded_confounds: np.ndarray | None = None) -> np.ndarray:
        """Each subject's score, which with `classes` is the log odds."""
        return self.complete(self.scan_scores(scans), coded_confounds)

    def prepare(self, scans: Scans) -> Scans:
        """The scans as `coef` and the pathways read them. The other methods do this themselves."""
        return divided_by_peaks(scans) if self.per_peak else scans

    def scan_scores(self, scans: Scans) -> np.ndarray:
        """The scans' part of the score, before any guard."""
        scores = inner_products(scans, self.coef) / (peaks(scans) if self.per_peak else 1.0)
        return sum((term.scores(scans) for term in self.tangents), scores)

    def wild(self, scan_scores: np.ndarray) -> np.ndarray:
        """Which of these lie outside the range seen in training, by more than half its width."""
        if self.seen is None:
            return np.zeros(len(scan_scores), bool)
        low, high = self.seen
        return np.abs(scan_scores - np.clip(scan_scores, low, high)) > (high - low) / 2

    def complete(self, scan_scores: np.ndarray, coded_confounds: np.ndarray | None) -> np.ndarray:
        """Give a wild scan the nearest score seen in training, and add the intercept and the confounds."""
        if self.seen is not None:
            scan_scores = np.where(self.wild(scan_scores), np.clip(scan_scores, *self.seen), scan_scores)
        scores = scan_scores + self.intercept
        return scores if coded_confounds is None else scores + coded_confounds @ self.confound_coef

    def respond(self, scores: np.ndarray) -> np.ndarray:
        return np.exp(-np.logaddexp(0, -scores)) if self.classes else scores

    def pack(self, name: str) -> dict[str, np.ndarray]:
        """Arrays of floats whose names begin with `name`. What a model does not use is left out."""
        arrays = {"coef": self.coef, "intercept": self.intercept, "confound_coef": self.confound_coef}
        if self.tangents:
            arrays["tangent_views"] = np.array([(term.view, term.space.fisher) for term in self.tangents])
            arrays["tangent_matrices"] = np.array(
                [(term.space.whitener, term.coef) for term in self.tangents]
            )
        if self.seen is not None:
            arrays["seen"] = np.array(self.seen)
        arrays |= {flag: 1.0 for flag in ("classes", "per_peak") if getattr(self, flag)}
        return {f"{name}_{key}": np.asarray(value, np.float64) for key, value in arrays.items()}

    @classmethod
    def unpack(cls, arrays: Mapping[str, np.ndarray], name: str) -> "LinearModel":
        """Raises KeyError or ValueError unless the arrays are finite and fit one another.

        The caller knows the shape of a scan and the number of confounds, and checks those.
        """

        def read(key: str, *shape: int | None) -> np.ndarray:
            array = np.asarray(arrays[f"{name}_{key}"])
            fits = array.ndim == len(shape) and all(
                size in (None, found) for size, found in zip(shape, array.shape, strict=True)
            )
            if not fits or array.dtype.kind != "f" or not np.isfinite(array).all():
                raise ValueError(f"{name}_{key} is not an array of finite numbers of the right shape")
            return array

        coef = read("coef", *np.shape(arrays[f"{name}_coef"]))
        tangents, seen = [], None
        if f"{name}_tangent_views" in arrays or f"{name}_tangent_matrices" in arrays:
            views = read("tangent_views", None, 2)
            if coef.ndim not in (2, 3) or coef.shape[0] != coef.shape[1]:
                raise ValueError(f"{name} has a tangent space, but its scans are not connectomes")
            matrices = read("tangent_matrices", len(views), 2, len(coef), len(coef))
            for (view, fisher), (whitener, weights) in zip(views, matrices, strict=True):
                if view not in range(coef[0, 0].size):
                    raise ValueError(f"{name}_tangent_views names a view that the scans do not have")
                tangents.append(TangentTerm(int(view), TangentSpace(whitener, bool(fisher)), weights))
        if f"{name}_seen" in arrays:
            low, high = read("seen", 2).tolist()
            if low > high:
                raise ValueError(f"{name}_seen is not a range")
            seen = low, high
        classes, per_peak = (
            f"{name}_{flag}" in arrays and bool(read(flag)) for flag in ("classes", "per_peak")
        )
        intercept, confound_coef = float(read("intercept")), read("confound_coef", None)
        return cls(coef, intercept, confound_coef, tuple(tangents), seen, classes, per_peak)
