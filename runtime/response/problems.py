"""Steady states as curves for continuation."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ..arrays import Real
from ..continuation.fused import MAX_UNKNOWNS, Fused
from ..continuation.kernels import Symbolic
from ..continuation.newton import Fast
from ..system.steady import SteadyState
from .memo import Memo


class Sizes:
    """The magnitude of each unknown: that of the whole oscillation of its coordinate.

    A mean is measured against the larger of itself and that oscillation. A small vibration about
    a large deflection is thus resolved in its own right.
    """

    def __init__(self, system: SteadyState) -> None:
        if Sizes not in system.derived:
            same = system.owner[:, None] == system.owner
            members = same & (~system.is_mean[:, None] | system.is_mean)
            system.derived[Sizes] = members.astype(float)
        self.members: Real = system.derived[Sizes]

    def __call__(self, x: Real) -> Real:
        return np.asarray(np.sqrt(x**2 @ self.members))


class Varied:
    """R(x, controls) = 0 as one control runs between bounds: y = (x, that control)."""

    def __init__(
        self, system: SteadyState, controls: Real, column: int, bounds: tuple[float, float]
    ) -> None:
        self.system, self.column, self.bounds = system, column, bounds
        self.name = system.equations.control_names[column]
        self._controls, self._sizes = controls, Sizes(system)
        self.spectra: dict[str, Memo] = {}
        """By method, the multipliers that have been found on this problem's curves."""

    @cached_property
    def fast(self) -> Fast | None:
        span, none = (self.bounds[1] - self.bounds[0]) / 3, np.zeros(self.system.size)
        return _fast(self.system, self.column, [0, span], self._controls, none, none)

    def controls(self, y: Real) -> Real:
        """(Ω, p) at each point."""
        controls = self._controls[None].repeat(len(y), axis=0)
        controls[:, self.column] = y[:, -1]
        return controls

    def at(self, column: int, value: float) -> "Varied":
        """The same problem with another control changed."""
        controls = self._controls.copy()
        controls[column] = value
        return Varied(self.system, controls, self.column, self.bounds)

    def on(self, system: SteadyState) -> "Varied":
        """The same range of the same control, for other steady-state equations."""
        return Varied(system, self._controls, self.column, self.bounds)

    def evaluate(self, y: Real) -> tuple[Real, Real]:
        return self.system.evaluate(y[:, :-1], self.controls(y), (self.column,))

    def magnitude(self, y: Real) -> Real:
        sizes = np.full(y.shape, (self.bounds[1] - self.bounds[0]) / 3)
        sizes[:, :-1] = self._sizes(y[:, :-1])
        return sizes


class Loaded:
    """R(x) = (1 − s) R(0): the loads are raised from nothing at s = 0 to their value at s = 1."""

    def __init__(self, system: SteadyState, controls: Real) -> None:
        self._system, self._controls, self._sizes = system, controls, Sizes(system)
        self.load, self.stiffness = system.evaluate(np.zeros(system.size), controls)
        self.finish_below(np.zeros(system.size))

    def finish_below(self, ceiling: Real) -> None:
        """Make the curve unwanted once s ≥ 1 and no magnitude is above s times its ceiling."""
        self._ceiling = ceiling
        self.fast = _fast(self._system, 0, [1, 0], self._controls, self.load, ceiling)

    def wanted(self, y: Real) -> bool:
        return bool(y[-1] < 1 or not (self._sizes(y[:-1]) <= self._ceiling * y[-1]).all())

    def evaluate(self, y: Real) -> tuple[Real, Real]:
        values, jacobian = self._system.evaluate(y[:, :-1], self._controls)
        jacobian[:, :, -1] = self.load
        return values - (1 - y[:, -1:]) * self.load, jacobian

    def magnitude(self, y: Real) -> Real:
        return np.concatenate([self._sizes(y[:, :-1]), np.abs(y[:, -1:])], axis=1)


def _fast(system: SteadyState, column: int, *constants: Real | list[float]) -> Fast | None:
    key = (Fused, column)
    if key not in system.derived:
        suits = system.size < MAX_UNKNOWNS and system.traced((column,)) is not None
        compiled = system.equations.compiled
        system.derived[key] = Fused(_symbolic(system, column), compiled) if suits else None
    return system.derived[key] and Fast(system.derived[key], np.concatenate(constants))


def _symbolic(system: SteadyState, column: int) -> Symbolic:
    """`Varied` and `Loaded` as one problem, so that they are traced and compiled once.

    The constants are: 1 if it is loaded, the span, the controls, the load and the ceiling.
    """
    n = system.size
    edges = np.cumsum([0, 1, 1, len(system.equations.control_names), n, n]).tolist()
    groups, group = np.unique(Sizes(system).members.T, axis=0, return_inverse=True)

    def evaluate(y: Any, constants: Any) -> tuple[Any, Any]:
        loaded, _, controls, load, _ = ca.vertsplit(constants, edges)
        controls[column] = ca.if_else(loaded, controls[column], y[-1])
        table = system.traced((column,))(ca.vertcat(y[:-1], controls)).reshape((n + 2, n)).T
        last = ca.if_else(loaded, load, table[:, -1])
        return table[:, 0] - (1 - y[-1]) * load, ca.horzcat(table[:, 1:-1], last)

    def magnitude(y: Any, constants: Any) -> Any:
        sizes = ca.sqrt(ca.sparsify(ca.DM(groups)) @ y[:-1] ** 2)[group.ravel().tolist()]
        return ca.vertcat(ca.vec(sizes), constants[0] * ca.fabs(y[-1]) + constants[1])

    def finished(y: Any, constants: Any) -> Any:
        below = magnitude(y, constants)[:-1] <= constants[edges[-2] :] * y[-1]
        return constants[0] * (y[-1] >= 1) * ca.mmin(below)

    return Symbolic(n + 1, edges[-1], evaluate, magnitude, finished)
