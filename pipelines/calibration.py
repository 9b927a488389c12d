"""Do the p-values, verdicts and intervals of a study mean what they say?

Each trial writes a simulated cohort whose truth is known, and runs it through `run_study`.

    python -m pipelines.calibration [--scenarios NAME ...] [--trials N]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest
from sklearn.metrics import r2_score

from pipelines.benchmark_support import cohort_file, markdown_table
from pipelines.resume import OUTPUT_ROOT, TrialLog
from surfimaging import InputError, load_model, run_study
from surfimaging.results import Results
from surfimaging.simulate import correlated_connectomes

N_REGIONS = 16
N_SUBJECTS = 100
N_NEW_PEOPLE = 2000
# Few enough for many trials. A valid test then gives its smallest p-value, 0.05, one time in twenty.
PERMUTING = "folds = 2\npermutations = 19"
SOOP_PARTS = 3

Outcome = dict[str, float | bool]


@dataclass(frozen=True)
class Cohort:
    """Scans, and a table with `score` and perhaps `age` (a confound) or `family` (the groups)."""

    X: np.ndarray
    table: pd.DataFrame


def noise(seed: int, n_subjects: int = N_SUBJECTS) -> Cohort:
    simulation = correlated_connectomes(n_subjects, N_REGIONS, 0, seed)
    return Cohort(simulation.X, pd.DataFrame({"score": simulation.y}))


def confounded(seed: int, n_subjects: int = N_SUBJECTS) -> Cohort:
    """Age shows in the scans and explains half of the score, which depends on nothing else."""
    plain = noise(seed, n_subjects + 1)
    age = np.random.default_rng([seed, 1]).standard_normal(n_subjects)
    X = plain.X[1:] + (0.7 * age[:, None, None] * plain.X[0]).astype(np.float32)
    return Cohort(X, pd.DataFrame({"score": plain.table["score"].to_numpy()[1:] + age, "age": 60 + 10 * age}))


def repeated(seed: int, n_subjects: int = N_SUBJECTS) -> Cohort:
    """One to four similar scans of each person, whose similar scores are noise."""
    sizes = np.random.default_rng([seed, 2]).integers(1, 5, n_subjects)
    person = np.repeat(np.arange(n_subjects), sizes)[:n_subjects]
    both = noise(seed, 2 * n_subjects)
    X, y = (
        values[n_subjects + person] + 0.3 * values[:n_subjects] for values in (both.X, both.table.to_numpy())
    )
    return Cohort(X, pd.DataFrame({"score": y[:, 0], "family": person}))


def run_cohort(cohort: Cohort, folder: Path, seed: int, evaluation: str = "") -> Results:
    np.save(folder / "scans.npy", cohort.X)
    cohort.table.to_csv(folder / "table.csv", index_label="participant_id")
    roles = {"age": 'confounds = ["age"]\n', "family": 'groups = "family"\n'}
    (folder / "study.toml").write_text(
        '[participants]\ntable = "table.csv"\ntarget = "score"\n'
        + "".join(line for column, line in roles.items() if column in cohort.table)
        + '[connectomes]\nstack = "scans.npy"\natlas = "none"\n'
        + f"[evaluation]\nseed = {seed}\nhalf_samples = 2\n{evaluation}\n"
    )
    return run_study(folder / "study.toml", folder / "results", report=False, n_jobs=1)


def null_trial(make: Callable[[int], Cohort], seed: int, folder: Path) -> Outcome:
    results = run_cohort(make(seed), folder, seed)
    r2 = {name: score.r2.value for name, score in results.scores.items()}
    return {
        "verdicts that claim prediction": results.verdict.supported,
        "R²": r2[results.predictor],
        "R² added by the scans": r2[results.predictor] - r2.get("confounds", r2["mean"]),
    }


def permutation_trial(make: Callable[[int, int], Cohort], seed: int, folder: Path) -> Outcome:
    results = run_cohort(make(seed, N_SUBJECTS // 2), folder, seed, PERMUTING)
    assert results.permutation is not None
    return {"p ≤ 0.05": results.permutation.p_value <= 0.05, "p": results.permutation.p_value}


def ungrouped(seed: int) -> Cohort:
    """The mistake that groups prevent: repeated scans passed off as different people."""
    cohort = repeated(seed)
    return Cohort(cohort.X, cohort.table.drop(columns="family"))


def signal_trial(n_subjects: int, seed: int, folder: Path) -> Outcome:
    """Compare what the study says of its model with how that model does on many new people."""
    people = correlated_connectomes(n_subjects + N_NEW_PEOPLE, N_REGIONS, 0.5, seed)
    studied = Cohort(people.X[:n_subjects], pd.DataFrame({"score": people.y[:n_subjects]}))
    results = run_cohort(studied, folder, seed)
    model, X, y = load_model(results.folder), people.X[n_subjects:], people.y[n_subjects:]
    reported, true_r2 = results.scores[results.predictor].r2, r2_score(y, model.predict(X))
    lower, upper = model.predict_interval(X)
    return {
        "verdicts that claim prediction": results.verdict.supported,
        "R²": reported.value,
        "R² in new people": true_r2,
        "R² intervals that hold it": bool(reported.lower <= true_r2 <= reported.upper),
        "R² intervals wholly above it": bool(reported.lower > true_r2),
        "share of new people inside their interval": float(np.mean((lower <= y) & (y <= upper))),
    }


def soop_trial(seed: int, folder: Path) -> Outcome:
    """Run on two thirds of SOOP, and `predict` the rest from their raw files."""
    source = cohort_file("soop")
    table = pd.read_csv(source / "participants.tsv", sep="\t")
    is_new = (
        np.random.default_rng(seed // SOOP_PARTS).permutation(len(table)) % SOOP_PARTS == seed % SOOP_PARTS
    )
    files = json.dumps(f"{source.as_posix()}/images/bwsr{{id}}_lesion.nii.gz")
    for name, rows in (("study", ~is_new), ("new", is_new)):
        table[rows].to_csv(folder / f"{name}.tsv", sep="\t", index=False)
        (folder / f"{name}.toml").write_text(
            f'[participants]\ntable = "{name}.tsv"\ntarget = "nihss"\nrange = [0, 42]\n'
            f'[volumes]\nfiles = {files}\nkind = "lesion"\nvoxel_size = 4\n[evaluation]\nhalf_samples = 2\n'
        )
    results = run_study(folder / "study.toml", folder / "results", report=False)
    command = ["surfimaging", "predict", "results/model.npz", "new.toml", "--out", "predicted.tsv"]
    subprocess.run([sys.executable, "-m", *command], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    new = pd.read_csv(folder / "predicted.tsv", sep="\t").merge(table).dropna(subset="nihss")
    inside = new["nihss"].between(new["lower"], new["upper"])
    worst = new["predicted"] > new["predicted"].quantile(0.75)
    return {
        "R²": results.scores[results.predictor].r2.value,
        "R² in new people": r2_score(new["nihss"], new["predicted"]),
        "share inside their interval, out of fold": results.coverage,
        "share of new people inside their interval": float(inside.mean()),
        "the same in the quarter predicted worst off": float(inside[worst].mean()),
    }


@dataclass(frozen=True)
class Scenario:
    trial: Callable[[int, Path], Outcome]
    n_trials: int


SCENARIOS = {
    "noise": Scenario(partial(null_trial, noise), 100),
    "confound": Scenario(partial(null_trial, confounded), 100),
    "repeated": Scenario(partial(null_trial, repeated), 100),
    "repeated-without-groups": Scenario(partial(null_trial, ungrouped), 10),
    "permuted-noise": Scenario(partial(permutation_trial, noise), 60),
    "permuted-confound": Scenario(partial(permutation_trial, confounded), 60),
    "permuted-repeated": Scenario(partial(permutation_trial, repeated), 60),
    "signal": Scenario(partial(signal_trial, N_SUBJECTS), 100),
    "signal-large": Scenario(partial(signal_trial, 4 * N_SUBJECTS), 40),
    "soop": Scenario(soop_trial, SOOP_PARTS),
}


def run_scenario(name: str, n_trials: int, log: TrialLog) -> pd.DataFrame:
    """One row a trial. Trials that the log holds are not run again."""

    def trial(seed: int) -> Outcome:
        with tempfile.TemporaryDirectory() as folder:
            return SCENARIOS[name].trial(seed, Path(folder))

    seeds = range(n_trials)
    return pd.DataFrame([log.run({"scenario": name, "seed": seed}, partial(trial, seed)) for seed in seeds])


def summarise(trials: pd.DataFrame) -> Iterator[tuple[str, str]]:
    for measure, values in trials.items():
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
