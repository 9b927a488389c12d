"""Do the p-values, verdicts and intervals of a study mean what they say?

Each trial writes a simulated cohort whose truth is known, and runs it through `run_study`.

    python -m pipelines.calibration [--scenarios NAME ...] [--trials N]
"""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest
from sklearn.calibration import calibration_curve
from sklearn.metrics import r2_score, roc_auc_score

from pipelines.benchmark_support import markdown_table
from pipelines.calibration_cohorts import (
    KnownCohort,
    at_sites,
    confounded,
    noise,
    planted,
    repeated,
    ungrouped,
)
from pipelines.resume import OUTPUT_ROOT, TrialLog
from surfimaging import InputError, load_model, run_study
from surfimaging.results import Results

N_SUBJECTS = 100
N_NEW_PEOPLE = 2000
N_PERMUTATIONS = 99
LEAVING_OUT = "leave_one_group_out = true"

Outcome = dict[str, float | bool]


Maker = Callable[[int, int], KnownCohort]  # from a seed and a number of subjects


def run_cohort(
    cohort: KnownCohort, folder: Path, seed: int, evaluation: str = "", site: str = 'site = "centre"'
) -> Results:
    np.save(folder / "scans.npy", cohort.X)
    cohort.table.to_csv(folder / "table.csv", index_label="participant_id")
    roles = {"age": 'confounds = ["age"]', "family": 'groups = "family"', "centre": site}
    (folder / "study.toml").write_text(
        '[participants]\ntable = "table.csv"\ntarget = "score"\n'
        + "".join(f"{line}\n" for column, line in roles.items() if column in cohort.table)
        + ("" if pd.api.types.is_numeric_dtype(cohort.table["score"]) else 'positive = "ill"\n')
        + '[connectomes]\nstack = "scans.npy"\natlas = "none"\n'
        + f"[evaluation]\nseed = {seed}\nhalf_samples = 2\n{evaluation}\n",
        encoding="utf-8",
    )
    return run_study(folder / "study.toml", folder / "results", report=False, n_jobs=1, overwrite=True)


def as_classes(make: Maker) -> Maker:
    return lambda seed, n_subjects: make(seed, n_subjects).as_classes()


def null_trial(make: Maker, seed: int, folder: Path, evaluation: str = "") -> Outcome:
    results = run_cohort(make(seed, N_SUBJECTS), folder, seed, evaluation)
    figures = results.within_sites or {name: results.accuracy(name) for name in results.scores}
    found, without = figures[results.predictor].value, figures.get("confounds", figures["mean"]).value
    return {
        "verdicts that claim prediction": results.verdict.supported,
        "runs with a core pathway": bool(results.core_pathways),
        results.measure: found,
        f"{results.measure} added by the scans": found - without,
    }


def permutation_trial(make: Maker, seed: int, folder: Path, evaluation: str = "folds = 2") -> Outcome:
    results = run_cohort(
        make(seed, N_SUBJECTS), folder, seed, f"{evaluation}\npermutations = {N_PERMUTATIONS}"
    )
    assert results.permutation is not None
    return {"p ≤ 0.05": results.permutation.p_value <= 0.05, "p": results.permutation.p_value}


def signal_trial(make: Maker, n_subjects: int, seed: int, folder: Path) -> Outcome:
    """Compare what the study says of its model with how that model does on many new people."""
    people = make(seed, n_subjects + N_NEW_PEOPLE)
    results, new = run_cohort(people[:n_subjects], folder, seed), people[n_subjects:]
    model, measure = load_model(results.folder), results.measure
    y = (new.table["score"] == "ill" if results.classes else new.table["score"]).to_numpy(np.float64)
    predicted, reported = model.predict(new.X), results.accuracy(results.predictor)
    true = (roc_auc_score if results.classes else r2_score)(y, predicted)
    outcome = {
        "verdicts that claim prediction": results.verdict.supported,
        measure: reported.value,
        f"{measure} in new people": true,
        f"{measure} intervals that hold it": bool(reported.lower <= true <= reported.upper),
        f"{measure} intervals wholly above it": bool(reported.lower > true),
        **_first_effect(results, model.contributions(new.X, model="core"), y),
    }
    if results.classes:
        observed, expected = calibration_curve(y, predicted, n_bins=5, strategy="quantile")
        return outcome | {"gap between probability and frequency": float(np.abs(observed - expected).mean())}
    lower, upper = model.predict_interval(new.X)
    return outcome | {
        "share of new people inside their interval": float(np.mean((lower <= y) & (y <= upper)))
    }


def _first_effect(results: Results, contributions: np.ndarray, y: np.ndarray) -> Outcome:
    """The first core pathway's effect as the study gives it, against its effect in new people."""
    first = results.core_pathways[0] if results.core_pathways else None
    if first is None or first.effect is None or not first.held_out:
        return {}
    true = np.polyfit(first.pathway.sign * contributions[:, 0] / first.contributions.std(), y, 1)[0]
    return {
        "held-out effect ÷ effect in new people": float(first.effect.value / true),
        "effect intervals that hold it": bool(first.effect.lower <= true <= first.effect.upper),
    }


def site_trial(seed: int, folder: Path) -> Outcome:
    cohort = at_sites(seed, 3 * N_SUBJECTS, r2=0.5)
    site, plain = (
        run_cohort(cohort, folder, seed, site=line) for line in ('site = "centre"', 'confounds = "centre"')
    )
    return {
        "verdicts that claim prediction": site.verdict.supported,
        "R² above that with the site as a plain confound": site.accuracy("ensemble").value
        - plain.accuracy("ensemble").value,
    }


@dataclass(frozen=True)
class Scenario:
    trial: Callable[[int, Path], Outcome]
    n_trials: int


_NULLS: dict[str, Maker] = {
    "noise": noise,
    "confound": confounded,
    "repeated": repeated,
    "site": at_sites,
    "classes-noise": as_classes(noise),
    "classes-confound": as_classes(confounded),
    "classes-site": as_classes(at_sites),
}
SCENARIOS = {
    **{name: Scenario(partial(null_trial, make), 100) for name, make in _NULLS.items()},
    "site-left-out": Scenario(partial(null_trial, at_sites, evaluation=LEAVING_OUT), 100),
    "repeated-without-groups": Scenario(partial(null_trial, ungrouped), 5),
    **{f"permuted-{name}": Scenario(partial(permutation_trial, make), 100) for name, make in _NULLS.items()},
    "permuted-site-left-out": Scenario(partial(permutation_trial, at_sites, evaluation=LEAVING_OUT), 100),
    "signal": Scenario(partial(signal_trial, planted, N_SUBJECTS), 100),
    "signal-large": Scenario(partial(signal_trial, planted, 4 * N_SUBJECTS), 40),
    "classes-signal": Scenario(partial(signal_trial, as_classes(planted), 2 * N_SUBJECTS), 100),
    "site-signal": Scenario(site_trial, 20),
}


def run_scenario(name: str, n_trials: int, log: TrialLog) -> pd.DataFrame:
    """One row a trial. Trials that the log holds are not run again."""

    def trial(seed: int) -> Outcome:
        with tempfile.TemporaryDirectory() as folder:
            return SCENARIOS[name].trial(seed, Path(folder))

    seeds = range(n_trials)
    return pd.DataFrame([log.run({"scenario": name, "seed": seed}, partial(trial, seed)) for seed in seeds])


def summarise(trials: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for measure, column in trials.items():
        values = column.dropna().infer_objects()  # a trial without a core pathway has no effect
        if values.dtype == bool:
            low, high = binomtest(int(values.sum()), len(values)).proportion_ci()
            yield str(measure), f"{values.sum()} of {len(values)} (95% interval {low:.0%} to {high:.0%})"
        else:
            yield str(measure), f"mean {values.mean():.3f}, from {values.min():.3f} to {values.max():.3f}"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description="Simulations that test the p-values, verdicts and intervals."
    )
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--trials", type=int, help="trials of each scenario, instead of its own number")
    parser.add_argument(
        "--out", type=Path, default=OUTPUT_ROOT / "calibration", help="folder of finished trials"
    )
    options = parser.parse_args(arguments)
    try:
        log = TrialLog(options.out / "trials.jsonl")
        rows = []
        for name in options.scenarios:
            print(f"Running {name}", file=sys.stderr)
            trials = run_scenario(name, options.trials or SCENARIOS[name].n_trials, log)
            rows += [(f"`{name}`", len(trials), *summary) for summary in summarise(trials)]
        print(markdown_table("Calibration results", ["Scenario", "Trials", "Measure", "Result"], rows))
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
