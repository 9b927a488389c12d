"""Finished trials, kept as JSON lines, so that an interrupted pipeline goes on where it stopped."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from surfimaging.errors import InputError

FORMAT_VERSION = 1
OUTPUT_ROOT = Path("results")  # ignored by git

Record = dict[str, Any]


class TrialLog:
    """The results of trials, keyed by their settings. Both are mappings of JSON or NumPy values."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._trials: dict[str, Record] = {}
        if path.exists():
            self._read()

    def __contains__(self, settings: Mapping[str, Any]) -> bool:
        return _key(settings) in self._trials

    def run(self, settings: Mapping[str, Any], compute: Callable[[], Mapping[str, Any]]) -> Record:
        """The stored result for these settings; `compute` is called only if there is none."""
        if settings not in self:
            self.add(settings, compute())
        return self._trials[_key(settings)]["result"]

    def add(self, settings: Mapping[str, Any], result: Mapping[str, Any]) -> None:
        trial = {"version": FORMAT_VERSION, "settings": dict(settings), "result": dict(result)}
        line = json.dumps(trial, default=_plain)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("ab") as file:
            file.write(("\n" * self._ends_mid_line() + line + "\n").encode())
        # Read back, so that a fresh result and a resumed one have the same types.
        self._trials[_key(settings)] = json.loads(line)

    def rows(self) -> list[Record]:
        """Each trial's settings and result as one mapping, ready for a DataFrame."""
        return [trial["settings"] | trial["result"] for trial in self._trials.values()]

    def _read(self) -> None:
        for line in self.path.read_bytes().splitlines():
            try:
                trial = json.loads(line)
            except ValueError:
                continue  # cut off by a kill or a full disk: that trial runs again
            if not isinstance(trial, dict) or trial.get("version") != FORMAT_VERSION:
                raise InputError(
                    f"{self.path} is not a trial log of version {FORMAT_VERSION}. "
                    "Delete it, or choose another output folder."
                )
            self._trials[_key(trial["settings"])] = trial

    def _ends_mid_line(self) -> bool:
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            file.seek(max(size - 1, 0))
            return file.read(1) not in (b"", b"\n")


def _key(settings: Mapping[str, Any]) -> str:
    return json.dumps(dict(settings), sort_keys=True, default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A trial cannot hold a {type(value).__name__}.")
