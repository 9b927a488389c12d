"""How much each view of the scans weighs: the most probable weights under the restricted likelihood.

The target is Gaussian with covariance σ²(I + Σ θ·K), where each kernel K has a mean diagonal of one and is,
like the target, free of the covariates. With σ² at its best, −2 log likelihood is log|A| + ν·log(yᵀA⁻¹y).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from surfimaging.solvers.dense.kernel import free_of, orthonormal_basis
from surfimaging.solvers.lapack import cholesky, eigh, inverse_triangle

# The prior is this power of the share of the variance that the scans explain. It keeps the most probable
# share off zero, so a weak signal is shrunk and never cut.
_POWER = 0.25
_SPREAD = 1.5  # the prior standard deviation of a view's log weight about its expected share
_LEAST, _MOST = -14.0, 8.0  # log θ; beyond, the rounding of float32 features would count as signal
_STRENGTHS = np.geomspace(1e-3, 1e3, 25)


@dataclass(frozen=True, eq=False)
class ViewEvidence:
    kernels: np.ndarray  # (views, subjects, subjects)
    expected: np.ndarray  # each view's share before any data
    basis: np.ndarray  # of the covariates

    @classmethod
    def of(cls, kernels: list[np.ndarray], expected: np.ndarray, covariates: np.ndarray) -> "ViewEvidence":
        basis = orthonormal_basis(covariates)
        return cls(np.array([free_of(basis, kernel) for kernel in kernels]), expected / expected.sum(), basis)

    @property
    def freedom(self) -> int:
        return len(self.basis) - self.basis.shape[1]

    def best_weights(self, target: np.ndarray) -> np.ndarray:
        """θ for each view."""
        free = target - self.basis @ (target @ self.basis)
        if not free @ free > 1e-20 * len(free):
            return self.expected
        start = np.log(self.expected / 2)
        bounds = [(_LEAST, _MOST)] * len(start)
        options = {"ftol": 0.0, "gtol": 0.02, "maxfun": 60}
        return np.exp(
            minimize(self._cost, start, (free,), "L-BFGS-B", True, bounds=bounds, options=options).x
        )

    def _cost(self, logs: np.ndarray, target: np.ndarray) -> tuple[float, np.ndarray]:
        """−2 log posterior, and its gradient."""
        weights = np.exp(logs)
        system = np.tensordot(weights, self.kernels, axes=1)
        system.flat[:: len(system) + 1] += 1
        factor = cholesky(system)
        log_determinant = 2 * np.log(np.diag(factor)).sum()
        triangle = inverse_triangle(factor)
        diagonal = np.diag(triangle)
        dual = triangle @ target + target @ triangle - diagonal * target
        fit = target @ dual
        traces = 2 * np.tensordot(self.kernels, triangle) - np.einsum("vii,i->v", self.kernels, diagonal)
        slopes = weights * (traces - self.freedom / fit * (self.kernels @ dual) @ dual)
        prior, prior_slopes = self._prior_cost(weights)
        return log_determinant + self.freedom * np.log(fit) + prior, slopes + prior_slopes

    def _prior_cost(self, weights: np.ndarray) -> tuple[float, np.ndarray]:
        total, surprise = weights.sum(), np.log(weights / self.expected)
        surprise -= surprise.mean()
        cost = surprise @ surprise / _SPREAD**2 - 2 * _POWER * np.log(total / (1 + total))
        return cost, 2 * surprise / _SPREAD**2 - 2 * _POWER * weights / (total * (1 + total))

    def best_of_a_few(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """θ and the dual for each row of `targets`, from a few mixes of the views at any strength.

        Each mix is diagonalised once, so a further row costs a few products of a matrix and a vector.
        """
        free = targets - (targets @ self.basis) @ self.basis.T
        least = np.full(len(free), np.inf)
        weights, duals = np.zeros((len(free), len(self.expected))), np.zeros_like(free)
        for mix in self._mixes():
            values, vectors = eigh(np.tensordot(mix, self.kernels, axes=1))
            spectra, rotated = 1 + _STRENGTHS[:, None] * np.maximum(values, 0), free @ vectors
            costs = self.freedom * np.log(np.maximum(rotated**2 @ (1 / spectra).T, 1e-300))
            costs += np.log(spectra).sum(axis=1) + [self._prior_cost(each * mix)[0] for each in _STRENGTHS]
            better = costs.min(axis=1) < least
            best = costs.argmin(axis=1)[better]
            least[better], weights[better] = costs[better, best], _STRENGTHS[best, None] * mix
            duals[better] = (rotated[better] / spectra[best]) @ vectors.T
        return weights, duals

    def _mixes(self) -> Iterator[np.ndarray]:
        """The expected one, and one for each view in which that is two prior deviations heavier."""
        yield self.expected
        for favoured in np.eye(len(self.expected)) if len(self.expected) > 1 else ():
            mix = self.expected * np.exp(2 * _SPREAD * favoured)
            yield mix / mix.sum()
