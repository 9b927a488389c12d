"""Run a command in a fresh process at a fixed thread count, and watch its time and private memory."""

import os
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

CHECKOUT = Path(__file__).parents[2]
ADELIE = "adelie==1.1.52"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
POLL_SECONDS = 0.04
POLLS_PER_SEARCH = 20  # a search for child processes costs too much to make at every poll


@dataclass(frozen=True)
class Finished:
    output: str
    seconds: float
    private_bytes: int  # the peak, summed over the process and its children


def run_watched(
    command: Sequence[str | Path], threads: int = 1, variables: Mapping[str, str] | None = None
) -> Finished:
    environment = {**os.environ, **dict.fromkeys(THREAD_VARIABLES, str(threads)), **(variables or {})}
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        with subprocess.Popen(command, cwd=CHECKOUT, env=environment, stdout=output) as process:
            peak = _peak_private_bytes(process)
        seconds = time.perf_counter() - start
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        return Finished(output.read(), seconds, peak)


def _peak_private_bytes(process: subprocess.Popen) -> int:
    """Resident memory less the pages of mapped files, which the system can drop at any time."""
    parent = psutil.Process(process.pid)
    peak = 0
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [parent, *parent.children(recursive=True)]
            for _ in range(POLLS_PER_SEARCH):
                usage = [member.memory_info() for member in family]
                peak = max(peak, sum(each.rss - getattr(each, "shared", 0) for each in usage))
                if process.poll() is not None:
                    break
                time.sleep(POLL_SECONDS)
    return peak


def adelie_python(folder: Path) -> Path:
    """The interpreter of an environment with adelie, which needs NumPy 1. It is made on first use."""
    python, ready = folder / "bin" / "python", folder / "installed"
    if not ready.exists() or ready.read_text() != ADELIE:
        venv.create(folder, clear=True, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", ADELIE], check=True, stdout=sys.stderr)
        ready.write_text(ADELIE)
    return python
