"""Figures as PNG and SVG files."""

import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from isal import isal_zlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from surfimaging.report.figures import accuracy, predictions
from surfimaging.report.figures.connectogram import plot_connectogram
from surfimaging.report.figures.core import plot_core_pathways
from surfimaging.report.figures.either import plot_factors, plot_glass_brain, plot_weights
from surfimaging.report.figures.pattern import plot_pattern
from surfimaging.report.figures.regions import plot_surface
from surfimaging.report.figures.style import DPI, Sheet, house_style
from surfimaging.report.figures.volumes import plot_slices
from surfimaging.report.gallery import Exhibit
from surfimaging.results import Results

_PLOTS: dict[str, Callable[..., Figure]] = {
    "core_pathways": plot_core_pathways,
    "pattern": plot_pattern,
    "predictions": predictions.plot_predictions,
    "roc": predictions.plot_roc,
    "calibration": predictions.plot_calibration,
    "scores": accuracy.plot_scores,
    "permutations": accuracy.plot_permutations,
    "contributions": accuracy.plot_contributions,
    "tuning": accuracy.plot_tuning,
    "weights": plot_weights,
    "glass_brain": plot_glass_brain,
    "slices": plot_slices,
    "surface": plot_surface,
    "connectogram": plot_connectogram,
    "factors": plot_factors,
    "matrix": plot_factors,
}


def save(exhibit: Exhibit, results: Results, folder: Path) -> None:
    """Write the figure as SVG and PNG."""
    with _drawing():
        figure = _PLOTS[exhibit.kind](results, *([exhibit.pathway] if exhibit.pathway else []))
        (folder / f"{exhibit.name}.png").write_bytes(png_of(figure))
        FigureCanvasSVG(figure).print_svg(folder / f"{exhibit.name}.svg", metadata={"Date": None})


def png_of(figure: Figure) -> bytes:
    """Pillow takes longer to filter and deflate a figure than matplotlib to draw it; isal takes far less."""
    with _drawing():
        figure.set_dpi(DPI)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    height, width, _ = pixels.shape
    plain = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each row begins with its filter
    stepped = np.diff(plain, axis=0, prepend=np.uint8(0))  # suits shading, as plain rows suit lines
    stepped[:, 0] = 2
    per_metre = round(DPI / 0.0254)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),  # 8-bit RGBA
        b"pHYs" + struct.pack(">IIB", per_metre, per_metre, 1),
        b"IDAT" + min((isal_zlib.compress(rows.data, 2) for rows in (plain, stepped)), key=len),
        b"IEND",
    ]
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", isal_zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def warm_up() -> None:
    """Load the fonts and the parts of matplotlib that wait for a first figure."""
    with _drawing():
        sheet = Sheet(figsize=(1, 1))
        sheet.panel((0, 0, 1, 1)).imshow([[0]])
        png_of(sheet)


@contextmanager
def _drawing() -> Iterator[None]:
    with house_style(), warnings.catch_warnings():
        # A name in a script that no installed font has is still whole in the SVG and on the page.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
