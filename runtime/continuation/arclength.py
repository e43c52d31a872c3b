"""Pseudo-arclength continuation with step control.

Lengths are relative: each unknown is divided by its own magnitude. So the steps need no scaling
by hand, and they shrink geometrically on the approach to a resonance, however narrow it is.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Real
from ..system.linear import solve
from .newton import TOLERANCE, Corrected, Problem, bordered, correct, scale_of
from .path import Path

MAX_STEPS = 5000
MAX_GROWTH = 1e12
_TURN = 0.15  # The angle between successive tangents that the step aims at.
_FLOOR = 1e-4  # Of the largest magnitude so far; it lets an unknown pass through zero.
_BRANCH_STEP = 1e-4  # A branch point is crossed in a step this short, to tell it from a near miss.
_CORNER_STEP = 1e-11  # Below this, what still looks like a corner or a pole is one.


def trace(
    problem: Problem,
    start: Real,
    direction: Real,
    bounds: tuple[float, float],
    longest: float = 0.3,
    max_steps: int = MAX_STEPS,
    wanted: Callable[[Real], bool] = lambda _: True,
) -> Path:
    """Follow the curve from a solution until its last unknown leaves the bounds.

    It also ends where it closes, and at the first point that is not `wanted`.
    """
    floor = _first_floor(problem, start, direction, bounds)
    here = correct(problem, start[None], direction[None], floor)
    if not (here.converged[0] and np.isfinite(here.tangent).all()):
        alone = Path.through(problem, start[None], direction[None], scale_of(problem, start[None]))
        return replace(alone, stops=((float(start[-1]), "the curve has no tangent there"),))
    points, step, stop = [here], longest / 4, ""
    while not stop:
        there = correct(problem, here.y + step * here.tangent, here.tangent, here.scale / 2, 6)
        turn = _turn(here, there, step)
        if turn is None:
            step /= 2
            stop = "Newton's method fails however short the step" * (step < _CORNER_STEP / 100)
            continue
        floor = np.maximum(floor, _FLOOR * problem.magnitude(there.y))
        there = _rescaled(there, scale_of(problem, there.y, floor))
        last = _ending(problem, points[0], here, there, bounds, len(points) > 2)
        if last is not None:
            return _path(problem, points) + last
        points.append(here := there)
        step = min(longest, step * float(np.clip(_TURN / max(turn, 1e-9), 0.5, 2)))
        if not wanted(here.y[0]):
            return _path(problem, points)
        if len(points) > max_steps:
            stop = f"it reached the limit of {max_steps:,} steps"
        elif here.scale[0, :-1].max() > MAX_GROWTH * points[0].scale[0, :-1].max():
            stop = f"the motion grew past the limit of {MAX_GROWTH:.0e} times its first size"
    return replace(_path(problem, points), stops=((float(here.y[0, -1]), stop),))


def through(
    problem: Problem,
    seed: Real,
    bounds: tuple[float, float],
    wanted: Callable[[Real], bool] = lambda _: True,
) -> Path:
    """The whole curve through a solution: both ways, unless it starts on a bound or closes."""
    rising, halves = np.eye(len(seed))[-1], []
    for direction, bound in ((rising, bounds[1]), (-rising, bounds[0])):
        if seed[-1] != bound:
            halves.append(trace(problem, seed, direction, bounds, wanted=wanted))
            if halves[0].is_closed:
                break
    return halves[0] if len(halves) == 1 else halves[1][1:].reversed() + halves[0]


def _first_floor(
    problem: Problem, start: Real, direction: Real, bounds: tuple[float, float]
) -> Real:
    """Magnitudes for the unknowns that start at zero, from a solution a little further on."""
    zero = problem.magnitude(start[None]) == 0
    if not zero.any():
        return np.zeros(zero.shape)
    nudged = start.copy()
    nudged[-1] += np.sign(direction[-1]) * _FLOOR * (bounds[1] - bounds[0])
    probe = correct(problem, nudged[None], iterations=30)
    return np.where(zero & probe.converged[0], problem.magnitude(probe.y), 0.0)


def _rescaled(point: Corrected, scale: Real) -> Corrected:
    return point._replace(
        scale=scale, tangent=point.tangent / np.linalg.norm(point.tangent / scale)
    )


def _turn(here: Corrected, there: Corrected, step: float) -> float | None:
    """The angle through which a step turned, or None if the step cannot be trusted."""
    if not (there.converged[0] and np.isfinite(there.tangent).all()):
        return None
    if step < _CORNER_STEP:
        return 0.0
    before, after = here.tangent / here.scale, _rescaled(there, here.scale).tangent / here.scale
    turn = float(np.linalg.norm(after - before))
    miss = np.linalg.norm((there.y - here.y) / here.scale - step * before)
    if turn > 2 * _TURN or miss > 2 * _TURN * step + TOLERANCE:
        return None
    # The Jacobian changes sign in one direction at a branch point, and in two across a resonance.
    # That shows a mode that was stepped over even when it is too weak to bend the curve.
    ratio = solve(
        bordered(here.jacobian, before, here.scale), bordered(there.jacobian, after, here.scale)
    )[0]
    if not np.isfinite(ratio).all() or np.abs(ratio - np.eye(len(ratio))).sum(axis=1).max() < 1:
        return turn
    reversals = np.count_nonzero(np.linalg.eigvals(ratio).real < 0)
    return turn if reversals <= (step < _BRANCH_STEP) else None


def _ending(
    problem: Problem,
    first: Corrected,
    here: Corrected,
    there: Corrected,
    bounds: tuple[float, float],
    may_close: bool,
) -> Path | None:
    """The last point, if this step leaves the bounds or passes the start again."""
    value = there.y[0, -1]
    if not bounds[0] < value < bounds[1]:
        points = _path(problem, [here, there]).crossings(np.array([np.clip(value, *bounds)]))[0]
        return points[points.y[:, -1] != here.y[0, -1]]
    sides = [np.sum((each.y - first.y) * first.tangent / first.scale**2) for each in (here, there)]
    if may_close and sides[0] < 0 <= sides[1]:
        guess = here.y + (there.y - here.y) * sides[0] / (sides[0] - sides[1])
        if np.abs((guess - first.y) / first.scale).max() < 0.1:
            again = correct(problem, guess, first.tangent, first.scale)
            if again.converged[0] and np.abs((again.y - first.y) / first.scale).max() < 1e-5:
                return _path(problem, [first])
    return None


def _path(problem: Problem, points: list[Corrected]) -> Path:
    rows = [(point.y[0], point.tangent[0], point.scale[0]) for point in points]
    y, tangent, scale = np.stack(rows, axis=1)
    return Path.through(problem, y, tangent, scale)
