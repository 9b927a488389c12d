"""What all figures share: the sheet, the type, and the one colour scale."""

import functools
import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import ParamSpec
from unicodedata import east_asian_width

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from surfimaging.report.figures.fonts import add_fallback_fonts
from surfimaging.report.pathway_parts import pattern_of
from surfimaging.report.wording import caveats
from surfimaging.results import Results

Arguments = ParamSpec("Arguments")
Box = tuple[float, float, float, float]  # left, top, width, height in inches

FULL_WIDTH, HALF_WIDTH = 7.2, 3.6  # inches: two columns of a journal, and one
DPI = 220
INK, GREY, FAINT, ACCENT, WARNING = "#1d2733", "#66717e", "#d5dae0", "#14695f", "#9a4b00"
# ColorBrewer's red-blue scale, which stays distinct in red-green colour blindness. Red is positive.
# It leaves white early, so that a weak edge still shows on paper.
_RAMP = np.linspace(-1, 1, 255)
SIGNED = ListedColormap(mpl.colormaps["RdBu_r"](0.5 + 0.47 * np.sign(_RAMP) * np.abs(_RAMP) ** 0.65))
FREQUENCY = LinearSegmentedColormap.from_list("frequency", ["white", "#7fbfb4", "#0b4f47"])

_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "text.color": INK,
    "text.parse_math": False,  # a "$" in a user's text is a dollar sign
    "text.hinting": "no_hinting",
    "svg.fonttype": "none",
    "svg.hashsalt": "surfimaging",
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in [("color", GREY), ("labelsize", 7)]},
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in [("labelcolor", INK), ("major.width", 0.6)]
    },
}


def house_style() -> AbstractContextManager:
    return mpl.style.context(_STYLE, after_reset=True)


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in the house style, and give the user's settings back."""

    @functools.wraps(draw)
    def draw_styled(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with house_style():
            figure = draw(*args, **kwargs)
            add_fallback_fonts(figure)
            return figure

    return draw_styled


class _BareX(XAxis):
    set_clip_path = Artist.set_clip_path  # an axis would make its ticks here, to clip them


class _BareY(YAxis):
    set_clip_path = Artist.set_clip_path


class _Bare(Axes):
    """Axes for a picture. Most of the time of making axes goes to ticks, which these never make."""

    def _init_axis(self) -> None:
        self.xaxis, self.yaxis = _BareX(self, clear=False), _BareY(self, clear=False)

    def grid(self, *_: object, **__: object) -> None:
        pass


class Sheet(Figure):
    """A figure laid out in inches from its top left, which is many times quicker than a layout engine."""

    def panel(self, box: Box, *, bare: bool = False) -> Axes:
        left, top, width, height = box
        across, down = self.get_size_inches()
        place = (left / across, 1 - (top + height) / down, width / across, height / down)
        axes = self.add_axes(place, axes_class=_Bare if bare else Axes)
        if bare:
            axes.set_axis_off()
        return axes

    def write(self, left: float, top: float, text: str, **style: object) -> None:
        across, down = self.get_size_inches()
        self.text(left / across, 1 - top / down, text).update({"va": "center", **style})

    def rule(self, top: float) -> None:
        across, down = self.get_size_inches()
        self.add_artist(Line2D([0.08 / across, 1 - 0.08 / across], [1 - top / down] * 2, color=FAINT, lw=0.6))

    def colour_bar(self, box: Box, scale: ScalarMappable, label: str) -> None:
        """Drawn by hand, in a fifth of the time that matplotlib's takes."""
        low, high = scale.get_clim()
        bar = self.panel(box, bare=True)
        ramp = scale.to_rgba(np.linspace(low, high, 255)[None], bytes=True)
        bar.imshow(ramp, extent=(0, 1, 0, 1), aspect="auto", interpolation="none")
        frame = [(0, -0.4), (0, 1), (1, 1), (1, -0.4), (1, 0), (0.5, 0), (0.5, -0.4), (0.5, 0), (0, 0)]
        bar.add_artist(Line2D(*zip(*frame, strict=True), color=GREY, lw=0.4, clip_on=False))
        for share in (0, 0.5, 1):
            text = f"{float(f'{low + share * (high - low):.2g}'):g}".replace("-", "−")
            self.write(box[0] + share * box[2], box[1] + box[3] + 0.11, text, ha="center", size=7)
        self.write(box[0] + box[2] / 2, box[1] - 0.1, label, ha="center", size=7, color=GREY)

    def _repr_png_(self) -> bytes:
        """Notebooks show a figure that pyplot does not know only through this."""
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=130)
        return stream.getvalue()


def new_sheet(
    results: Results, size: tuple[float, float], title: str, *, pathways: bool = True, term: bool = False
) -> Sheet:
    """An empty figure whose top 0.3 inches hold its title, with any caveat in a strip at the foot."""
    notes = caveats(results, pathways=pathways)
    width, height = size[0], size[1] + (0.18 if notes or term else 0)
    sheet = Sheet(figsize=(width, height), facecolor="white")
    sheet.write(0.08, 0.15, title, size=9, weight="bold")
    if notes:
        sheet.write(width - 0.08, height - 0.11, ". ".join(notes), ha="right", size=7, color=WARNING)
    if term:
        sheet.write(0.08, height - 0.11, "From the prediction model: not a finding", size=7, color=GREY)
    return sheet


def subject(number: int | None) -> str:
    return "All pathways" if number is None else f"Pathway {number}"


def colour_limit(values: np.ndarray) -> float:
    """The magnitude below which 99% of the absolute weight lies: a stray voxel cannot wash out the rest."""
    sizes = np.sort(np.abs(values[values != 0]))
    if not sizes.size:
        return 1.0
    cumulative = np.cumsum(sizes, dtype=np.float64)
    return float(sizes[np.searchsorted(cumulative, 0.99 * cumulative[-1])])


def signed_scale(values: np.ndarray) -> ScalarMappable:
    limit = colour_limit(values)
    return ScalarMappable(Normalize(-limit, limit), SIGNED)


def pattern_scale(results: Results) -> ScalarMappable:
    sizes = np.abs(pattern_of(results))
    limit = float(np.percentile(sizes[sizes > 0], 99.5)) if sizes.any() else 1.0
    return ScalarMappable(Normalize(-limit, limit), SIGNED)


def sign_colour(sign: float) -> str:
    return "#b2182b" if sign > 0 else "#2166ac"


def at_most(count: int, most: int) -> np.ndarray:
    """The indices of all, or of a fixed random sample where more dots would only fill the picture."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def frequency_scale() -> ScalarMappable:
    return ScalarMappable(Normalize(0, 1), FREQUENCY)


def strength(values: np.ndarray, scale: ScalarMappable) -> np.ndarray:
    """Magnitudes from 0 to 1 at the end of the colour scale."""
    return np.minimum(np.abs(values) / scale.get_clim()[1], 1)


def text_width(text: str) -> int:
    """In Latin letters, of which a Chinese or Japanese character takes two."""
    return sum(2 if east_asian_width(letter) in "WF" else 1 for letter in text)


def short(text: str, length: int = 34) -> str:
    """A user's text on one line, cut in the middle because names often differ only at their end."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    text = text.replace("banks of the superior temporal sulcus", "banks of STS")
    length = length * len(text) // max(text_width(text), 1)
    return text if len(text) <= length else f"{text[: length // 2]}…{text[length // 2 + 1 - length :]}"
