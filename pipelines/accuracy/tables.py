"""The accuracy benchmark's finished trials as Markdown tables."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score

from pipelines.accuracy.methods import CONNECTOMES, DIAGNOSES, METHODS, SCORED, VOLUMES
from pipelines.accuracy.trials import N_FOLDS
from pipelines.benchmark_support import markdown_table
from pipelines.resume import Record

Cell = Callable[[pd.DataFrame], str]  # from one method's trials


def tables(rows: list[Record]) -> Iterator[str]:
    if not rows:
        return
    trials = current(pd.DataFrame(rows))
    each_task: dict[str, Cell] = {task: partial(_r2, tasks=(task,)) for task in SCORED}
    layouts: list[tuple[str, tuple[str, ...], dict[str, Cell]]] = [
        (
            "Connectomes",
            CONNECTOMES,
            {task: each_task[task] for task in CONNECTOMES}
            | {"Mean R²": partial(_r2, tasks=CONNECTOMES)}
            | _MODEL_COLUMNS,
        ),
        *(
            (task, (task,), {"R²": each_task[task], "Range over repeats": _r2_range} | _MODEL_COLUMNS)
            for task in VOLUMES
        ),
        (
            "Two classes",
            DIAGNOSES,
            {f"{task} AUC": partial(_class_score, tasks=(task,), score=roc_auc_score) for task in DIAGNOSES}
            | {"Mean AUC": partial(_class_score, tasks=DIAGNOSES, score=roc_auc_score)}
            | {f"{task} log loss (prevalence alone)": partial(_log_losses, task=task) for task in DIAGNOSES},
        ),
        (
            "Planted blocks (simulated)",
            ("planted",),
            {
                "Average precision": _summary("average_precision", "{:.3f}"),
                "Lowest": _summary("average_precision", "{:.3f}", "min"),
                "Cohorts": _summary("average_precision", "{}", "count"),
            },
        ),
        (
            "lesymap",
            ("lesymap",),
            {
                "Peak to parcel 101": _summary("peak_distance", "{:.1f} mm"),
                "Weight inside it": _summary("weight_inside", "{:.0%}"),
            },
        ),
        (
            "Pure noise (simulated)",
            ("noise",),
            {"Mean R²": partial(_r2, tasks=("noise",)), "Fits with no weight": _empty_fits},
        ),
    ]
    for title, tasks, columns in layouts:
        by_method = dict(list(trials[trials.task.isin(tasks)].groupby("method")))
        lines = [
            [method.label, *(cell(by_method[name]) for cell in columns.values())]
            for name, method in METHODS.items()
            if name in by_method
        ]
        if lines:
            yield markdown_table(title, ["Method", *columns], lines)


def current(trials: pd.DataFrame) -> pd.DataFrame:
    """Leave out the trials on data that has changed since."""
    return trials[trials.data == trials.groupby(["task", "repeat"]).data.transform("last")]


def pooled_r2(trials: pd.DataFrame) -> pd.Series:
    """One method's R² for each task and repeat that has all its folds."""
    repeats = trials.groupby(["task", "repeat"])
    r2 = 1 - repeats.residual_squares.sum() / repeats.total_squares.sum()
    return r2[repeats.size() == N_FOLDS]


def _r2(trials: pd.DataFrame, tasks: tuple[str, ...]) -> str:
    mean = pooled_r2(trials).groupby("task").mean().reindex(tasks).mean(skipna=False)
    return "–" if pd.isna(mean) else f"{mean:.3f}"


def _class_score(
    trials: pd.DataFrame, tasks: tuple[str, ...], score: Callable[..., float], column: str = "probability"
) -> str:
    """Of each repeat's pooled predictions, averaged over the repeats and then the tasks."""
    by_task: dict[str, list[float]] = {task: [] for task in tasks}
    for (task, _), folds in trials[trials.task.isin(tasks)].groupby(["task", "repeat"]):
        if len(folds) == N_FOLDS:
            chances = [
                np.broadcast_to(each, len(truth))
                for each, truth in zip(folds[column], folds.truth, strict=True)
            ]
            by_task[str(task)].append(score(np.concatenate(folds.truth.tolist()), np.concatenate(chances)))
    return f"{np.mean([np.mean(each) for each in by_task.values()]):.3f}" if all(by_task.values()) else "–"


def _log_losses(trials: pd.DataFrame, task: str) -> str:
    own, alone = (_class_score(trials, (task,), log_loss, column) for column in ("probability", "prevalence"))
    return f"{own} ({alone})"


def _r2_range(trials: pd.DataFrame) -> str:
    r2 = pooled_r2(trials)
    return "–" if r2.empty else f"{r2.min():.3f} to {r2.max():.3f}"


def _empty_fits(trials: pd.DataFrame) -> str:
    return f"{(trials.density == 0).sum()} of {len(trials)}"


def _summary(column: str, form: str, statistic: str = "mean") -> Cell:
    def cell(trials: pd.DataFrame) -> str:
        measured = column in trials and trials[column].notna().any()
        return form.format(trials[column].agg(statistic)) if measured else "–"

    return cell


_MODEL_COLUMNS = {
    "Non-zero": _summary("density", "{:.1%}"),
    "Pathways": _summary("pathways", "{:.1f}"),
    "Seconds a fit": _summary("seconds", "{:.1f}"),
    "Fits": _summary("seconds", "{}", "count"),
}
