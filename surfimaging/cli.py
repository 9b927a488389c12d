"""The command line: arguments, progress and exit codes.

Each command imports what it needs when it runs, so that `--help` answers at once.
"""

import errno
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from surfimaging import __version__
from surfimaging.errors import InputError
from surfimaging.models import SAVED_MODELS
from surfimaging.terminal import say, show_exclusions, show_findings, show_ids, show_results, showing_progress

FAILURE = 1
BAD_INPUT = 2
_RESUME_HINT = " The same command goes on from the finished work."

app = typer.Typer(
    help="Predict a clinical score from brain scans, and show the pathways that carry it.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # its tables cut long option names short
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Storage(StrEnum):
    auto = "auto"
    memory = "memory"
    disk = "disk"


class OpenCohort(StrEnum):
    soop = "soop"


Manifest = Annotated[Path, typer.Argument(help="The TOML file that names the scans and the table.")]
ModelFile = Annotated[Path, typer.Argument(help="The model.npz of a results folder.")]
ModelName = Annotated[
    str | None,
    typer.Option(
        metavar="|".join(SAVED_MODELS), help="The model to use.", show_default="the study's predictor"
    ),
]
Jobs = Annotated[int | None, typer.Option("--jobs", "-j", help="Threads to use.", show_default="every core")]
Cache = Annotated[
    Path | None,
    typer.Option(help="Folder for tensor stores.", show_default="SURFIMAGING_CACHE, or your cache"),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output.")]
OverrideChecks = Annotated[
    bool, typer.Option("--override-checks", help="Go on though the checks find errors.")
]


@contextmanager
def exit_codes(hint: str = "") -> Iterator[None]:
    """Turn what a user can put right into a message. Anything else is a bug, and keeps its traceback."""
    try:
        yield
    except InputError as error:
        say(f"Error: {error}", error=True)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        say(f"Interrupted.{hint}", error=True)
        raise typer.Exit(FAILURE) from None
    except MemoryError:
        say("Error: out of memory. Try fewer --jobs, --storage disk or a larger voxel_size.", error=True)
        raise typer.Exit(FAILURE) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        advice = " Free some disk space." if error.errno in (errno.ENOSPC, errno.EDQUOT) else ""
        say(f"Error: {error}.{advice}{hint}", error=True)
        raise typer.Exit(FAILURE) from None


def _show_version(asked: bool) -> None:
    if asked:
        say(f"surfimaging {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Options of the program itself."""


@app.command()
def demo(
    out: Annotated[
        Path | None, typer.Option(help="Folder to write.", show_default="surfimaging-demo")
    ] = None,
    volumes: Annotated[bool, typer.Option("--volumes", help="NIfTI volumes instead of connectomes.")] = False,
    jobs: Jobs = None,
) -> None:
    """Simulate a cohort with planted pathways, and run it."""
    with exit_codes():
        with showing_progress() as progress:
            from surfimaging.study.demo import run_demo

            shown = run_demo(out, volumes=volumes, n_jobs=jobs, progress=progress)
        say(f"This cohort is simulated: no scan comes from a person. Its manifest is {shown.cohort.manifest}")
        say(f"Planted: {', '.join(shown.cohort.planted)}.\n")
        show_results(shown.results)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="The folder that holds the scans and the table of scores.")],
    out: Annotated[
        Path | None, typer.Option(help="Manifest to write.", show_default="FOLDER/study.toml")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Look at a folder's files, and write a commented manifest."""
    with exit_codes():
        from surfimaging.drafting import write_manifest

        draft = write_manifest(folder, out=out, overwrite=overwrite)
        say(f"Wrote {draft.path}")
        for question in draft.open_questions:
            say(f"To settle: {question}")
        say(f"Read it through, then: surfimaging check {_quoted(draft.path)}")


@app.command()
def check(
    manifest: Manifest,
    everyone: Annotated[bool, typer.Option("--all", help="List every id, not the first ten.")] = False,
    jobs: Jobs = None,
    cache: Cache = None,
) -> None:
    """Read every input, fit nothing, and list every problem at once."""
    with exit_codes():
        with showing_progress() as progress:
            from surfimaging.study.check import check_study

            report = check_study(manifest, n_jobs=jobs, cache=cache, progress=progress)
        show_ids("Included", report.included, everyone)
        show_exclusions(report.excluded, everyone)
        show_findings(report.findings)
        n_errors = sum(finding.severity == "error" for finding in report.findings)
        if n_errors:
            raise InputError(f"{manifest}: {n_errors} of the findings would stop a run.")
        say(f"Ready: surfimaging run {_quoted(manifest)} --out results")


@app.command()
def run(
    manifest: Manifest,
    out: Annotated[Path, typer.Option(help="The results folder to write.")],
    overwrite: Overwrite = False,
    override_checks: OverrideChecks = False,
    report: Annotated[bool, typer.Option(help="Draw report.html and its figures.")] = True,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fit on the cluster of this Dask scheduler.")
    ] = None,
    cache: Cache = None,
    storage: Annotated[Storage, typer.Option(help="Where the scans are kept while fitting.")] = Storage.auto,
) -> None:
    """Score the models out of fold, fit them, and write the report."""
    with exit_codes(_RESUME_HINT):
        with showing_progress() as progress:
            from surfimaging.study.run import run_study

            results = run_study(
                manifest,
                out,
                overwrite=overwrite,
                override_checks=override_checks,
                report=report,
                n_jobs=jobs,
                scheduler=scheduler,
                cache=cache,
                storage=storage.value,
                progress=progress,
            )
        show_results(results)


@app.command()
def predict(
    model_file: ModelFile,
    inputs: Annotated[
        list[Path], typer.Argument(metavar="MANIFEST|SCAN...", help="One manifest, or the scan files.")
    ],
    out: Annotated[Path, typer.Option(help="The TSV file to write.")],
    model: ModelName = None,
    confound: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A confound of a single scan; repeat it.")
    ] = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="The site of all these scans.")] = None,
    overwrite: Overwrite = False,
    override_checks: OverrideChecks = False,
    jobs: Jobs = None,
    cache: Cache = None,
) -> None:
    """Predict new people from their raw files. A manifest needs no target."""
    with exit_codes():
        with showing_progress() as progress:
            from surfimaging.study.predict import manifest_or_scans, predict_manifest

            new = predict_manifest(
                model_file,
                manifest_or_scans(inputs),
                out,
                model=model,
                confounds=confound or (),
                site=site,
                overwrite=overwrite,
                override_checks=override_checks,
                n_jobs=jobs,
                cache=cache,
                progress=progress,
            )
        show_exclusions(new.excluded)
        show_findings(new.findings, ("error", "warning"))
        say(f"Predicted {new.target} for {len(new.table)} subject(s) with the {new.model} model: {out}")


@app.command()
def validate(
    model_file: ModelFile,
    manifest: Manifest,
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    model: ModelName = None,
    overwrite: Overwrite = False,
    override_checks: OverrideChecks = False,
    report: Annotated[bool, typer.Option(help="Draw report.html and its figures.")] = True,
    jobs: Jobs = None,
    cache: Cache = None,
) -> None:
    """Score a saved model on another cohort. Nothing is fitted."""
    with exit_codes():
        with showing_progress() as progress:
            from surfimaging.study.validate import validate_model

            validation = validate_model(
                model_file,
                manifest,
                out,
                model=model,
                overwrite=overwrite,
                override_checks=override_checks,
                report=report,
                n_jobs=jobs,
                cache=cache,
                progress=progress,
            )
        show_exclusions(validation.excluded)
        show_findings(validation.findings, ("error", "warning"))
        say("\n".join(["", *validation.summary, ""]))
        say(f"Report: {out / 'report.html'}" if report else f"Results: {out}")


@app.command()
def fetch(
    cohort: Annotated[OpenCohort, typer.Argument(help="soop: stroke lesions with the NIH Stroke Scale.")],
    to: Annotated[Path, typer.Option(help="The folder to download into.")],
) -> None:
    """Download an open cohort, and write its manifest."""
    with exit_codes(_RESUME_HINT):
        with showing_progress() as progress:
            from surfimaging.study.fetch import fetch_soop

            manifest = fetch_soop(to, progress=progress)
        say(f"Fetched {cohort.value}. Next: surfimaging run {_quoted(manifest)} --out results")


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)


def main() -> None:
    try:
        app(prog_name="surfimaging")
    finally:
        gc.freeze()  # else Python spends a good part of a short command on tidying up before it exits
