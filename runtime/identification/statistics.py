"""Standard errors and intervals from the Jacobian, and what the data cannot decide."""

from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..arrays import Complex, Flags, Indices, Real

RANK_TOLERANCE = 1e-9
"""The singular value, with columns of unit length, below which a direction is undetermined."""
_FEWEST_INDEPENDENT = 8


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


class Finding(NamedTuple):
    """A warning, with the short code that `Fit.flags` has for it."""

    flag: str
    text: str


def decompose(jacobian: Real) -> tuple[Real, Real, Real, Real]:
    """U, s, Vᵀ and the column norms D of J = U diag(s) Vᵀ D."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    return left, singular, right, norms


def correlation_time(residuals: Real | Complex, runs: Indices) -> float:
    """How many neighbours are worth one independent residual; 1 unless they clearly correlate.

    It is 1 + 2Σρₖ up to the first negative ρₖ, and at least the (1 + ρ₁)/(1 − ρ₁) of a first-order
    process, because fitting takes the slowest part out of the residuals. Only residuals with the
    same number in `runs` are neighbours.
    """
    total = float(np.vdot(residuals, residuals).real) or 1.0
    values = len(residuals) + np.count_nonzero(residuals.imag)

    def correlation(lag: int) -> float:
        products = (residuals[lag:] * residuals[:-lag].conj()).real
        return float(products[runs[lag:] == runs[:-lag]].sum()) / total

    first = correlation(1)
    if first < max(0.2, 3 / values**0.5):
        return 1.0
    positive = takewhile(lambda each: each > 0, map(correlation, range(1, len(residuals))))
    time = max(1 + 2 * sum(positive), (1 + first) / (1 - first))
    return min(time, max(values / _FEWEST_INDEPENDENT, 2))


def natural(estimate: Estimate, power: float) -> Estimate:
    """The estimate of x, 1/x or eˣ from that of x, for a `power` of 1, −1 or 0.

    The interval of 1/x is open if x may be zero.
    """
    if power == 1:
        return estimate
    function = np.reciprocal if power else np.exp
    value = float(function(estimate.value))
    if estimate.stderr is None or estimate.interval is None:
        return replace(estimate, value=value)
    low, high = sorted(function(estimate.interval).tolist())
    if power and estimate.interval[0] <= 0 <= estimate.interval[1]:
        low, high = 1 / estimate.interval[1] if value > 0 else -np.inf, np.inf
    error = estimate.stderr * (value * value if power else value)
    return replace(estimate, value=value, stderr=error, interval=(low, high))


class Uncertainty:
    """The covariance (wσ)²(JᵀJ)⁺ of θ, and its null space.

    The widening w allows for residuals that are not independent noise of one size. `sigma` and
    `freedom` count every entry of θ as fitted, and each null direction is given back.
    """

    def __init__(self, jacobian: Real, sigma: float, freedom: int, widening: float = 1.0) -> None:
        _, singular, right, self.norms = decompose(jacobian)
        kept = singular > RANK_TOLERANCE
        self._root = right[kept] / singular[kept, None]
        self._null = right[~kept]
        self.rank = int(kept.sum())
        spare = freedom + len(self._null)
        self.noise = sigma * (freedom / spare) ** 0.5
        self.sigma = self.noise * widening
        self.quantile = float(stdtrit(spare, 0.975))

    @property
    def root(self) -> Real:
        """(rank, θ): independent steps of one standard deviation, the least determined last."""
        return np.asarray(self.sigma * self._root / self.norms)

    @property
    def null(self) -> Real:
        """Rows of changes in θ that leave the fit as it is, cleared of rounding."""
        return np.asarray(self._null * self.undetermined / self.norms)

    def errors(self, gradients: Real) -> Real:
        """The standard errors of functions of θ with these gradients, along the last axis."""
        return np.asarray(np.linalg.norm(gradients @ self.root.T, axis=-1))

    def estimate(self, value: float, gradient: Real, precision: float = 0.0) -> Estimate:
        """A function of θ with its error, by the delta method. `precision` is the gradient's."""
        scaled = gradient / self.norms
        allowed = (self._leak + precision) * np.linalg.norm(scaled)
        if not np.linalg.norm(self._null @ scaled) <= allowed:
            return Estimate(value)
        error = float(self.errors(gradient))
        half = self.quantile * error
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
