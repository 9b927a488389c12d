"""The record kept while a cohort is loaded, so that one problem does not hide the next."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from surfimaging.errors import Exclusion, Finding, InputError

MOST_REFUSALS_SHOWN = 12


@dataclass
class Ledger:
    findings: list[Finding] = field(default_factory=list)
    excluded: list[Exclusion] = field(default_factory=list)
    checksums: dict[Path, str] = field(default_factory=dict)
    refusals: list[str] = field(default_factory=list)  # the errors that leave no cohort to fit
    _refused: set[str] = field(default_factory=set)
    _seen: set[Finding] = field(default_factory=set)

    def note(self, code: str, message: str) -> None:
        self._add(Finding("note", code, message))

    def warn(self, code: str, message: str) -> None:
        self._add(Finding("warning", code, message))

    def error(self, code: str, message: str) -> None:
        """Record what would make the result wrong. The user may overrule it."""
        self._add(Finding("error", code, message))

    def refuse(self, code: str, message: str) -> None:
        """Record what makes a cohort impossible."""
        if message not in self._refused:
            self._refused.add(message)
            self.refusals.append(message)
            self.error(code, message)

    def add(self, findings: Iterable[Finding]) -> None:
        """Record what a reader noticed."""
        for finding in findings:
            self._add(finding)

    def exclude(self, who: str, reason: str) -> None:
        self.excluded.append(Exclusion(who, reason))

    @contextmanager
    def attempt(self, code: str) -> Iterator[None]:
        """Record an InputError as a refusal, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.refuse(code, str(error))

    def refusal(self) -> InputError:
        """All the refusals as one error."""
        lines = self.refusals[:MOST_REFUSALS_SHOWN]
        if hidden := len(self.refusals) - len(lines):
            lines.append(f"There are {hidden} more problems; `surfimaging check` lists them all.")
        return InputError("\n".join(lines))

    def _add(self, finding: Finding) -> None:
        if finding not in self._seen:
            self._seen.add(finding)
            self.findings.append(finding)
