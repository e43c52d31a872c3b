"""A model's parameters from a given motion, by least squares on its steady-state residual."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Flags, Real
from ..system.steady import SteadyState
from .points import Points
from .unknowns import Unknowns

_DECADES = np.array(sorted(range(-15, 16), key=abs))


@dataclass(frozen=True, eq=False)
class Balance:
    """The rows of the steady-state residual in which the states x take part.

    `width` is the linewidth over the frequency.
    """

    system: SteadyState
    unknowns: Unknowns
    points: Points
    x: Real
    width: float

    def solve(self, u: Real, cutoff: float, *, scaled: bool = False) -> tuple[Real, float]:
        """Least squares by variable projection: only the nonlinear unknowns are searched.

        Combinations of parameters weaker than `cutoff` keep their values. If `scaled`, x is known
        only up to a factor, which is the second result.
        """
        linear = self._without_gauge(u)
        searched = ~self.unknowns.linear & (u != 0)

        def solved(logs: Real) -> tuple[Real, float]:
            trial, factor = u.copy(), float(np.exp(logs[-1])) if scaled else 1.0
            trial[searched] *= np.exp(logs[: searched.sum()])
            return replace(self, x=self.x * factor)._regress(trial, linear, cutoff), factor

        def error(logs: Real) -> Real:
            trial, factor = solved(logs)
            return replace(self, x=self.x * factor).error(trial)

        untuned = np.append((u == self.unknowns.start)[searched], np.ones(int(scaled), dtype=bool))
        return solved(_minimise(error, untuned, self.width))

    def error(self, u: Real) -> Real:
        """The residual, relative to the force."""
        force = np.linalg.norm(self._evaluate(u, 0 * self.x)[0])
        return np.asarray(self._evaluate(u, self.x)[0] / force)

    def _evaluate(self, u: Real, x: Real) -> tuple[Real, Real]:
        controls = self.unknowns.controls(u, self.points)
        residual, slopes = self.system.evaluate(x, controls, (0, *self.unknowns.columns))
        rows = (self.x != 0).any(axis=0)
        by_u = slopes[:, rows, -len(u) :] * self.unknowns.slopes(u)
        return residual[:, rows].ravel(), by_u.reshape(-1, len(u))

    def _without_gauge(self, u: Real) -> Flags:
        """The linear unknowns, less one if together they could scale the equation to nothing."""
        linear = self.unknowns.linear.copy()
        residual, slopes = self._evaluate(u, self.x)
        parts = slopes * u * linear
        sizes = np.linalg.norm(parts, axis=0)
        if np.linalg.norm(residual - parts.sum(axis=1)) < 1e-13 * sizes.max():
            force = np.linalg.norm(self._evaluate(u, 0 * self.x)[1], axis=0) > 0
            linear[np.argmax(sizes * ~force)] = False
        return linear

    def _regress(self, u: Real, linear: Flags, cutoff: float) -> Real:
        u = u.copy()
        # Repeating the solution removes the rounding error of nominal values far too large.
        for _ in range(3):
            residual, slopes = self._evaluate(u, self.x)
            norms = np.linalg.norm(slopes, axis=0)
            if not (np.isfinite(norms).all() and np.isfinite(residual).all()):
                return np.full(len(u), np.nan)
            used = linear & (norms > 0)
            change = np.linalg.lstsq(slopes[:, used] / norms[used], residual, rcond=cutoff)[0]
            u[used] -= change / norms[used]
        return u


def _minimise(error: Callable[[Real], Real], scanned: Flags, width: float) -> Real:
    """The logarithms that minimise an error: first by decades where `scanned`, then locally.

    Local steps are in units of the relative linewidth, so that none can lose the resonance.
    """
    logs = np.zeros(len(scanned))
    for direction in np.eye(len(logs))[scanned]:
        trials = logs + np.log(10) * _DECADES[:, None] * direction
        sizes = np.nan_to_num([np.linalg.norm(error(each)) for each in trials], nan=np.inf)
        logs = trials[np.argmax(sizes <= 1.01 * sizes.min() + 1e-9)]
    if not (logs.size and np.isfinite(error(logs)).all()):
        return logs

    def pulled(shifted: Real) -> Real:
        # A slight pull to the start holds the combinations that nothing decides.
        change = (shifted - 1) * width
        return np.hstack([error(logs + change), 1e-4 * change])

    found = least_squares(pulled, np.ones(len(logs)), diff_step=1e-4, max_nfev=40)
    return np.asarray(logs + (found.x - 1) * width)
