"""Intervals from the loss itself, and a quick test of whether they are needed."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Real
from .descent import descend
from .matching import match
from .optimum import STIFF, Optimum
from .readout import Readout
from .statistics import Uncertainty

_FARTHEST = 100.0
"""The distance, in linear half-widths, at which an interval is taken to be open."""
_TRIALS = 24
_WALL = 1e4


def chi_squared(optimum: Optimum, uncertainty: Uncertainty) -> float:
    """The rise in the loss that counts as 1 in χ². A robust loss curves less than squares do."""
    best = optimum.best
    share = 1 / (1 + (best.matches.distance[best.used] / optimum.scale) ** 2)
    numbers = 1 + optimum.problem.points.has_phase[best.used]
    return float(uncertainty.sigma**2 * np.mean(share - 2 * share * (1 - share) / numbers))


@dataclass(frozen=True, eq=False)
class Profile:
    """The least loss with one entry of θ held, which ends an interval where it has risen by t²."""

    optimum: Optimum
    uncertainty: Uncertainty

    def ends(self, gradients: Real, linear: Real) -> tuple[Real, Flags]:
        """(2, quantities) for θ and the readout, and the entries whose ends were not reached.

        A quantity of the readout gets its range over the ends of all the profiles. Unless it
        follows one entry, that is too little, so its `linear` interval is kept as well.
        """
        count, root = len(self.optimum.best.theta), self.uncertainty.root
        moves = gradients @ root.T
        moves /= np.linalg.norm(moves, axis=1, keepdims=True)
        determined = np.flatnonzero(~self.uncertainty.undetermined)
        alike = np.abs(moves @ moves[determined].T) > 0.995
        original = Readout(self.optimum)
        reached = [original.with_theta]
        own, failed = linear[:, :count].copy(), np.zeros(count, dtype=bool)
        for column, entry in enumerate(determined.tolist()):
            for side, sign in enumerate((-1, 1)):
                own[side, entry], last, sure = self._end(entry, sign)
                failed[entry] |= not sure
                reached.append(Readout(last, original).with_theta)
                if np.isinf(own[side, entry]):
                    away = np.copysign(np.inf, sign * moves @ moves[entry])
                    reached.append(np.where(alike[:, column], away, np.nan))
        table = np.vstack([*reached, np.where(alike.any(axis=1), np.nan, linear)])
        ends = np.array([np.fmin.reduce(table), np.fmax.reduce(table)])
        ends[:, :count] = own
        return ends, failed

    def _end(self, entry: int, sign: int) -> tuple[float, Optimum, bool]:
        """One end, the last optimum within it, and whether the search for it succeeded."""
        optimum, root, target = self.optimum, self.uncertainty.root, self.uncertainty.quantile
        layout, centre = optimum.problem.layout, optimum.best.theta[entry]
        covariance = root.T @ root[:, entry]
        trend = sign * target * covariance / covariance[entry] ** 0.5
        bound = layout.bounds[(sign + 1) // 2, layout.columns[entry]]
        limit = min((bound - centre) / trend[entry], _FARTHEST)
        unit = chi_squared(optimum, self.uncertainty) * target**2
        # Distances are in linear half-widths, and heights are √(rise of χ²)/t.
        inner, low, low_height, high, high_height, step = optimum, 0.0, 0.0, np.inf, np.nan, 1.0
        for _ in range(_TRIALS):
            if low >= limit:
                return float(bound), inner, True
            at = min(low + step, limit)
            trial = self._held(inner, entry, inner.best.theta + (at - low) * trend, unit)
            height = (max(trial.loss - optimum.loss, 0) / unit) ** 0.5
            if height > 1 and not trial.best.converged and step > 0.02 * low:
                step /= 3
                continue
            if abs(height - 1) < 0.01:
                return float(centre + at / height * trend[entry]), trial, True
            if height < 1:
                trend = (trial.best.theta - inner.best.theta) / (at - low)
                inner, low, low_height = trial, at, height
            else:
                high, high_height = at, height
            if high - low < 0.02 * low:
                return float(centre + high * trend[entry]), inner, True
            if np.isinf(high):
                step = min(low / max(low_height**2, 0.3) - low, 2 * step)
            else:
                share = np.nan_to_num((1 - low_height) / (high_height - low_height))
                step = (high - low) * float(np.clip(share, 0.2, 0.9))
        return (
            float(centre + (max(low, 1) if np.isinf(high) else high) * trend[entry]),
            inner,
            False,
        )

    def _held(self, near: Optimum, entry: int, theta: Real, unit: float) -> Optimum:
        """The refit from θ with one entry held, as a point of the whole problem.

        A start far up the wall of a curved valley is not refitted: shorter steps are quicker.
        """
        problem = self.optimum.problem
        layout = problem.layout.at(problem.layout.clipped(theta))
        if len(theta) == 1:
            held = near.posed(problem.with_layout(layout))
            return replace(held, best=replace(held.best, converged=True))
        held = near.posed(problem.with_layout(layout.holding(entry)))
        best = replace(held.best, converged=False)
        if held.loss < near.loss + _WALL * unit:
            best = descend(held.problem, best, STIFF, scale=held.scale, tolerance=0.15, trials=6)
        full = np.insert(best.theta, entry, layout.theta[entry])
        return replace(held, problem=problem, best=replace(best, theta=full))


def curvature(optimum: Optimum, uncertainty: Uncertainty) -> Real:
    """How far each interval's ends would move, in half-widths, if the model's bending counted.

    The bend is the second difference of the misses along the least determined direction. What θ can
    undo of it moves both ends the same way, and the rest shortens the interval.
    """
    problem, best, count = optimum.problem, optimum.best, len(optimum.best.theta)
    jacobian = optimum.jacobian.reshape(-1, 3, count)
    rows = np.flatnonzero(jacobian.any(axis=(1, 2)))
    if optimum.sigma < 1e-7 or not uncertainty.rank:
        return np.zeros(count)
    root = uncertainty.root * optimum.sigma / uncertainty.sigma
    step = uncertainty.quantile * root[-1]
    # A tenth of the step stays clear of the folds, and the bend grows as its square.
    ahead, behind = (
        match(problem, best.theta + sign * step / 10, best.matches.states[rows], STIFF, rows)
        for sign in (1, -1)
    )
    found = (ahead.found & behind.found)[:, None]
    bend = 50 * (ahead.miss + behind.miss - 2 * best.matches.miss[rows]) * found
    undone = root.T @ (root @ np.einsum("pij,pi->j", jacobian[rows], bend)) / optimum.sigma**2
    left = np.linalg.norm(bend - jacobian[rows] @ undone) / (uncertainty.quantile * optimum.sigma)
    reach = (2 / (1 + np.hypot(1, 2 * left))) ** 0.5
    moves = np.abs(undone) * reach**2 + np.abs(step) * (1 - reach)
    halves = uncertainty.quantile * np.linalg.norm(root, axis=0)
    return np.asarray(moves / np.where(uncertainty.undetermined, np.inf, halves))
