"""Fit methods to splits, time them, and keep each finished fit so that a command can resume."""

import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pipelines.resume import TrialLog
from surfimaging.errors import InputError
from surfimaging.solvers.symmetry import is_symmetric, upper_triangle

TRAINING_SHARE = 5 / 6


@dataclass(frozen=True, eq=False)
class Split:
    X: np.ndarray
    y: np.ndarray
    test_X: np.ndarray
    test_y: np.ndarray
    groups: np.ndarray | None = None
    scaling: str = "feature"
    voxel_size: np.ndarray | None = None  # millimetres, for volumes


@dataclass(frozen=True)
class Case:
    """One trial under one condition. Its data is made only if a method still has to run on it."""

    settings: dict[str, Any]
    make_split: Callable[[], Split]


# A method fits the training part, and returns its coefficients and intercept in the units of the input.
Method = Callable[[Split], tuple[np.ndarray, float]]
Measure = Callable[[Split], dict[str, Any]]


def run_trials(options: Namespace, cases: Iterable[Case], measures: Mapping[str, Measure]) -> pd.DataFrame:
    """A row for each case and method. Only those missing from the log in `options.out` are computed."""
    log = TrialLog(options.out / "trials.jsonl")
    rows = []
    with threadpool_limits(1):
        for case in cases:
            split = cache(case.make_split)
            for method, measure in measures.items():
                settings = {**case.settings, "method": method}
                if settings not in log and options.tables_only:
                    continue
                if settings not in log or options.redo:
                    print(", ".join(f"{key} {value}" for key, value in settings.items()), file=sys.stderr)
                    log.add(settings, measure(split()))
                rows.append(settings | log.run(settings, dict))
    if not rows:
        raise InputError(f"{log.path} holds none of these trials. Run the command without --tables-only.")
    return pd.DataFrame(rows)


def scored(methods: Mapping[str, Method]) -> dict[str, Measure]:
    return {name: partial(_score, method) for name, method in methods.items()}


def _score(method: Method, split: Split) -> dict[str, Any]:
    _warm_up(method, split.X.ndim - 1, split.X.dtype)
    started = time.process_time()
    coef, intercept = method(split)
    seconds = time.process_time() - started
    errors = split.test_y - np.tensordot(split.test_X, coef.astype(split.test_X.dtype), coef.ndim) - intercept
    return {"rmse": np.sqrt(np.mean(errors**2)), "sparsity": sparsity(coef, split.X), "seconds": seconds}


@cache
def _warm_up(method: Method, order: int, dtype: np.dtype) -> None:
    """Compile and import before the clock starts."""
    X = np.random.default_rng(0).normal(size=(40, *[3] * order)).astype(dtype)
    y = X.reshape(40, -1)[:, :2].sum(axis=1, dtype=np.float64)
    method(Split(X, y, X, y))


def sparsity(coef: np.ndarray, X: np.ndarray) -> float:
    """The share of features with no weight. Constants are no features, and an edge counts once."""
    features = X.max(axis=0) > X.min(axis=0)
    if all(map(is_symmetric, X)):
        coef = coef + coef.swapaxes(0, 1)
        features &= upper_triangle(coef.shape)
    return float(np.mean(coef[features] == 0))
