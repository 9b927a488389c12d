"""Do what docs/tutorial.md says, and make its pictures. The report's needs Chromium on PATH.

python -m scripts.follow_tutorial
"""

import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"
IMAGES = TUTORIAL.with_name("tutorial-images")
WIDTH = 1200
_PROGRAMS = {"python": [sys.executable], "surfimaging": [sys.executable, "-m", "surfimaging"]}


def blocks() -> list[tuple[str, str]]:
    """The language and the text of each block of code."""
    return re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def follow(folder: Path) -> Iterator[tuple[str, str, str]]:
    """Run each command and save the manifest. Before each block, yield it with what was last printed."""
    printed = ""
    for language, text in blocks():
        yield language, text, printed
        if language == "toml":
            (folder / "study.toml").write_text(text, encoding="utf-8")
        elif language == "sh":
            program, *words = shlex.split(text)
            command = [*_PROGRAMS[program], *words]
            printed = subprocess.check_output(command, cwd=folder, text=True, errors="replace")


def _top_of_report(report: Path) -> Image.Image:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(
            viewport={"width": 1000, "height": 900}, device_scale_factor=1.2, offline=True
        )
        page.goto(report.as_uri())
        height = page.evaluate("document.querySelector('nav').getBoundingClientRect().bottom") + 10
        return Image.open(io.BytesIO(page.screenshot(clip={"x": 0, "y": 0, "width": 1000, "height": height})))


def save_pictures(results: Path) -> None:
    pictures = {name: Image.open(results / "figures" / f"{name}.png") for name in ("scores", "core_pathways")}
    IMAGES.mkdir(exist_ok=True)
    for name, picture in {**pictures, "verdict": _top_of_report(results / "report.html")}.items():
        picture.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
        few_colours = picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        few_colours.save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        list(follow(Path(scratch)))
        save_pictures(Path(scratch) / "results")
