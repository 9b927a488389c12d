"""The report as one HTML file that needs nothing else."""

import base64
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from surfimaging.atlas.pathways import named_regions
from surfimaging.atlas.space import VolumeSpace
from surfimaging.report import wording
from surfimaging.report.gallery import leading_pathways
from surfimaging.report.methods import methods_paragraphs, references
from surfimaging.report.pathway_parts import rows_of, weights_of
from surfimaging.report.viewer import viewer_data
from surfimaging.results import PathwayResult, Results

STABLE = 0.5  # share of half-sample models


@dataclass(frozen=True, eq=False)
class Card:
    """What the page says of one pathway."""

    pathway: PathwayResult
    name: str
    direction: str
    sentence: str
    extent: str
    regions: pd.DataFrame
    outside_share: float
    edges: pd.DataFrame | None


def render_page(results: Results, pictures: dict[str, Path]) -> str:
    """`pictures` are the PNG files by figure name."""
    return prepare_page(results)(pictures)


def prepare_page(results: Results) -> Callable[[dict[str, Path]], str]:
    """All that can be done while the pictures are still being drawn."""
    paragraphs = methods_paragraphs(results)
    half_width = np.median(results.predictions["upper"] - results.predictions["lower"]) / 2
    render = partial(
        _template().render,
        results=results,
        volumes=isinstance(results.space, VolumeSpace),
        models={name: wording.model_label(results, name) for name in wording.model_order(results)},
        cards=[_card(results, pathway) for pathway in results.pathways],
        stable=[pathway.number for pathway in results.pathways if pathway.stability >= STABLE],
        n_leading=len(leading_pathways(results)),
        half_width=half_width if np.isfinite(half_width) else None,
        error_places=max(0, 2 - int(np.floor(np.log10(results.scores["mean"].rmse.value)))),
        exclusions=_ids_by_reason(results),
        viewer=viewer_data(results) if results.pathways else None,
        methods=paragraphs,
        references=references(paragraphs),
    )
    return lambda pictures: render(
        pictures={name: base64.b64encode(path.read_bytes()).decode() for name, path in pictures.items()}
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    filters: list[Any] = [
        wording.decimal,
        wording.significant,
        wording.percent,
        wording.p_value,
        wording.counted,
    ]
    environment.filters |= {function.__name__: function for function in filters}
    return environment.get_template("page.html")


def _card(results: Results, pathway: PathwayResult) -> Card:
    weights = weights_of(results, pathway.number)
    share = wording.positive_share(weights)
    edges = None if results.edges is None else rows_of(results.edges, pathway.number)
    if isinstance(results.space, VolumeSpace):
        extent = f"{wording.significant(_core_size(weights) * results.space.voxel_size.prod() / 1000)} ml"
    else:
        extent = wording.counted(int(np.atleast_3d(weights).any(axis=2).sum()) // 2, "edge")
    regions, outside_share = named_regions(rows_of(results.regions, pathway.number), results.space)
    return Card(
        pathway=pathway,
        name=wording.pathway_name(results, pathway.number),
        direction=wording.direction_word(share),
        sentence=wording.direction_sentence(results, share),
        extent=extent,
        regions=regions,
        outside_share=outside_share,
        edges=edges,
    )


def _core_size(weights: np.ndarray) -> int:
    """The fewest voxels that hold 90% of the absolute weight; smoothing leaves a wide, faint rim."""
    cumulative = np.cumsum(-np.sort(-np.abs(weights[weights != 0])))
    return int(np.searchsorted(cumulative, 0.9 * cumulative[-1])) + 1 if cumulative.size else 0


def _ids_by_reason(results: Results) -> dict[str, list[str]]:
    reasons: dict[str, list[str]] = {}
    for exclusion in results.excluded:
        reasons.setdefault(exclusion.reason, []).append(exclusion.id)
    return reasons
