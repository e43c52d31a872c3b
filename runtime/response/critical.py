"""Bifurcation points as a curve in the plane of Ω and one parameter."""

import numpy as np

from ..arrays import Indices, Real
from ..continuation.newton import correct, scale_of
from ..continuation.path import SINGULAR
from ..system.linear import solve
from ..system.steady import SteadyState
from .bifurcations import FOLD
from .families import wider
from .problems import Sizes
from .tracing import Curve

_NUDGE = 1e-5  # Of the motion's size, for a central difference of the analytic Jacobian.


class Critical:
    """R = 0, (∂R/∂x) v = 0 and |v| = 1, in y = (x, v, Ω, the parameter).

    `base` and `mode` are the places of x and of v among the unknowns of `system`. They differ
    where v breaks a symmetry. A state of rest has no unknowns of its own.
    """

    def __init__(
        self,
        system: SteadyState,
        places: tuple[Indices, Indices],
        controls: Real,
        column: int,
        spans: Real,
        weights: Real,
    ) -> None:
        self.system, (self.base, self.mode) = system, places
        self._controls, self._columns, self._spans = controls, [0, column], spans
        self._weights, self._sizes = weights, Sizes(system)

    def unpack(self, y: Real) -> tuple[Real, Real, Real]:
        """x and v in the system's layout, and the controls."""
        x, v = np.zeros((2, len(y), self.system.size))
        x[:, self.base], v[:, self.mode] = y[:, : len(self.base)], y[:, len(self.base) : -2]
        controls = np.repeat(self._controls[None], len(y), axis=0)
        controls[:, self._columns] = y[:, -2:]
        return x, v, controls

    def evaluate(self, y: Real) -> tuple[Real, Real]:
        x, v, controls = self.unpack(y)
        size, base, mode = self.system.size, self.base, self.mode
        # Mixed derivatives commute, so the slope of J along v holds every derivative of J v.
        step = np.maximum(self._sizes(x), 1e-25 * self._weights)
        length = _NUDGE / np.abs(v / step).max(axis=1, keepdims=True)
        shifts = np.array([0, 1, -1])[:, None, None] * length * v
        values, jacobians = self.system.evaluate(x + shifts, controls, self._columns)
        slope = (jacobians[1] - jacobians[2]) / (2 * length[:, :, None])
        own, others = jacobians[0], [*base, size, size + 1]
        is_mode = np.zeros(y.shape[1], bool)
        is_mode[len(base) : -2] = True
        jacobian = np.zeros((len(y), y.shape[1] - 1, y.shape[1]))
        jacobian[:, : len(base), ~is_mode] = own[:, base][:, :, others]
        jacobian[:, len(base) : -1, ~is_mode] = slope[:, mode][:, :, others]
        jacobian[:, len(base) : -1, is_mode] = own[:, mode][:, :, mode]
        jacobian[:, -1, is_mode] = 2 * (v / self._weights**2)[:, mode]
        null = np.einsum("pij,pj->pi", own[:, mode, :size], v)
        norm = np.sum((v / self._weights) ** 2, axis=1) - 1
        return np.column_stack([values[0][:, base], null, norm]), jacobian

    def magnitude(self, y: Real) -> Real:
        sizes = self._sizes(self.unpack(y)[0])[:, self.base]
        others = np.tile([*self._weights[self.mode], *self._spans / 3], (len(y), 1))
        return np.column_stack([sizes, others])


def critical_at(curve: Curve, index: int, column: int, spans: Real) -> tuple[Critical, Real] | None:
    """The problem for the marked point of a frequency response, and that point as its solution."""
    problem, label = curve.problem, curve.path.label[index]
    y = curve.path.with_neighbour(index).y
    system = problem.system
    base = mode = np.arange(system.size)
    if label == SINGULAR:
        if y[0, :-1].any():
            return None
        base = base[:0]
    elif label != FOLD:
        system, added = wider(system, label)
        base, mode = system.places(problem.system), np.flatnonzero(added)
        y = system.embed(problem.system, y)
    controls = problem.controls(y)
    weights = scale_of(problem.on(system), y[:1])[0, :-1]
    at, near = (system.evaluate(y[:, :-1], controls)[1][:, :, :-1] * weights)[:, mode][:, :, mode]
    values, vectors = np.linalg.eig(solve(near[None], at[None])[0])
    v = vectors[:, np.abs(values).argmin()].real
    critical = Critical(system, (base, mode), controls[0], column, spans, weights)
    guess = [*y[0, base], *v / np.linalg.norm(v) * weights[mode], *controls[0, [0, column]]]
    found = correct(critical, np.array([guess]), iterations=20)
    return (critical, found.y[0]) if found.converged[0] else None
