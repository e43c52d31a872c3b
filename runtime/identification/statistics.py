"""Standard errors and intervals from the Jacobian, and what the data cannot decide."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ..arrays import Flags, Real

RANK_TOLERANCE = 1e-9
"""The singular value, with columns of unit length, below which a direction is undetermined."""


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95 % interval; both None if fixed or undetermined.

    An end of the interval is infinite where the data set no limit. `unit` is empty if unknown.
    """

    value: float
    stderr: float | None = None
    interval: tuple[float, float] | None = None
    fixed: bool = False
    unit: str = ""


def decompose(jacobian: Real) -> tuple[Real, Real, Real, Real]:
    """U, s, Vᵀ and the column norms D of J = U diag(s) Vᵀ D."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    return left, singular, right, norms


class Uncertainty:
    """The covariance σ²(JᵀJ)⁺ of θ, and its null space."""

    def __init__(self, jacobian: Real, sigma: float, freedom: int) -> None:
        _, singular, right, self._norms = decompose(jacobian)
        kept = singular > RANK_TOLERANCE
        self._root = right[kept] / singular[kept, None]
        self._null = right[~kept]
        self._sigma = sigma
        self._quantile = float(stdtrit(freedom, 0.975))

    def estimate(self, value: float, gradient: Real, precision: float = 0.0) -> Estimate:
        """A function of θ with its error, by the delta method. `precision` is the gradient's."""
        scaled = gradient / self._norms
        error = self._sigma * float(np.linalg.norm(self._root @ scaled))
        allowed = (self._leak + precision) * np.linalg.norm(scaled)
        if not np.linalg.norm(self._null @ scaled) <= allowed:
            return Estimate(value)
        half = self._quantile * error
        return Estimate(value, error, (value - half, value + half))

    @property
    def _leak(self) -> float:
        """The share of a direction that rounding alone can put in the null space."""
        return min(1e-4, 1e-12 * float(np.abs(self._root).max(initial=1)) + 1e-9)

    @property
    def undetermined(self) -> Flags:
        """Which entries of θ can change without changing the fit."""
        return np.asarray(np.linalg.norm(self._null, axis=0) > self._leak)

    @property
    def inflation(self) -> Real:
        """How many times each error exceeds what it would be were all the others fixed."""
        return np.asarray(np.linalg.norm(self._root, axis=0))
