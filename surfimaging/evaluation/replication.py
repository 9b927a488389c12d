"""Whether a pathway that was found in some people follows the score in others, and by how much."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surfimaging.evaluation.scores import jackknife_means, standard_error, t_interval, two_sided_p
from surfimaging.results import Estimate

_FEWEST_UNITS = 4
_LEAST_FREEDOM = 3


def with_curves(background: np.ndarray) -> np.ndarray:
    """Covariates from people's scores on the background. The harm of a lesion is not linear in its size."""
    return np.column_stack([background, np.sqrt(np.abs(background)), background**2])


@dataclass(frozen=True, eq=False)
class Association:
    """People's scores on a pathway and their outcomes, both less what the covariates explain."""

    pathway: np.ndarray
    outcome: np.ndarray
    units: np.ndarray  # people with the same number are not independent
    n_fitted: int  # coefficients of the covariates

    @classmethod
    def beyond(
        cls, covariates: Sequence[np.ndarray | None], pathway: np.ndarray, y: np.ndarray, units: np.ndarray
    ) -> "Association":
        """Each covariate is a column, a table of columns or None. An intercept is added."""
        columns = np.column_stack([np.ones(len(y)), *(each for each in covariates if each is not None)])
        lengths = np.linalg.norm(columns, axis=0)
        columns /= np.where(lengths > 0, lengths, 1)
        both = np.column_stack([pathway, y]).astype(np.float64)
        coefficients, _, rank, _ = np.linalg.lstsq(columns, both, rcond=1e-10)
        rest = both - columns @ coefficients
        # Where the covariates explain everything, what is left is rounding error.
        rest *= np.abs(rest).max(axis=0) > 1e-9 * np.abs(both).max(axis=0)
        return cls(rest[:, 0], rest[:, 1], units, int(rank))

    @classmethod
    def pooled(cls, parts: Sequence["Association"]) -> "Association":
        pathway, outcome, units = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("pathway", "outcome", "units")
        )
        return cls(pathway, outcome, units, sum(part.n_fitted for part in parts))

    @property
    def testable(self) -> bool:
        enough = len(np.unique(self.units)) >= _FEWEST_UNITS
        return enough and len(self.units) - self.n_fitted >= _LEAST_FREEDOM

    def p_value(self) -> float:
        """One-sided: the outcome rises with the pathway's score. It needs no equal variances."""
        scale = self.pathway.std() * self.outcome.std()
        if not (self.testable and scale):
            return 1.0
        products = self._means(self.pathway * self.outcome / scale)
        error = standard_error(products[1:], self._inflation)
        half = two_sided_p(products[0], error, self._freedom) / 2
        return half if products[0] > 0 else 1 - half

    def slope(self, inflation: float = 1.0) -> Estimate | None:
        """The change in the outcome for one unit of the pathway's score. None if one group alone sets it."""
        squares = self._means(self.pathway**2)
        if self._freedom < 1 or squares.min() <= 1e-9 * squares[0]:
            return None
        slopes = self._means(self.pathway * self.outcome) / squares
        return t_interval(slopes[0], standard_error(slopes[1:], inflation * self._inflation), self._freedom)

    def _means(self, values: np.ndarray) -> np.ndarray:
        codes = np.unique(self.units, return_inverse=True)[1]
        return jackknife_means(values, codes) if codes.any() else np.zeros(2)

    @property
    def _freedom(self) -> int:
        return min(len(np.unique(self.units)), len(self.units) - self.n_fitted) - 1

    @property
    def _inflation(self) -> float:
        """Residuals are smaller than the errors that they stand for."""
        return len(self.units) / (len(self.units) - self.n_fitted)
