"""The report as one HTML file that needs nothing else."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from surfimaging.atlas.pathways import named_regions
from surfimaging.atlas.space import VolumeSpace
from surfimaging.errors import Exclusion
from surfimaging.report import core_wording, wording
from surfimaging.report.accounts import accounts
from surfimaging.report.gallery import leading_pathways
from surfimaging.report.grids import unsearched_places
from surfimaging.report.methods import methods_paragraphs, references
from surfimaging.report.pathway_parts import count_edges, rows_of, weights_of
from surfimaging.report.viewer import viewer_data
from surfimaging.results import PathwayResult, Results

STABLE = 0.5  # share of half-sample models
MOST_SITES = 40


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
    table, space = results.predictions, results.space
    half_width = np.nan if results.classes else np.median(table["upper"] - table["lower"]) / 2
    in_mni = isinstance(space, VolumeSpace) and space.in_mni
    render = partial(
        template("page.html").render,
        results=results,
        volumes=isinstance(results.space, VolumeSpace),
        models={name: wording.model_label(results, name) for name in wording.model_order(results)},
        cards=[_card(results, pathway) for pathway in results.pathways],
        stable=[pathway.number for pathway in results.pathways if pathway.stability >= STABLE],
        n_leading=len(leading_pathways(results)),
        half_width=half_width if np.isfinite(half_width) else None,
        error_places=max(0, 2 - int(np.floor(np.log10(results.scores["mean"].rmse.value)))),
        exclusions=ids_by_reason(results.excluded),
        viewer=viewer_data(results),
        tiles=_tiles(results),
        known=wording.adjustments(results, short=True),
        positive=core_wording.positive_class(results) if results.classes else None,
        predictor_phrase=wording.model_phrase(results.predictor),
        outside_words=wording.outside_words(results),
        most_sites=MOST_SITES,
        accounts=accounts(results),
        core={
            "headline": core_wording.headline(results),
            "caution": core_wording.caution(results),
            "share": core_wording.share_sentence(results),
            "background": core_wording.background_sentence(results),
            "replication": core_wording.replication_sentence(results),
            "known": core_wording.allowed_for(results),
        },
        unsearched=unsearched_places(results) if results.settings.lesions and in_mni else None,
        methods=paragraphs,
        references=references(paragraphs),
    )
    return lambda pictures: render(
        pictures={name: base64.b64encode(path.read_bytes()).decode() for name, path in pictures.items()}
    )


def template(name: str) -> jinja2.Template:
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
        wording.listed,
        wording.interval,
    ]
    environment.filters |= {function.__name__: function for function in filters}
    return environment.get_template(name)


def _tiles(results: Results) -> list[tuple[str, str]]:
    """Figures with their labels. With confounds or sites, each label says whose the figure is."""
    measure = results.measure + " within sites" * bool(results.within_sites)
    whole = round(wording.ranked_accuracy(results, results.predictor).value, 2)
    tiles = [(wording.decimal(whole), f"out-of-fold {measure}")]
    if results.settings.confounds and "confounds" in results.scores:
        alone = round(wording.ranked_accuracy(results, "confounds").value, 2)
        chance = wording.chance_level(results)  # the scans get no credit for how badly the confounds do
        tiles = [
            (wording.decimal(whole), f"{measure}, scans with confounds"),
            (wording.decimal(alone), "of the confounds alone"),
            (wording.decimal(whole - max(alone, chance)), "added by the scans"),
        ]
    if results.classes:
        score = results.class_scores[results.predictor]
        tiles += [
            (wording.percent(getattr(score, name).value), name) for name in ("sensitivity", "specificity")
        ]
    else:
        tiles.append(
            (wording.significant(results.scores[results.predictor].mae.value), "mean absolute error")
        )
    n_scans, count = len(results.predictions), len(results.core_pathways)
    people = "people" if results.n_people in (0, n_scans) else f"people, {n_scans:,} scans"
    left_out = f", {len(results.excluded):,} left out" if results.excluded else ""
    doubt = "unsupported " if count and not results.verdict.supported else ""
    return [
        *tiles,
        (f"{results.n_people or n_scans:,}", people + left_out),
        (str(count), f"{doubt}core pathway{'s' * (count != 1)}"),
    ]


def _card(results: Results, pathway: PathwayResult) -> Card:
    weights = weights_of(results, pathway.number)
    share = wording.positive_share(weights)
    edges = None if results.edges is None else rows_of(results.edges, pathway.number)
    if isinstance(results.space, VolumeSpace):
        extent = f"{wording.significant(_core_size(weights) * results.space.voxel_size.prod() / 1000)} ml"
    else:
        extent = wording.counted(count_edges(weights), "edge")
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


def ids_by_reason(excluded: Sequence[Exclusion]) -> dict[str, list[str]]:
    reasons: dict[str, list[str]] = {}
    for exclusion in excluded:
        reasons.setdefault(exclusion.reason, []).append(exclusion.id)
    return reasons
