"""Newton's method on a curve, for a batch of points, free of units."""

from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Flags, Real
from ..system.linear import solve

TOLERANCE = 1e-8
"""On the last update, relative to each unknown's scale. The error left is about its square."""
_STALLED = 1e-6  # An update this small that has stopped shrinking is round-off.
_ROUND_OFF = 4 * np.finfo(float).eps
# An unknown that is zero by symmetry holds round-off from the others, which is not a size.
_NOISE = 1e-13


class Problem(Protocol):
    """n equations F(y) = 0 in n + 1 unknowns. The last unknown is the one that is varied."""

    def evaluate(self, y: Real) -> tuple[Real, Real]:
        """F (points, n) and ∂F/∂y (points, n, n + 1)."""

    def magnitude(self, y: Real) -> Real:
        """For each unknown, the size against which a change of it counts as large."""


class Corrected(NamedTuple):
    """Points on the curve. A tangent has unit length after division by `scale`."""

    y: Real
    tangent: Real
    scale: Real
    jacobian: Real
    converged: Flags


def scale_of(problem: Problem, y: Real, floor: Real | float = 0.0) -> Real:
    """The magnitudes at y, kept above a floor and never zero."""
    scale = np.maximum(problem.magnitude(y), floor)
    largest = scale[:, :-1].max(axis=1, keepdims=True)
    scale[:, :-1] = np.maximum(scale[:, :-1], _NOISE * largest)
    scale[scale == 0] = 1
    return scale


def bordered(jacobian: Real, normal: Real, scale: Real) -> Real:
    """The square matrices of the scaled Jacobian with one more row."""
    return np.concatenate([jacobian * scale[:, None], normal[:, None]], axis=1)


def correct(
    problem: Problem,
    guess: Real,
    direction: Real | None = None,
    floor: Real | float = 0.0,
    iterations: int = 8,
) -> Corrected:
    """Move guesses (points, n + 1) onto the curve, at right angles to `direction`.

    With no direction, the last unknown is held. Tangents point along the direction.
    """
    y = guess.copy()
    count, width = y.shape
    floors = np.broadcast_to(floor, y.shape)
    result = Corrected(
        y,
        np.zeros_like(y),
        np.ones_like(y),
        np.zeros((count, width - 1, width)),
        np.zeros(count, bool),
    )
    active, previous = np.arange(count), np.full(count, np.inf)
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            if not active.size:
                break
            point = y[active]
            scale = scale_of(problem, point, floors[active])
            values, jacobian = problem.evaluate(point)
            right = np.zeros((len(active), width, 2))
            right[:, :-1, 0], right[:, -1, 1] = -values, 1
            normal = right[:, :, 1] if direction is None else direction[active] / scale
            solution = solve(bordered(jacobian, normal, scale), right)
            update, tangent = solution[:, :, 0], solution[:, :, 1]
            if direction is None:
                update[:, -1] = 0
            size = np.abs(update).max(axis=1)
            error = _backward_error(values, jacobian, point, scale)
            # A singular system gives a small update without being solved, so both are tested.
            stalled = (size <= _STALLED) & (size > 0.7 * previous[active])
            close = ((size <= TOLERANCE) | stalled) & (error <= 10 * _STALLED)
            previous[active] = size
            done = close | (error <= _ROUND_OFF)
            y[active] += np.where((close | ~done)[:, None], update * scale, 0)
            if done.any():
                at = active[done]
                unit = tangent / np.linalg.norm(tangent, axis=1, keepdims=True)
                result.tangent[at], result.scale[at] = (unit * scale)[done], scale[done]
                result.jacobian[at], result.converged[at] = jacobian[done], True
            active = active[~done & np.isfinite(size)]
    return result


def _backward_error(values: Real, jacobian: Real, y: Real, scale: Real) -> Real:
    """The least relative change of the unknowns that could account for the residual."""
    sizes = np.concatenate([scale[:, :-1], np.abs(y[:, -1:])], axis=1)
    reach = (np.abs(jacobian) @ sizes[:, :, None])[:, :, 0]
    error = np.abs(values) / np.maximum(reach, np.finfo(float).tiny)
    return np.asarray(np.where(np.isfinite(reach), error, np.inf).max(axis=1))
