"""What a search weighs: a candidate pathway, and the evidence for it."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


def log_bayes_factor(explained: Any, people: float) -> Any:
    """For one regressor that explains this share of a residual, under Zellner's g-prior with g = n."""
    return -0.5 * np.log1p(people) - (people - 1) / 2 * np.log1p(-explained * people / (people + 1))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A pathway without its size: no entry of its factors is negative."""

    factors: tuple[np.ndarray, ...]
    evidence: float  # the log Bayes factor plus `log_prior`
    log_prior: float
    probabilities: tuple[np.ndarray, ...] = ()  # once it is described
    spheres: np.ndarray | None = None  # see CorePathway


class Finder(Protocol):
    """Searches one family of pathways. Residuals have unit length, and the coordinates of a `Frame`."""

    people: float  # how many independent people the columns are worth

    def weigh(self, weights: np.ndarray) -> None:
        """From now on, multiply each coordinate of the scans by its weight."""

    def score(self, candidate: Candidate) -> np.ndarray:
        """⟨scan, pathway⟩ in each coordinate."""

    def strongest(self, residuals: np.ndarray, rival: float) -> np.ndarray:
        """The test statistic of each row: the most evidence that a quick search finds.

        A row that falls far short of `rival` may be searched less.
        """

    def propose(self, residual: np.ndarray) -> Candidate | None:
        """The pathway with the most evidence that a thorough search finds."""

    def refine(self, candidate: Candidate, residual: np.ndarray) -> Candidate:
        """The same pathway in finer detail. No chance is involved, since later pathways depend on it."""

    def describe(self, candidate: Candidate, residual: np.ndarray) -> Candidate:
        """A refined pathway as it is reported, with its probabilities."""

    def confine(self, taken: list[Candidate]) -> bool:
        """Leave room only for small pathways beside those `taken`. False if there is none left."""
