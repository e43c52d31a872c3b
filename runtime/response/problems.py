"""Steady states as curves for continuation."""

import numpy as np

from ..arrays import Real
from ..system.steady import SteadyState


class Sizes:
    """The magnitude of each unknown: that of the whole oscillation of its coordinate.

    A mean is measured against the larger of itself and that oscillation. A small vibration about
    a large deflection is thus resolved in its own right.
    """

    def __init__(self, system: SteadyState) -> None:
        same = system.owner[:, None] == system.owner
        self._members = (same & (~system.is_mean[:, None] | system.is_mean)).astype(float)

    def __call__(self, x: Real) -> Real:
        return np.asarray(np.sqrt(x**2 @ self._members))


class Varied:
    """R(x, controls) = 0 as one control runs between bounds: y = (x, that control)."""

    def __init__(
        self, system: SteadyState, controls: Real, column: int, bounds: tuple[float, float]
    ) -> None:
        self.system, self.column, self.bounds = system, column, bounds
        self.name = system.equations.control_names[column]
        self._controls, self._sizes = controls, Sizes(system)

    def controls(self, y: Real) -> Real:
        """(Ω, p) at each point."""
        controls = np.repeat(self._controls[None], len(y), axis=0)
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
        self.load = system.evaluate(np.zeros(system.size), controls)[0]

    def evaluate(self, y: Real) -> tuple[Real, Real]:
        values, jacobian = self._system.evaluate(y[:, :-1], self._controls)
        jacobian[:, :, -1] = self.load
        return values - (1 - y[:, -1:]) * self.load, jacobian

    def magnitude(self, y: Real) -> Real:
        return np.concatenate([self._sizes(y[:, :-1]), np.abs(y[:, -1:])], axis=1)
