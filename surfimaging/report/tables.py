"""The tab-separated files of a results folder."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:  # `predict` writes a table too, and must start quickly
    from surfimaging.results import Results

_FORMULA = re.compile(r"""[\s"]*[=+\-@]""")


def write_tsv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table in which no text can become a spreadsheet formula or break its row."""
    safe = frame.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool"]):
        safe[column] = safe[column].map(_as_text)
    safe.to_csv(path, sep="\t", index=False, na_rep="n/a", float_format="%.10g", lineterminator="\n")


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    text = re.sub(r"[\t\r\n]", " ", cell)
    return "'" + text if _FORMULA.match(text) else text


def write_tables(results: "Results", folder: Path) -> None:
    write_tsv(results.predictions, folder / "predictions.tsv")
    if results.by_site is not None:
        write_tsv(results.by_site, folder / "sites.tsv")
    for prefix, pathways, regions, edges in (
        ("", results.pathways, results.regions, results.edges),
        ("core_", results.core_pathways, results.core_regions, results.core_edges),
    ):
        contributions = {f"{prefix}pathway_{each.number}": each.contributions for each in pathways}
        write_tsv(
            results.predictions[["participant_id"]].assign(**contributions),
            folder / f"{prefix}contributions.tsv",
        )
        if regions is not None:
            write_tsv(regions.assign(supported=results.verdict.supported), folder / f"{prefix}regions.tsv")
        if edges is not None:
            edges = edges if prefix else _with_pattern(results, edges)
            write_tsv(edges.assign(supported=results.verdict.supported), folder / f"{prefix}edges.tsv")


def _with_pattern(results: "Results", edges: pd.DataFrame) -> pd.DataFrame:
    index = [edges[end].to_numpy(dtype=int) - 1 for end in ("row_a", "row_b")]
    if views := getattr(results.space, "views", ()):
        index.append(edges["view"].map(views.index).to_numpy(dtype=int))
    return edges.assign(pattern=results.pattern[tuple(index)])
