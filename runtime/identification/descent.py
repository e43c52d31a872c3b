"""Levenberg-Marquardt iteration on the distances from the points to the response curve."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Real
from .matching import Matches, match
from .problem import Problem
from .statistics import RANK_TOLERANCE

ROUNDING = 1e-13
"""The miss, relative to the largest signal, below which nothing can be gained."""
HARDLY = 3e-3
"""The singular value, with columns of unit length, of a direction that is hardly determined."""
_ACROSS = 1e-3
"""A damping that leaves only the steps across a valley."""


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


class _Quadratic:
    """The Gauss-Newton model of the loss about an iterate."""

    def __init__(self, problem: Problem, now: Iterate, scale: float, cutoff: float) -> None:
        weights = now.used / np.hypot(1, now.matches.distance / scale)
        miss = (now.matches.miss * weights[:, None]).ravel()
        jacobian = (now.matches.slopes * weights[:, None, None]).reshape(len(miss), -1)
        # An entry that presses against its bound stays there.
        lower, upper = problem.layout.bounds[:, problem.layout.columns]
        jacobian[:, np.where(miss @ jacobian > 0, now.theta <= lower, now.theta >= upper)] = 0
        self._norms = now.matches.scales(weights)
        left, self._singular, self._right = np.linalg.svd(
            jacobian / self._norms, full_matrices=False
        )
        self._pull = (left.T @ miss) * (self._singular > cutoff)
        self.variance = float(miss @ miss / now.used.sum())
        self.weakest = float(self._singular[self._singular > cutoff].min(initial=1))

    def step(self, damping: float) -> tuple[Real, float]:
        """The change in θ, and the fall in the loss that it should bring."""
        shrink = self._singular / (self._singular**2 + damping + 1e-300)
        kept = self._singular * shrink
        change = -self._right.T @ (shrink * self._pull) / self._norms
        return change, float(self._pull**2 @ (kept * (2 - kept)))


def descend(
    problem: Problem,
    start: Iterate,
    stiffness: float,
    *,
    scale: float = np.inf,
    tolerance: float = 1e-2,
    trials: int = 60,
) -> Iterate:
    """Lower the loss until the Gauss-Newton step is under `tolerance` standard errors.

    Each trial starts from the last accepted matches, so points stay on their branches.
    """

    def moved(origin: Iterate, change: Real) -> Iterate:
        theta = problem.layout.clipped(origin.theta + change)
        return Iterate(theta, match(problem, theta, origin.matches.states, stiffness), origin.used)

    # Far from the minimum, what the data hardly determine would follow the misfit anywhere.
    cutoff = RANK_TOLERANCE if tolerance < 1 else HARDLY
    now, damping, rejected = replace(start, converged=False), 1e-8, False
    model, crawling = _Quadratic(problem, now, scale, cutoff), 0
    for _ in range(trials):
        change, hope = model.step(damping)
        # If only a vanishing step helps, the minimum is on the kink where a fold meets a point.
        left = 100 * hope if rejected else model.step(0)[1]
        enough = tolerance**2 * model.variance + now.used.sum() * ROUNDING**2
        if left <= enough or crawling > 3:
            return replace(now, converged=bool(now.matches.found[now.used].all()))
        trial = moved(now, change)
        if trial.loss(scale) > now.loss(scale) and trial.matches.found[now.used].all():
            # A step along a curved valley, such as a fold's, climbs its wall. A second descends.
            trial = moved(
                trial, _Quadratic(problem, trial, scale, cutoff).step(max(damping, _ACROSS))[0]
            )
        gain = now.loss(scale) - trial.loss(scale)
        if rejected := not gain > 0:
            damping = max(10 * damping, model.weakest**2 / 2)
        else:
            damping *= 0.1 if gain > 0.6 * hope else 1 if gain > 0.2 * hope else 3
            crawling = crawling + 1 if gain < 10 * enough and tolerance < 0.1 else 0
            now, model = trial, _Quadratic(problem, trial, scale, cutoff)
    # A slow crawl along a flat valley changes nothing that the data could tell.
    settled = model.step(0)[1] < model.variance and now.matches.found[now.used].all()
    return replace(now, converged=bool(settled))
