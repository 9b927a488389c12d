"""Each kind of measurement, made in a process of its own or taken from the log."""

import json
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from pipelines.benchmark_support import cohort_file
from pipelines.resume import Record, TrialLog
from pipelines.speed.data import write_dataset
from pipelines.speed.process import adelie_python, run_watched
from pipelines.speed.store import write_store

SOOP_MANIFEST = """\
[participants]
table = {table}
target = "nihss"

[volumes]
files = {files}
kind = "lesion"
"""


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

    def help(self) -> Record:
        def measure() -> Record:
            runs = [run_watched([sys.executable, "-m", "surfimaging", "--help"]) for _ in range(5)]
            return {"seconds": sorted(run.seconds for run in runs)[2]}

        return self._trial({"job": "help"}, measure)

    def run_soop(self, voxel_size: int | None, jobs: int) -> Record:
        """`surfimaging run` from the raw files to the report, with an empty cache."""

        def measure() -> Record:
            folder = Path(tempfile.mkdtemp(dir=self.scratch))
            table, files = (
                cohort_file("soop/participants.tsv"),
                cohort_file("soop/images/bwsr{id}_lesion.nii.gz"),
            )
            text = SOOP_MANIFEST.format(table=json.dumps(str(table)), files=json.dumps(str(files)))
            (folder / "study.toml").write_text(text + (f"voxel_size = {voxel_size}\n" if voxel_size else ""))
            arguments = ["run", f"{folder}/study.toml", "--out", f"{folder}/results", "--jobs", str(jobs)]
            cache = {"SURFIMAGING_CACHE": str(folder / "cache")}
            finished = run_watched([sys.executable, "-m", "surfimaging", *arguments], jobs, cache)
            models = json.loads((folder / "results" / "metrics.json").read_text())["models"]
            r2 = {name: scores["r2"] for name, scores in models.items()}
            return {"seconds": finished.seconds, "private_bytes": finished.private_bytes, "r2": r2}

        return self._trial({"job": "run", "data": "soop", "voxel_size": voxel_size, "threads": jobs}, measure)

    def _trial(self, settings: Record, measure: Callable[[], Record]) -> Record:
        if settings not in self.log or (self.redo and settings not in self._redone):
            if not self.measuring:
                raise NotMeasured
            print(*settings.values(), file=sys.stderr)
            self.log.add(settings, measure())
            self._redone.append(settings)
        return self.log.run(settings, measure)
