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
    n_scans, origin = len(results.predictions), "simulated " * results.simulated
    repeated = results.n_people not in (0, n_scans)
    say(f"{n_scans} {origin}{f'scans of {results.n_people} people' if repeated else 'subjects'}{left_out}.")
    show_findings(results.findings, ("error", "warning"))
    _show_scores(results)
    say(f"\n{results.verdict.headline} {results.verdict.detail}")
    _show_core(results)
    say(f"\nReport: {page}" if page.exists() else f"\nResults: {results.folder}")


def _show_scores(results: "Results") -> None:
    # Imported here so that --help loads no numerical library.
    from surfimaging.report.wording import adjustments, listed
    from surfimaging.results import interval_words

    sites = "  Within sites" * bool(results.within_sites)
    error_name = "Brier" if results.classes else "RMSE"
    say(f"\n{'Out of fold':<12}{results.measure:>7}  {'95% interval':<18}{error_name:>9}{sites}")
    for name, score in results.scores.items():
        accuracy = results.accuracy(name)
        error = results.class_scores[name].brier if results.classes else score.rmse
        used = "  used by predict" if name == results.predictor else ""
        within = f"{results.within_sites[name].value:>14.3f}" if name in results.within_sites else ""
        row = f"{name:<12}{accuracy.value:>7.3f}  {interval_words(accuracy):<18}{error.value:>9.4g}"
        say(row + within + used)
    if known := adjustments(results):
        say(f"Every model but the mean also knows {listed(known)}; the row confounds knows nothing else.")


def _show_core(results: "Results") -> None:
    from surfimaging.report import core_wording
    from surfimaging.report.accounts import accounts

    parts = (core_wording.share_sentence, core_wording.replication_sentence, core_wording.caution)
    sentences = filter(None, (part(results) for part in parts))
    say(f"\n{core_wording.headline(results)}. {' '.join(sentences)}")
    for account in accounts(results):
        say(f"Core pathway {account.number}: {account.finding} {account.certainty}")
