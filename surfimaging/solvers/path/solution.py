"""The solution path of one sparse rank-one term: Algorithm 1 of He et al. (2018)."""

import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surfimaging.errors import InputError
from surfimaging.solvers.data.design import Design, Fold
from surfimaging.solvers.data.passes import products_and_squares, stored_design, working_type
from surfimaging.solvers.path.stagewise import PathRecord, Rule
from surfimaging.solvers.path.tracer import Tracer, best_start, replay
from surfimaging.tensor import CompactTensor


@dataclass(frozen=True, eq=False)
class SolutionPath:
    """The points of a path. Step 0 is the initial step; a path may have no point at all."""

    _record: PathRecord
    _first_feature: int
    _modes: tuple[int, ...]

    @property
    def lambdas(self) -> np.ndarray:
        """λ at each step. It never rises."""
        return self._record.lambdas

    def __len__(self) -> int:
        return len(self.lambdas)

    def factors(self, step: int) -> tuple[float, tuple[np.ndarray, ...]]:
        """‖W‖₁ and the factors of unit ℓ1 norm at a step."""
        pathway = replay(self._record, self._first_feature, self._modes, self._point(step))
        return pathway.scale, pathway.factors

    def coef(self, step: int) -> np.ndarray:
        """The dense tensor W at a step."""
        return replay(self._record, self._first_feature, self._modes, self._point(step)).dense()

    def _point(self, step: int) -> int:
        if not -len(self) <= operator.index(step) < len(self):
            raise IndexError(f"The path has {len(self)} points, so there is no step {step}.")
        return step % len(self)


def surf_path(
    X: ArrayLike | CompactTensor,
    y: ArrayLike,
    epsilon: float = 0.1,
    alpha: float = 1.0,
    xi: float | None = None,
    max_steps: int = 10_000,
) -> SolutionPath:
    """Trace the rank-one minimisers of mean((y − ⟨X, W⟩)²) + α‖W‖²_F + λ‖W‖₁ as λ falls to zero.

    `X` is (subjects, *modes). Neither it nor `y` is centred or scaled. `epsilon` is the step size in the
    units of W, and `xi` the least drop in loss that counts (ε²/2 by default). The path has at most
    `max_steps` points. float32 and narrow integers are computed in float32, all else in float64. `X` is
    read in place if its subjects are contiguous in memory, as in `np.moveaxis(memmap, -1, 0)`.
    """
    rule = Rule(float(epsilon), float(alpha), float(epsilon**2 / 2 if xi is None else xi))
    if not (0 < rule.epsilon < np.inf and 0 <= rule.alpha < np.inf and 0 <= rule.xi < np.inf):
        raise InputError(
            f"epsilon must be positive, and alpha and xi at least 0; got {epsilon}, {alpha} and {rule.xi}."
        )
    if max_steps < 1:
        raise InputError(f"max_steps must be at least 1; got {max_steps}.")
    design = _as_design(X)
    subjects = design.n_columns
    target = np.asarray(y, np.float64)
    if target.shape != (subjects,):
        raise InputError(f"y must hold one value for each of X's {subjects} subjects; got {target.shape}.")
    products, squares = products_and_squares(design, target) / subjects
    if not (np.isfinite(target).all() and np.isfinite(squares).all()):
        raise InputError("X and y must be finite: remove or fill the NaN and infinite values.")

    fold = Fold(np.full(subjects, 1 / subjects), np.zeros(subjects), np.zeros((0, subjects)))
    tracer = Tracer(design, fold, max_steps)
    tracer.begin(target, best_start(products, squares, rule), rule)
    tracer.extend(until=0.0)
    return SolutionPath(tracer.record.head(tracer.length), tracer.start.feature, design.modes)


def _as_design(X: ArrayLike | CompactTensor) -> Design:
    if isinstance(X, CompactTensor):
        return stored_design(X)
    scans = np.asarray(X)
    if scans.ndim < 2 or scans.size == 0 or scans.dtype.kind not in "biuf":
        raise InputError(
            f"X must be a real array of shape (subjects, *modes); got {scans.dtype} of shape {scans.shape}."
        )
    dtype = working_type(scans.dtype) if scans.itemsize <= 8 else np.dtype(np.float64)
    readable = scans.dtype.isnative and (scans.dtype.kind in "iu" or scans.dtype == dtype)
    data = np.ascontiguousarray(np.moveaxis(scans, 0, -1), None if readable else dtype)
    return Design.plain(data.reshape(-1, len(scans)), scans.shape[1:], dtype)
