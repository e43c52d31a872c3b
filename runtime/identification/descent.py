"""Levenberg-Marquardt iteration on the distances from the points to the response curve."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Real
from .matching import Matches, match
from .problem import Problem
from .statistics import RANK_TOLERANCE, decompose

_ROUNDING = 1e-11
"""The miss, relative to the largest signal, below which nothing can be gained."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """A value of θ with its matches, and the points that count."""

    theta: Real
    matches: Matches
    used: Flags
    converged: bool = False

    def loss(self, scale: float = np.inf) -> float:
        """Σ d², or with a finite scale s the Cauchy loss Σ s² log(1 + d²/s²)."""
        squares = self.matches.distance[self.used] ** 2
        if np.isinf(scale):
            return float(squares.sum())
        return float(scale**2 * np.log1p(squares / scale**2).sum())


def descend(
    problem: Problem,
    start: Iterate,
    stiffness: float,
    *,
    scale: float = np.inf,
    tolerance: float = 1e-2,
    iterations: int = 100,
) -> Iterate:
    """Lower the loss until the Gauss-Newton step is under `tolerance` standard errors.

    Each trial starts from the last accepted matches, so points stay on their branches.
    """
    now, damping, used = start, 1e-8, start.used
    for _ in range(iterations):
        weights = used / np.hypot(1, now.matches.distance / scale)
        miss = (now.matches.miss * weights[:, None]).ravel()
        jacobian = (now.matches.slopes * weights[:, None, None]).reshape(len(miss), -1)
        left, singular, right, norms = decompose(jacobian)
        pull = (left.T @ miss) * (singular > RANK_TOLERANCE)
        variance = miss @ miss / max(used.sum(), 1)
        if pull @ pull <= tolerance**2 * variance + used.sum() * _ROUNDING**2:
            return Iterate(now.theta, now.matches, used, bool(now.matches.found[used].all()))
        while True:
            shrink = singular / (singular**2 + damping)
            theta = now.theta - right.T @ (shrink * pull) / norms
            hope = pull @ pull - np.sum((pull * (1 - singular * shrink)) ** 2)
            trial = Iterate(theta, match(problem, theta, now.matches.states, stiffness), used)
            if (gain := now.loss(scale) - trial.loss(scale)) > 0:
                break
            if not hope > 1e-2 * tolerance**2 * variance + used.sum() * _ROUNDING**2:
                # No step helps: a minimum on the kink where a fold meets a point.
                return Iterate(now.theta, now.matches, used, bool(now.matches.found[used].all()))
            damping = max(10 * damping, singular[singular > RANK_TOLERANCE][-1] ** 2 / 2)
        damping *= 0.1 if gain > 0.6 * hope else 1 if gain > 0.2 * hope else 3
        now = trial
    return Iterate(now.theta, now.matches, used)
