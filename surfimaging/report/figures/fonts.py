"""Installed fonts for the characters that matplotlib's own font lacks, such as Chinese and Japanese."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def add_fallback_fonts(figure: Figure) -> None:
    """matplotlib falls back only to the families that a text lists."""
    texts = [*figure.texts]
    for axes in figure.axes:
        texts += axes.findobj(Text) if axes.axison else axes.texts
    lacking = {text: frozenset(map(ord, text.get_text())) - _own_characters() for text in texts}
    missing = frozenset[int]().union(*lacking.values())
    for text in filter(lacking.get, texts):
        # Few such fonts have a bold face, and matplotlib would complain of each.
        text.set(fontfamily=[*text.get_fontfamily(), *_families_with(missing)], fontweight="normal")


@cache
def _own_characters() -> frozenset[int]:
    return frozenset([ord("\n"), *FT2Font(font_manager.findfont("DejaVu Sans")).get_charmap()])


@cache
def _families_with(characters: frozenset[int]) -> tuple[str, ...]:
    """Few families, so that a word is set in one: each is the one with most of what is still missing."""
    coverage = {
        name: {code for code in characters if font.get_char_index(code)} for name, font in _installed()
    }
    families, missing = [], set(characters)
    while best := max(coverage, key=lambda name: (len(coverage[name] & missing), "Sans" in name), default=""):
        if not coverage[best] & missing:
            break
        families.append(best)
        missing -= coverage[best]
    return tuple(families)


def _installed() -> Iterator[tuple[str, FT2Font]]:
    """One face of each family, with the fonts that were installed after matplotlib made its list."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):  # damaged, or bitmaps only
            manager.addfont(path)
    seen = set()
    for entry in sorted(manager.ttflist, key=lambda entry: (entry.style != "normal", entry.fname)):
        # A last-resort font has every character, as a box.
        if entry.name not in seen and "lastresort" not in entry.name.replace(" ", "").lower():
            with suppress(OSError, RuntimeError):
                yield entry.name, FT2Font(entry.fname)
                seen.add(entry.name)
