"""Work on many files, shared among threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_in_threads(work: Callable[[Item], Result], items: Sequence[Item], n_jobs: int) -> Iterator[Result]:
    """The results in order. Threads take the items one by one, so large and small ones even out."""
    if n_jobs is None or n_jobs < 1:  # as scikit-learn counts
        from joblib import effective_n_jobs

        n_jobs = effective_n_jobs(n_jobs)
    if n_jobs == 1 or len(items) < 2:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(n_jobs) as pool:
        yield from pool.map(work, items)
