"""What goes wrong with a user's input: the error that stops a command, and the findings of the checks."""

from dataclasses import dataclass
from typing import Literal


class InputError(ValueError):
    """Bad input. The message names the file, the cause and the fix; the command line exits with code 2."""


@dataclass(frozen=True)
class Finding:
    """One thing that the checks noticed.

    An "error" would make the result wrong, and stops a run. A "warning" deserves a look. A "note" says
    what was done to the data.
    """

    severity: Literal["error", "warning", "note"]
    code: str
    message: str


@dataclass(frozen=True)
class Exclusion:
    """A table row or a scan that was left out."""

    id: str
    reason: str
