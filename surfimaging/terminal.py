"""What the command line shows: progress on standard error, findings and results on standard output."""

import sys
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars

from surfimaging.errors import Exclusion, Finding
from surfimaging.progress import Progress

if TYPE_CHECKING:
    from surfimaging.results import Results

_SEVERITIES = ("error", "warning", "note")
_LOG_LINES_PER_STAGE = 4
_LISTED_IDS = 10
# Text from users' files must not steer the terminal.
_CONTROL_CHARACTERS = dict.fromkeys([*range(9), *range(11, 32), *range(127, 160)], "?")


def say(text: str = "", *, error: bool = False) -> None:
    """Print `text` unwrapped, replacing what the stream cannot encode."""
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(text.translate(_CONTROL_CHARACTERS).encode(encoding, "replace").decode(encoding), file=stream)
    stream.flush()


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """A bar for each stage on a terminal; a few lines for each stage in a log."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _LogLines()
        return
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    stages: dict[str, TaskID] = {}
    lock = threading.Lock()
    with Bars(*columns, TimeElapsedColumn(), console=console, refresh_per_second=4) as bars:

        def report(stage: str, finished: int, total: int) -> None:
            with lock:
                if stage not in stages:
                    stages[stage] = bars.add_task(stage, total=total)
                bars.update(stages[stage], completed=finished, total=total)

        yield report


class _LogLines:
    def __init__(self) -> None:
        self._last_step: dict[str, int] = {}

    def __call__(self, stage: str, finished: int, total: int) -> None:
        step = _LOG_LINES_PER_STAGE * finished // max(total, 1)
        if self._last_step.get(stage) != step:
            self._last_step[stage] = step
            say(f"{stage}: {finished}/{total}", error=True)


def show_findings(findings: Sequence[Finding], severities: Sequence[str] = _SEVERITIES) -> None:
    for severity in severities:
        for finding in findings:
            if finding.severity == severity:
                say(f"{severity.capitalize()}: {finding.message}")


def show_ids(heading: str, ids: Sequence[str], everyone: bool = False) -> None:
    shown = ids if everyone else ids[:_LISTED_IDS]
    more = f" and {len(ids) - len(shown)} more" if len(ids) > len(shown) else ""
    say(f"{heading} ({len(ids)}): {', '.join(shown)}{more}" if ids else f"{heading}: nobody")


def show_exclusions(excluded: Sequence[Exclusion], everyone: bool = False) -> None:
    by_reason = defaultdict(list)
    for exclusion in excluded:
        by_reason[exclusion.reason].append(exclusion.id)
    for reason, ids in by_reason.items():
        show_ids(f"Left out, {reason.rstrip('.')}", ids, everyone)


def show_results(results: "Results") -> None:
    page = results.folder / "report.html"
    record = "the report" if page.exists() else "provenance.json"
    left_out = f", {len(results.excluded)} left out ({record} says why)" if results.excluded else ""
    say(f"{len(results.predictions)} {'simulated ' * results.simulated}subjects{left_out}.")
    show_findings(results.findings, ("error", "warning"))
    say(f"\n{'Out of fold':<12}{'R²':>7}  {'95% interval':<16}{'RMSE':>9}")
    for name, score in results.scores.items():
        interval = f"{score.r2.lower:.2f} to {score.r2.upper:.2f}"
        used = "  used by predict" if name == results.predictor else ""
        say(f"{name:<12}{score.r2.value:>7.3f}  {interval:<16}{score.rmse.value:>9.4g}{used}")
    say(f"\n{results.verdict.headline} {results.verdict.detail}")
    _show_pathways(results)
    say(f"\nReport: {page}" if page.exists() else f"\nResults: {results.folder}")


def _show_pathways(results: "Results", n_pathways: int = 3, n_regions: int = 5) -> None:
    # Imported here so that --help loads no numerical library.
    from surfimaging.atlas.pathways import named_regions

    if not results.pathways:
        say("SURF found no pathway.")
    for pathway in results.pathways[:n_pathways] if results.verdict.supported else ():
        rows = results.regions[results.regions["pathway"] == pathway.number]
        named, outside = named_regions(rows, results.space)
        labels = named["label"].tolist()
        regions = ": " + ", ".join(labels[:n_regions]) + ", ..." * (len(labels) > n_regions) if labels else ""
        shares = f"{pathway.variance_share:.0%} of the variance, in {pathway.stability:.0%} of half-samples"
        say(f"Pathway {pathway.number} ({shares}){regions}")
        if round(outside, 2):
            say(f"  {outside:.0%} of its weight lies in fluid or outside the brain.")
