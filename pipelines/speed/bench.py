"""Each kind of measurement, made in a process of its own or taken from the log."""

import json
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from pipelines.resume import Record, TrialLog
from pipelines.speed.data import write_dataset, write_study
from pipelines.speed.process import Finished, adelie_python, run_watched
from pipelines.speed.store import write_store


class NotMeasured(Exception):
    """A trial is missing from the log, and measuring is switched off."""


@dataclass
class Bench:
    log: TrialLog
    out: Path  # kept between runs: adelie's environment and the simulated store
    scratch: Path
    redo: bool = False
    measuring: bool = True
    _redone: list[Record] = field(default_factory=list)

    def fit(self, method: str, dataset: str, threads: int = 1, compiled: bool = True) -> Record:
        """Warm and cold seconds and peak memory. Without `compiled`, numba starts from an empty cache."""

        def measure() -> Record:
            folder = self.scratch / dataset
            if not folder.exists():
                write_dataset(dataset, folder)
            python = adelie_python(self.out / "adelie") if method.startswith("adelie") else sys.executable
            command = [python, "-m", "pipelines.speed.worker", method, folder, str(threads)]
            cache = self.scratch / "numba" if compiled else Path(tempfile.mkdtemp(dir=self.scratch))
            kernels = set(cache.rglob("*.nbc"))
            finished = run_watched(command, threads, {"NUMBA_CACHE_DIR": str(cache)})
            if compiled and set(cache.rglob("*.nbc")) != kernels:  # that run paid for compiling
                finished = run_watched(command, threads, {"NUMBA_CACHE_DIR": str(cache)})
            return json.loads(finished.output) | {"private_bytes": finished.private_bytes}

        return self._trial(
            {"job": method, "data": dataset, "threads": threads, "compiled": compiled}, measure
        )

    def store(self, job: str, threads: int) -> Record:
        def measure() -> Record:
            folder = self.out / "store"
            write_store(folder)
            command = [sys.executable, "-m", "pipelines.speed.store", job, str(folder), str(threads)]
            finished = run_watched(command, threads)
            return json.loads(finished.output) | {"private_bytes": finished.private_bytes}

        return self._trial({"job": job, "data": "store", "threads": threads}, measure)

    def command(self, name: str, *arguments: str | Path) -> Record:
        """The median of five calls of Python with these arguments."""

        def measure() -> Record:
            return {"seconds": median(run_watched([sys.executable, *arguments], 2).seconds for _ in range(5))}

        return self._trial({"job": name}, measure)

    def run(self, study: str, *flags: str, jobs: int = 2, compiled: bool = True, times: int = 1) -> Record:
        """`surfimaging run` from the raw files, with an empty cache of stores. The results stay in `out`."""

        def measure() -> Record:
            manifest = write_study(study, self.scratch / study)
            runs: list[Finished] = []
            command = [sys.executable, "-m", "surfimaging", "run", str(manifest), "--jobs", str(jobs), *flags]
            while len(runs) < times:
                with tempfile.TemporaryDirectory(dir=self.scratch) as empty:
                    kernels = self.scratch / "numba" if compiled else Path(empty)
                    before = set(kernels.rglob("*.nbc"))
                    caches = {"SURFIMAGING_CACHE": empty, "NUMBA_CACHE_DIR": str(kernels)}
                    finished = run_watched([*command, "--out", self.out / study, "--overwrite"], jobs, caches)
                    if not compiled or set(kernels.rglob("*.nbc")) == before:  # else it paid for compiling
                        runs.append(finished)
            models = json.loads((self.out / study / "metrics.json").read_text())["models"]
            return {
                "seconds": median(run.seconds for run in runs),
                "private_bytes": max(run.private_bytes for run in runs),
                "r2": {name: scores["r2"] for name, scores in models.items()},
            }

        settings = {"job": "run", "data": study, "flags": flags, "threads": jobs, "compiled": compiled}
        return self._trial(settings, measure)

    def _trial(self, settings: Record, measure: Callable[[], Record]) -> Record:
        if settings not in self.log or (self.redo and settings not in self._redone):
            if not self.measuring:
                raise NotMeasured
            print(*settings.values(), file=sys.stderr)
            self.log.add(settings, measure())
            self._redone.append(settings)
        return self.log.run(settings, measure)
