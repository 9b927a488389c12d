"""Write the readable part of a results folder: the page, its figures, the tables and the maps."""

from pathlib import Path

from surfimaging.atlas.space import VolumeSpace
from surfimaging.progress import Progress, silent
from surfimaging.report.gallery import exhibits, save
from surfimaging.report.maps import write_maps
from surfimaging.report.page import render_page
from surfimaging.report.tables import write_tables
from surfimaging.results import Results

STAGE = "Drawing the report"


def write_report(results: Results, folder: Path, progress: Progress = silent) -> None:
    figures = folder / "figures"
    figures.mkdir(parents=True, exist_ok=True)
    planned = exhibits(results)
    steps = len(planned) + 1
    pictures = {}
    for finished, exhibit in enumerate(planned):
        progress(STAGE, finished, steps)
        pictures[exhibit.name] = save(exhibit, figures)
    write_tables(results, folder)
    if isinstance(results.space, VolumeSpace):
        write_maps(results, results.space, folder)
    (folder / "report.html").write_text(render_page(results, pictures), encoding="utf-8")
    progress(STAGE, steps, steps)
