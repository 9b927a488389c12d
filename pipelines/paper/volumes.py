"""Figure 4c: the time of one fit to 3D volumes, with fixed hyperparameters and no cross-validation."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.stats import zscore

import surfimaging
from pipelines.paper.cohorts import cohort_case, load_checked
from pipelines.paper.command import make_parser, run_command
from pipelines.paper.methods import LABELS, fit_baseline, fit_model
from pipelines.paper.summary import measures_table
from pipelines.paper.trials import TRAINING_SHARE, Case, Method, Split, run_trials, scored
from surfimaging.baselines.base import Baseline
from surfimaging.baselines.samples import Sample, SampleFold

PAPER_GRID = (240, 175, 176)
PAPER_SUBJECTS = 656
EPSILON = 0.1 / 3  # in SDs of the outcome: the paper's step, for a score with an SD of 3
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


@dataclass(eq=False, repr=False)
class _Standardiser(Baseline):
    """The input checks and the scaling that every method here pays for. It predicts the mean."""

    scaling: str
    cv: int = 5
    random_state: int = 0

    def _fit_weights(self, sample: Sample, make_folds: Callable[[], list[SampleFold]]) -> np.ndarray:
        return np.zeros(sample.modes)


class _WholePath(_Standardiser):
    """SURF's whole path at the paper's α, and its point at the penalty that ACS is given."""

    def _fit_weights(self, sample: Sample, make_folds: Callable[[], list[SampleFold]]) -> np.ndarray:
        path = surfimaging.surf_path(np.moveaxis(sample.scans, -1, 0), sample.y, epsilon=EPSILON, alpha=1.0)
        steps = int(np.count_nonzero(path.lambdas >= FIXED["acs"]["penalty"]))
        return path.coef(steps - 1) if steps else np.zeros(sample.modes)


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
        "Standardising alone": lambda split: fit_model(_Standardiser(split.scaling), split),
        **{LABELS[name]: partial(fit_baseline, name, **settings) for name, settings in FIXED.items()},
        "SURF, whole path": lambda split: fit_model(_WholePath(split.scaling), split),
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
