"""How the prediction intervals hold in new people, and what ComBat gains or costs.

python -m pipelines.benchmark_new_people intervals
python -m pipelines.benchmark_new_people sites
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

from pipelines.benchmark_support import cohort_file, markdown_table
from pipelines.resume import OUTPUT_ROOT, Record, TrialLog
from surfimaging import load_cohort
from surfimaging.estimators.fitter import fit_models
from surfimaging.estimators.settings import FitSettings
from surfimaging.learned.intervals import LEVEL, coverage_by_quarter, interval_bounds, learn_margins
from surfimaging.learned.sites import choose_combat, learn_combat
from surfimaging.simulate import correlated_connectomes
from surfimaging.study.setup import problem_of
from surfimaging.tensor import Scans

MOCA_TRIALS = {40: 10, 100: 10, 400: 10}  # by the number of training people
NEW_PEOPLE = 2000
N_SITES = 6
# The standard deviation of the logarithm of a site's gain: for each feature, and for all of them together.
SITE_GAINS = {"shift": (0.0, 0.0), "shift and gain": (0.3, 0.5)}
SITE_SEEDS = 3


def folds(people: np.ndarray, count: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for train, test in KFold(count, shuffle=True, random_state=seed).split(people):
        yield people[train], people[test]


def ensemble(
    scans: Scans, y: np.ndarray, settings: FitSettings, train: np.ndarray, coded: np.ndarray | None = None
) -> np.ndarray:
    """Everyone's prediction by the ensemble fitted to `train`."""
    model = fit_models(scans, y, train, settings=settings, nuisance=coded, models=["ensemble"])["ensemble"]
    return model.predict(scans, np.arange(len(y)), coded)


@cache
def real_cohort(name: str) -> tuple[Scans, np.ndarray, FitSettings]:
    problem = problem_of(load_cohort(cohort_file(f"{name}/study.toml")))
    return problem.scans, problem.people.y, problem.settings


def intervals_of_new(
    scans: Scans, y: np.ndarray, settings: FitSettings, train: np.ndarray, new: np.ndarray, top: float
) -> dict[str, np.ndarray]:
    """By method, the new people's scores, predictions and bounds, as a study of `train` would give them."""
    held_out = np.empty(len(y))
    for inner, test in folds(train, 5, 0):
        held_out[test] = ensemble(scans, y, settings, inner)[test].clip(0, top)
    predicted = ensemble(scans, y, settings, train)[new].clip(0, top)
    width = np.sort(np.abs(y - held_out)[train])[int(np.ceil(LEVEL * (len(train) + 1))) - 1]
    bounds = {
        "one width": np.clip([predicted - width, predicted + width], 0, top),
        "following": interval_bounds(learn_margins(y[train], held_out[train]), predicted, (0, top)),
    }
    return {method: np.array([y[new], predicted, *ends]) for method, ends in bounds.items()}


def coverage(by_method: dict[str, np.ndarray]) -> Record:
    return {
        method: [*(quarter.coverage for quarter in coverage_by_quarter(*rows)), np.mean(rows[3] - rows[2])]
        for method, rows in by_method.items()
    }


def moca_trial(n: int, seed: int) -> Record:
    """Planted blocks explain half of a latent score, which a ceiling at 30 then squeezes."""
    simulation = correlated_connectomes(n + NEW_PEOPLE, 16, 0.5, seed)
    latent = (simulation.y - simulation.y.mean()) / simulation.y.std()
    y, everyone = np.clip(np.round(31 - np.exp(1.2 - 0.75 * latent)), 0, 30), np.arange(len(latent))
    return coverage(intervals_of_new(simulation.X, y, FitSettings(), everyone[:n], everyone[n:], 30))


def soop_trial() -> Record:
    """Each third of the cohort is new to a study of the rest."""
    scans, y, settings = real_cohort("soop")
    thirds = [intervals_of_new(scans, y, settings, *split, 42) for split in folds(np.arange(len(y)), 3, 0)]
    return coverage({method: np.hstack([third[method] for third in thirds]) for method in thirds[0]})


def with_site_effects(scans: np.ndarray, effect: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(seed)
    sites, mean = random.integers(N_SITES, size=len(scans)), scans.mean(axis=0)
    shifts, gains = random.normal(size=(2, N_SITES, *mean.shape))
    if mean.ndim == 2:
        shifts, gains = ((each + each.swapaxes(1, 2)) / np.sqrt(2) for each in (shifts, gains))
    own, common = SITE_GAINS[effect]
    gains = np.exp(own * gains + common * random.normal(size=(N_SITES, *[1] * mean.ndim)))
    moved = mean + 0.5 * shifts[sites] * scans.std(axis=0) + gains[sites] * (scans - mean)
    return moved.astype(np.float32), sites


def site_trial(cohort: str, effect: str, seed: int) -> Record:
    scans, y, settings = real_cohort(cohort)
    if effect == "real":
        sites = pd.factorize(pd.read_csv(cohort_file(f"{cohort}/participants.tsv"), sep="\t")["site"])[0]
        settings = replace(settings, functional=(True,))
    else:
        scans, sites = with_site_effects(np.asarray(scans), effect, seed)
    coded, predicted, used = np.eye(sites.max() + 1)[sites][:, :-1], np.empty((3, len(y))), 0
    for train, test in folds(np.arange(len(y)), 5, seed):
        whole, chosen = learn_combat(scans, sites, train, coded), choose_combat(scans, y, sites, train, coded)
        assert whole is not None
        strengths, used = (0.0, 1.0, chosen.strength if chosen else 0.0), used + bool(chosen)
        fitted = {
            strength: ensemble(
                replace(whole, strength=strength).apply(scans, sites, coded), y, settings, train, coded
            )
            for strength in set(strengths)
        }
        predicted[:, test] = [fitted[strength][test] for strength in strengths]
    return {"r2": 1 - np.mean((predicted - y) ** 2, axis=1) / y.var(), "used": used / 5}


def interval_rows(log: TrialLog) -> Iterator[list[str]]:
    trials = {
        f"Simulated MoCA, {n} people": [
            log.run({"n": n, "seed": seed}, partial(moca_trial, n, seed)) for seed in range(count)
        ]
        for n, count in MOCA_TRIALS.items()
    }
    trials["SOOP"] = [log.run({"cohort": "soop"}, soop_trial)]
    for name, results in trials.items():
        for method in results[0]:
            table = np.array([result[method] for result in results])
            *quarters, width = table.mean(axis=0)
            passed = f"{np.sum(table[:, :4].min(axis=1) >= 0.85)} of {len(table)}"
            yield [name, method, *(f"{share:.1%}" for share in quarters), f"{width:.1f}", passed]


def site_rows(log: TrialLog) -> Iterator[list[str]]:
    cases = [(cohort, effect) for cohort in ("hcp200", "nki196", "pet192") for effect in SITE_GAINS]
    for cohort, effect in [*cases, ("abide871", "real")]:
        seeds = range(1 if effect == "real" else SITE_SEEDS)
        settings = [{"cohort": cohort, "effect": effect, "seed": seed} for seed in seeds]
        results = [
            log.run(each, partial(site_trial, cohort, effect, seed)) for seed, each in enumerate(settings)
        ]
        r2, used = (np.mean([result[key] for result in results], axis=0) for key in ("r2", "used"))
        yield [cohort, effect, *(f"{value:.3f}" for value in r2), f"{used:.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["intervals", "sites"])
    parser.add_argument(
        "--out", type=Path, default=OUTPUT_ROOT / "new-people", help="folder of finished trials"
    )
    options = parser.parse_args()
    log = TrialLog(options.out / f"{options.part}.jsonl")
    if options.part == "intervals":
        header = [
            "Score",
            "Interval",
            "Lowest quarter",
            "Second",
            "Third",
            "Highest",
            "Mean width",
            "All at 85%",
        ]
        print(markdown_table("Coverage in new people", header, interval_rows(log)))
    else:
        header = ["Cohort", "Site effect", "Confound only", "Always ComBat", "As chosen", "Folds with ComBat"]
        print(markdown_table("The ensemble's R² out of fold", header, site_rows(log)))


if __name__ == "__main__":
    main()
