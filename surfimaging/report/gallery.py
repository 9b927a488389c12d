"""Which figures a report holds, and their files."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from surfimaging.atlas.regions import desikan_ids
from surfimaging.atlas.space import VolumeSpace
from surfimaging.report.figures import accuracy
from surfimaging.report.figures.connectogram import plot_connectogram
from surfimaging.report.figures.either import plot_factors, plot_glass_brain, plot_weights
from surfimaging.report.figures.regions import mni_positions, plot_surface
from surfimaging.report.figures.style import DPI, house_style
from surfimaging.report.figures.volumes import plot_slices
from surfimaging.results import PathwayResult, Results

MOST_CARDS = 4
LEAST_SHARE = 0.05  # of the variance, for a card after the first


@dataclass(frozen=True)
class Exhibit:
    kind: str
    draw: Callable[[], Figure]
    pathway: int | None = None

    @property
    def name(self) -> str:
        return self.kind if self.pathway is None else f"pathway_{self.pathway}_{self.kind}"


def leading_pathways(results: Results) -> tuple[PathwayResult, ...]:
    large = sum(pathway.variance_share >= LEAST_SHARE for pathway in results.pathways)
    return results.pathways[: min(max(large, 1), MOST_CARDS)]


def exhibits(results: Results) -> list[Exhibit]:
    overall = {"predictions": accuracy.plot_predictions, "scores": accuracy.plot_scores}
    if results.permutation is not None:
        overall["permutations"] = accuracy.plot_permutations
    if results.pathways:
        overall |= {"weights": plot_weights, "contributions": accuracy.plot_contributions}
    overall["tuning"] = accuracy.plot_tuning
    return [Exhibit(kind, partial(plot, results)) for kind, plot in overall.items()] + [
        Exhibit(kind, partial(plot, results, pathway.number), pathway.number)
        for pathway in leading_pathways(results)
        for kind, plot in _pathway_plots(results).items()
    ]


def _pathway_plots(results: Results) -> dict[str, Callable[[Results, int], Figure]]:
    if isinstance(results.space, VolumeSpace):
        return {"glass_brain": plot_glass_brain, "slices": plot_slices, "factors": plot_factors}
    plots: dict[str, Callable[[Results, int], Figure]] = {}
    if mni_positions(results.space.atlas) is not None:
        plots["glass_brain"] = plot_glass_brain
    if desikan_ids(results.space.atlas) is not None:
        plots["surface"] = plot_surface
    return plots | {"connectogram": plot_connectogram, "matrix": plot_factors}


def save(exhibit: Exhibit, folder: Path) -> Path:
    """Write the figure as SVG and PNG, and return the PNG."""
    png = folder / f"{exhibit.name}.png"
    with house_style(), warnings.catch_warnings():
        # A name in a script that matplotlib's font lacks is still whole in the SVG and on the page.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = exhibit.draw()
        figure.savefig(png.with_suffix(".svg"), dpi=DPI, metadata={"Date": None})
        figure.savefig(png, dpi=DPI, pil_kwargs={"compress_level": 3})
    return png
