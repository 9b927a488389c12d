"""Write the readable part of a results folder: the page, its figures, the tables and the maps."""

from pathlib import Path

from surfimaging.atlas.space import VolumeSpace
from surfimaging.progress import Progress, silent
from surfimaging.report.gallery import exhibits
from surfimaging.report.illustrators import Illustrators, old_objects_frozen
from surfimaging.report.maps import write_maps
from surfimaging.report.tables import write_tables
from surfimaging.results import Results

STAGE = "Drawing the report"


def write_tables_and_maps(results: Results, folder: Path) -> None:
    write_tables(results, folder)
    if isinstance(results.space, VolumeSpace):
        write_maps(results, results.space, folder)


def write_report(
    results: Results, folder: Path, progress: Progress = silent, illustrators: Illustrators | None = None
) -> None:
    figures = folder / "figures"
    figures.mkdir(parents=True, exist_ok=True)
    planned = exhibits(results)
    steps = len(planned) + 1
    progress(STAGE, 0, steps)
    shared = (illustrators or Illustrators()).share(planned, results, figures)
    with old_objects_frozen():
        # These import matplotlib, which a run without a report does not need.
        from surfimaging.report.figures.files import save
        from surfimaging.report.page import prepare_page

        write_tables_and_maps(results, folder)
        finish_page = prepare_page(results)
        for finished, (exhibit, drawn) in enumerate(shared, start=1):
            if not drawn:
                save(exhibit, results, figures)
            progress(STAGE, finished, steps)
    pictures = {exhibit.name: figures / f"{exhibit.name}.png" for exhibit in planned}
    (folder / "report.html").write_text(finish_page(pictures), encoding="utf-8")
    progress(STAGE, steps, steps)
