"""Figures as files, and the fonts in them."""

import io
from dataclasses import replace

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from nilearn import datasets
from PIL import Image

from surfimaging import plots
from surfimaging.report import anatomy
from surfimaging.report.figures.files import png_of
from surfimaging.report.figures.style import DPI, house_style, short
from tests.report import planted


def picture_of(figure):
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=DPI)
    return np.asarray(Image.open(stream))


@pytest.mark.parametrize(
    ("plot", "build"),
    [(plots.plot_connectogram, planted.connectome_results), (plots.plot_slices, planted.volume_results)],
)
def test_the_png_holds_what_matplotlib_would_have_saved(plot, build):
    figure = plot(build(), 1)
    with house_style():
        expected = picture_of(figure)
    image = Image.open(io.BytesIO(png_of(figure)))
    np.testing.assert_array_equal(np.asarray(image), expected)
    assert image.info["dpi"] == pytest.approx((DPI, DPI), abs=0.1)


def write_font(path, heights):
    """A font in which each character is a bar of its own height."""
    glyphs = {}
    for name, height in {".notdef": 1, **{f"u{ord(c):X}": h for c, h in heights.items()}}.items():
        pen = TTGlyphPen(None)
        pen.moveTo((0, 0))
        for corner in [(0, height), (900, height), (900, 0)]:
            pen.lineTo(corner)
        pen.closePath()
        glyphs[name] = pen.glyph()
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(character): f"u{ord(character):X}" for character in heights})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Bars", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)


@pytest.mark.filterwarnings("error:Glyph .* missing")
def test_chinese_and_japanese_are_drawn_in_a_font_installed_after_matplotlib(tmp_path, monkeypatch):
    write_font(tmp_path / "bars.ttf", {"海": 700, "馬": 100, "の": 400})
    (tmp_path / "damaged.ttf").write_bytes(b"not a font")
    manager = font_manager.fontManager
    monkeypatch.setattr(manager, "ttflist", [font for font in manager.ttflist if "DejaVu" in font.name])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(p) for p in tmp_path.glob("*.ttf")])
    results = planted.connectome_results()
    tall, low = (
        (picture_of(plots.plot_predictions(replace(results, target=target)))[..., :3] < 128).sum()
        for target in ("海海の", "馬馬の")
    )
    assert tall > low + 1000  # as boxes, the two would take the same ink


def test_wide_characters_count_twice_when_a_name_is_cut():
    assert len(short("海" * 30, 20)) == 10
    assert short("x" * 20, 20) == "x" * 20


@pytest.mark.parametrize("moved", [False, True])
def test_the_anatomy_is_nilearns_wherever_it_keeps_its_files(monkeypatch, moved):
    if moved:
        monkeypatch.setattr(anatomy, "_shipped_with_nilearn", lambda name: None)
    else:
        monkeypatch.delattr(datasets, "load_fsaverage")
        monkeypatch.delattr(datasets, "load_mni152_template")
    (vertices, faces), template = anatomy.pial_mesh(), anatomy.mni_template()
    assert (len(vertices), faces.max(), template.shape) == (20484, 20483, (197, 233, 189))
    assert vertices[:10242, 0].mean() < -20 < 20 < vertices[10242:, 0].mean()
