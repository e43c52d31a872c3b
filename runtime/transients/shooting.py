"""Multiple shooting: Gauss-Newton steps, while the gaps between segments are closed by degrees.

With light gaps each segment stays near its own data, so a rough start is enough and chaos has no
time to act. Their weight then rises until one unbroken motion is left.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from ..arrays import Real
from ..errors import ConvergenceError, InputError
from ..progress import report
from .banded import Banded
from .segments import Point, Segments

_GROWTH = 20.0
_STIFFEST = 1e8
_ITERATIONS = 30
_HASTY = 5
_ASTRAY = 0.2
"""The weighted residual at which even short pieces do not follow the data."""
_FINEST = 64
_FLOOR = 1e-7
"""The weighted residual below which the steps' own error is all that is left."""
_QUIET = 1e-5
"""The least noise, relative to the signal, for which the steps are shortened."""


@dataclass(frozen=True, eq=False)
class Shot:
    """Where the search ended.

    Attributes:
        stiffness: the weight of the gaps.
        closed: whether the segments join into one motion.
        accurate: whether shorter steps would change nothing.
    """

    segments: Segments
    point: Point
    banded: Banded
    stiffness: float
    converged: bool
    closed: bool = False
    accurate: bool = True

    @property
    def variance(self) -> float:
        """The mean square of the weighted residuals."""
        return max(self.point.miss / self.segments.count, _FLOOR**2)


def shoot(
    segments: Segments, theta: Real, bounds: Real, after: Shot | None = None, hasty: bool = False
) -> Shot:
    """The best θ within `bounds`, (2, θ). `after` is a nearby solution on the same segments.

    A `hasty` search leaves the gaps open as soon as they resist. A chaotic model whose parameters
    are held a little off may have no motion near the data, and looking for one is slow. The same
    goes for a model that misses the data even in short pieces.
    """
    if after is None:
        stiffness = float(np.mean([each.length for each in segments.tracks])) ** 0.5 / 2
        point = _first_point(segments, theta)
    else:
        stiffness, point = after.stiffness, segments.point(theta, after.point.nodes)
    shot = _descend(segments, point, bounds, stiffness, rough=True)
    if not shot.converged and shot.variance > _ASTRAY**2:
        return shot
    hasty = hasty or _astray(shot)
    while True:
        report("multiple shooting: residual %.3g, gaps %.2g", shot.variance**0.5, shot.point.gaps)
        # At the optimum, closing the gaps would raise the cost by about their present share of it.
        change = _step(shot.banded, bounds - shot.point.theta, 0)
        share = shot.stiffness**2 * shot.segments.gaps_after(shot.point, shot.banded, change)
        if share < max(0.05, 1e-4 * segments.count) * shot.variance or shot.stiffness > _STIFFEST:
            last = _descend(
                shot.segments, shot.point, bounds, shot.stiffness * (1 if after else 3), rough=False
            )
            if after:
                return replace(last, closed=True, accurate=after.accurate)
            return replace(_resolved(last, bounds), closed=True)
        for growth in (_GROWTH, _GROWTH**0.4):
            stiffness = shot.stiffness * growth
            tighter = _descend(shot.segments, shot.point, bounds, stiffness, True, hasty)
            if tighter.converged:
                break
            if hasty:
                return shot
        else:
            return _descend(shot.segments, shot.point, bounds, shot.stiffness, rough=False)
        shot = tighter


def _astray(shot: Shot) -> bool:
    """White noise adds nothing to the products of neighbouring residuals."""
    smooth = sum(np.sum(each[1:] * each[:-1]) for each in shot.segments.residuals(shot.point))
    return bool(smooth > _ASTRAY**2 * shot.segments.count)


def _first_point(segments: Segments, theta: Real) -> Point:
    point = segments.point(theta, segments.guess)
    if np.isinf(point.cost(1)):
        raise ConvergenceError(
            "with the first estimate the model's motion runs away from the data. Check the "
            "model, and give rough values with --set."
        )
    return point


def _resolved(shot: Shot, bounds: Real) -> Shot:
    """The solution on steps so short that halving them moves neither the motion nor θ.

    θ is checked too because a damping that no one segment shows can still bias a high Q.
    """
    while shot.segments.fineness < _FINEST:
        coarse, point = shot.segments, shot.point
        # A sample's spacing can already be shorter than the motion asks for.
        angle = min(float(np.median(np.diff(t.time))) * t.rate for t in coarse.tracks)
        fineness = max(2 * coarse.fineness, min(0.3 / (angle or 1), _FINEST / 2))
        try:
            fine = Segments(coarse.dynamics, coarse.tracks, coarse.scale, fineness)
        except InputError:
            break
        moved = fine.beside(point)
        banded = fine.linearised(moved, shot.stiffness)
        shift = _step(banded, bounds - point.theta, 0) - _step(shot.banded, bounds - point.theta, 0)
        bias = float(np.sum((banded.matrix @ shift) ** 2)) / max(0.05, 1e-5 * coarse.count)
        pairs = zip(fine.residuals(moved), coarse.residuals(point), strict=True)
        error = sum(float(np.sum((new - old) ** 2)) for new, old in pairs) / coarse.count
        if not max(bias, error / 0.03**2) > max(shot.variance, _QUIET**2):
            return shot
        shot = _descend(fine, fine.point(point.theta, point.nodes), bounds, shot.stiffness, False)
    return replace(shot, accurate=False)


def _descend(
    segments: Segments,
    point: Point,
    bounds: Real,
    stiffness: float,
    rough: bool,
    hasty: bool = False,
) -> Shot:
    """Minimise at one weight of the gaps."""
    for _ in range(_HASTY if hasty else _ITERATIONS * (1 if rough else 2)):
        banded, cost = segments.linearised(point, stiffness), point.cost(stiffness)
        change = _step(banded, bounds - point.theta, 0)
        gain = cost - banded.least - float(np.sum((banded.matrix @ change + banded.right) ** 2))
        variance = max(point.miss / segments.count, _FLOOR**2)
        enough = max(1.0, 3e-3 * segments.count) if rough else max(0.01, 1e-6 * segments.count)
        if gain < enough * variance + _FLOOR**2 * segments.count:
            return Shot(segments, point, banded, stiffness, True)
        better = _search(segments, point, banded, bounds, stiffness, 2 if hasty else 9)
        if better is None and hasty:
            return Shot(segments, point, banded, stiffness, False)
        if better is None or cost - better.cost(stiffness) < 0.01 * enough * variance:
            # At a corner of the model, the linearisation promises a little that cannot be had.
            return Shot(segments, point, banded, stiffness, gain < 0.02 * cost)
        point = better
    return Shot(segments, point, segments.linearised(point, stiffness), stiffness, False)


def _search(
    segments: Segments, point: Point, banded: Banded, bounds: Real, stiffness: float, attempts: int
) -> Point | None:
    """A point of lower cost: the full step, or else ever shorter and more damped ones."""

    def moved(start: Point, linear: Banded, change: Real, length: float) -> Point:
        nodes = start.nodes + length * linear.nodes(change)[:-1] * segments.scale
        return segments.point(np.clip(start.theta + length * change, *bounds), nodes)

    cost = point.cost(stiffness)
    for attempt in range(attempts):
        change = _step(banded, bounds - point.theta, 1e-4 * 4**attempt * bool(attempt))
        trial = moved(point, banded, change, 0.5**attempt)
        if attempt < 4 and cost <= trial.cost(stiffness) < np.inf:
            # A good step opens the gaps to second order, and one in the nodes alone closes them.
            trial = moved(trial, segments.linearised(trial, stiffness), 0 * change, 1)
        if trial.cost(stiffness) < cost:
            return trial
    return None


def _step(banded: Banded, room: Real, damping: float) -> Real:
    """The Levenberg-Marquardt change of θ, kept within `room`."""
    count = len(banded.right)
    if not count or not np.isfinite(banded.matrix).all():
        return np.zeros(count)
    norms = np.linalg.norm(banded.matrix, axis=0)
    norms[norms == 0] = 1
    matrix = np.vstack([banded.matrix / norms, max(damping, 1e-7) * np.eye(count)])
    right = np.append(-banded.right, np.zeros(count))
    return np.asarray(lsq_linear(matrix, right, tuple(room * norms), method="bvls").x / norms)
