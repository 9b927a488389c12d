"""The benchmark's trials as Markdown tables."""

import numpy as np
import pandas as pd

from pipelines.benchmark_support import markdown_table
from pipelines.finding.trials import NEAR_MM, SECTIONS
from pipelines.resume import Record

MOST_FALSE = 0.05


def tables(rows: list[Record]) -> list[str]:
    writers = {"blocks": _blocks, "nulls": _nulls, "sites": _sites, "halves": _halves}
    by_section = {name: [row for row in rows if row["section"] == name] for name in writers}
    return [writers[name](pd.DataFrame(trials)) for name, trials in by_section.items() if trials]


def best_setting(counts: np.ndarray) -> tuple[float, float]:
    """True regions a trial and the false share, from (trials, settings, true and false).

    A peer gets, in hindsight, the setting that finds most at the error rate, or else its most careful one.
    """
    true, false = counts.mean(axis=0).T
    shares = false / np.maximum(true + false, 1e-9)
    allowed = shares <= MOST_FALSE
    best = np.where(allowed, true, -1).argmax() if allowed.any() else shares.argmin()
    return float(true[best]), float(shares[best])


def _blocks(trials: pd.DataFrame) -> str:
    methods = [method for method in SECTIONS["blocks"].methods if method in set(trials["method"])]
    rows = []
    for case, of_case in trials.groupby("case", sort=False):
        counts = [np.array(of_case[of_case["method"] == method]["counts"].tolist()) for method in methods]
        cells = ["{:.1f} ({:.0%})".format(*best_setting(each)) if each.size else "" for each in counts]
        rows.append([case, of_case["planted"].iloc[0], *cells])
    return markdown_table("True regions named (share of false ones)", ["Case", "Planted", *methods], rows)


def _nulls(trials: pd.DataFrame) -> str:
    rows = [
        [case, len(each), each["any"].sum(), each["focal"].sum()]
        for case, each in trials.groupby("case", sort=False)
    ]
    return markdown_table("Without a place", ["Case", "Trials", "Any pathway", "A focal one"], rows)


def _sites(trials: pd.DataFrame) -> str:
    rows = []
    for (case, method), each in trials.groupby(["case", "method"], sort=False):
        found, counts = each.dropna(subset="peak"), each["pathways"].dropna()
        rows.append(
            [
                case,
                method,
                f"{len(found)} of {len(each)}",
                f"{counts.min():.0f} to {counts.max():.0f}" if len(counts) else "",
                f"{found['peak'].median():.1f} ({found['peak'].max():.1f})",
                f"{found['near'].median():.0%} ({found['near'].min():.0%})",
            ]
        )
    header = ["Case", "Method", "Found", "Pathways", "Peak's error, mm", f"Weight within {NEAR_MM:.0f} mm"]
    return markdown_table("A lesion site: median (worst)", header, rows)


def _halves(trials: pd.DataFrame) -> str:
    rows = [
        [
            case,
            f"{(each['pathways'] > 0).sum()} of {len(each)}",
            each["pathways"].sum(),
            each["held"].sum(),
            f"{each['covered'].max():.1%}",
            f"{each['agreeing'].sum() / each['named'].sum():.2f}" if each["named"].sum() else "",
        ]
        for case, each in [*trials.groupby("case", sort=False), ("All", trials)]
    ]
    header = ["Study", "Halves with a pathway", "Pathways", "Held", "Most covered", "Dice of two seeds"]
    return markdown_table("Real scores, fitted to one half", header, rows)
