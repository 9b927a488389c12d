"""Figure 4c: the time of one fit to 3D volumes, with fixed hyperparameters and no cross-validation."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.stats import zscore

import surfimaging
from pipelines.paper.cohorts import cohort_case, load_checked
from pipelines.paper.command import make_parser, run_command
from pipelines.paper.methods import LABELS, fit_baseline, fit_mean
from pipelines.paper.summary import measures_table
from pipelines.paper.trials import TRAINING_SHARE, Case, Method, Split, run_trials, scored
from surfimaging.baselines.samples import Sample, Scaler

PAPER_GRID = (240, 175, 176)
PAPER_SUBJECTS = 656
# The paper gives no values. These leave every method with a model that is neither empty nor a perfect fit.
L1_PENALTY = 0.05
FIXED: dict[str, dict[str, Any]] = {
    "lasso": {"penalty": L1_PENALTY},
    "elastic_net": {"penalty": 2 * L1_PENALTY, "l1_ratio": 0.5},
    "remurs": {"penalty": 2 * L1_PENALTY, "l1_ratio": 0.5},
    "ortrr": {"penalty": L1_PENALTY, "max_rank": 1},
    "gltrm": {"penalty": L1_PENALTY, "rank": 1},
    "acs": {"penalty": 2 * L1_PENALTY, "rank": 1},
}


def simulated_volumes(shape: tuple[int, ...], n_subjects: int, trial: int) -> Split:
    """Smoothed noise, and an outcome of which one box, an eighth of each side, explains half the variance."""
    rng = np.random.default_rng(trial)
    X = rng.standard_normal((n_subjects, *shape), dtype=np.float32)
    for scan in X:
        gaussian_filter(scan, 1.0, output=scan, truncate=2.0)
    box = tuple(slice(size // 2, size // 2 + max(size // 8, 1)) for size in shape)
    y = 2 * (zscore(X[:, *box].sum(axis=(1, 2, 3), dtype=np.float64)) + rng.normal(size=n_subjects))
    n_train = round(n_subjects * TRAINING_SHARE)
    return Split(X[:n_train], y[:n_train], X[n_train:], y[n_train:])


def _standardised(split: Split) -> tuple[Scaler, Sample]:
    scaler = Scaler.learn(split.X, split.y, split.scaling, np.ones(split.X.shape[1:], dtype=bool))
    return scaler, scaler.apply(split.X, split.y)


def standardise_only(split: Split) -> tuple[np.ndarray, float]:
    """The cost that every method here pays before it starts. It predicts the mean."""
    _standardised(split)
    return fit_mean(split)


def fit_surf_path(split: Split) -> tuple[np.ndarray, float]:
    """Trace the whole path at the paper's ε and α, and take its point at the penalty that ACS is given."""
    scaler, sample = _standardised(split)
    path = surfimaging.surf_path(np.moveaxis(sample.scans, -1, 0), sample.y, epsilon=0.1, alpha=1.0)
    steps = int(np.count_nonzero(path.lambdas >= FIXED["acs"]["penalty"] * split.y.std()))
    coef = path.coef(steps - 1) * scaler.scale if steps else np.zeros(sample.modes)
    return coef, scaler.y_mean - float(np.vdot(coef, scaler.mean))


def _cases(options: Namespace) -> list[Case]:
    if options.manifest:
        cohort = load_checked(options.manifest)
        return [cohort_case(cohort, trial) for trial in range(options.trials)]
    n_subjects, shrinks = (60, [24]) if options.quick else (PAPER_SUBJECTS, options.shrink)
    shapes = [tuple(max(round(size / shrink), 1) for size in PAPER_GRID) for shrink in shrinks]
    return [
        Case(
            {"data": f"{n_subjects} simulated volumes of {'×'.join(map(str, shape))}", "trial": trial},
            partial(simulated_volumes, shape, n_subjects, trial),
        )
        for trial in range(options.trials)
        for shape in shapes
    ]


def experiment(options: Namespace) -> str:
    methods: dict[str, Method] = {
        "Standardising alone": standardise_only,
        **{LABELS[name]: partial(fit_baseline, name, **settings) for name, settings in FIXED.items()},
        "SURF, whole path": fit_surf_path,
    }
    trials = run_trials(options, _cases(options), scored(methods))
    by_data = trials.groupby("data", sort=False)
    return "\n".join(measures_table(f"Figure 4c, {data}", own, "method") for data, own in by_data)


def main(argv: Sequence[str] | None = None) -> None:
    parser = make_parser("volumes", __doc__)
    parser.add_argument("--manifest", type=Path, help="time this cohort in place of simulated volumes")
    parser.add_argument(
        "--shrink",
        type=int,
        nargs="+",
        choices=range(1, 25),
        metavar="N",
        default=[8, 4],
        help="divide each side of the paper's 240×175×176 grid by this (default: 8 and 4)",
    )
    run_command(parser, experiment, argv)


if __name__ == "__main__":
    main()
