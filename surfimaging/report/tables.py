"""The tab-separated files of a results folder."""

import re
from pathlib import Path

import pandas as pd

from surfimaging.atlas.space import ConnectomeSpace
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


def write_tables(results: Results, folder: Path) -> None:
    supported = results.verdict.supported
    write_tsv(results.predictions, folder / "predictions.tsv")
    write_tsv(results.regions.assign(supported=supported), folder / "regions.tsv")
    contributions = {f"pathway_{pathway.number}": pathway.contributions for pathway in results.pathways}
    write_tsv(results.predictions[["participant_id"]].assign(**contributions), folder / "contributions.tsv")
    if isinstance(results.space, ConnectomeSpace) and results.edges is not None:
        edges = results.edges
        index = [edges[end].to_numpy(dtype=int) - 1 for end in ("row_a", "row_b")]
        if results.space.views:
            index.append(edges["view"].map(results.space.views.index).to_numpy(dtype=int))
        write_tsv(
            edges.assign(pattern=results.pattern[tuple(index)], supported=supported), folder / "edges.tsv"
        )
