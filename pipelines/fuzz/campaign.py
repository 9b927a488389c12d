"""Mutated files fed to one parser, in a process whose memory and time are capped. Needs Linux."""

import multiprocessing
import re
import resource
import signal
import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from random import Random

import psutil

from pipelines.fuzz.mutations import mutated
from pipelines.fuzz.targets import Sample
from surfimaging.errors import InputError

MOST_EXTRA_BYTES = 2 * 2**30
MOST_SECONDS = 10  # of processor time, for one file
MOST_KEPT = 500


@dataclass
class Outcome:
    executions: int = 0
    accepted: int = 0
    cpu_seconds: float = 0.0
    faults: dict[str, bytes] = field(default_factory=dict)  # the first file that gave each


def fuzz(samples: list[Sample], folder: Path, seed: int, seconds: float, executions: float) -> Outcome:
    """Go on until either bound. A worker that dies is a fault, and another takes its place."""
    outcome, deadline, path = Outcome(), time.monotonic() + seconds, folder / "mutant"
    before = _children_cpu()
    while time.monotonic() < deadline and outcome.executions < executions:
        reports, sender = multiprocessing.Pipe(duplex=False)
        rng = Random(f"{seed} {outcome.executions}")
        worker = multiprocessing.get_context("fork").Process(
            target=_work, args=(samples, path, rng, deadline, executions - outcome.executions, sender)
        )
        worker.start()
        sender.close()
        for accepted, fault, content in _received(reports):
            outcome.executions += 1
            outcome.accepted += accepted
            if fault:
                outcome.faults.setdefault(fault, content)
        worker.join()
        if code := worker.exitcode:
            outcome.executions += 1
            fault = "hang" if code == -signal.SIGPROF else f"crash with exit code {code}"
            outcome.faults.setdefault(fault, path.read_bytes())
    outcome.cpu_seconds = _children_cpu() - before
    return outcome


def _children_cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _received(reports: Connection) -> Iterator[tuple[bool, str | None, bytes]]:
    with reports:
        while True:
            try:
                yield reports.recv()
            except EOFError:
                return


def _work(
    samples: list[Sample], path: Path, rng: Random, deadline: float, executions: float, sender: Connection
) -> None:
    warnings.simplefilter("ignore")
    most = psutil.Process().memory_info().vms + MOST_EXTRA_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (most, most))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGPROF, signal.SIG_DFL)  # ends the process, even inside compiled code
    kept, seen = list(samples), set()
    while time.monotonic() < deadline and executions > 0:
        executions -= 1
        parent = rng.choice(rng.choice((samples, kept)))
        mutant = Sample(mutated(parent.content, rng), parent.use)
        path.write_bytes(mutant.content)
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
        refusal, fault = _execute(mutant, path)
        signal.setitimer(signal.ITIMER_PROF, 0)
        sender.send((not refusal and not fault, fault, mutant.content if fault else b""))
        # A file that is accepted, or refused in a new way, leads further into the parser.
        if refusal not in seen or (not refusal and rng.random() < 0.02):
            seen.add(refusal)
            kept = [*kept[-MOST_KEPT:], mutant]


def _execute(sample: Sample, path: Path) -> tuple[str, str | None]:
    """How the file was refused, if it was, and the fault, if there was one."""
    try:
        sample.use(path)
    except InputError as error:
        cause = error.__cause__ or error
        if (
            isinstance(cause, MemoryError)
            or "Unable to allocate" in str(error)
            or "MemoryError" in str(error)
        ):
            return "", f"runaway memory {_place(cause)}"
        return _place(cause) + re.sub(r"[^a-z]", "", str(error))[-12:], None
    except Exception as error:
        return "", f"{type(error).__name__} {_place(error)}"
    return "", None


def _place(error: BaseException) -> str:
    frames = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    name, line = next((frame for frame in frames[::-1] if "surfimaging" in Path(frame[0]).parts), frames[-1])
    return f"at {Path(name).name}:{line}"
