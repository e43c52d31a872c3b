"""From the generic oscillator to the model's own parameters, by equation error."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Flags, Real
from ..system.equations import Equations
from .oscillator import Oscillator
from .points import Points
from .problem import Problem
from .resonance import force_phase, natural_mode
from .unknowns import Unknowns

_MOST_POINTS = 100
# Combinations of parameters weaker than this stay nominal: first those that noise would decide,
# then only those that nothing decides.
_CUTOFFS = (3e-3, 1e-10)
_DECADES = np.array(sorted(range(-15, 16), key=abs))


@dataclass(frozen=True, eq=False)
class Start:
    """A problem, a value of θ, and a state near each point."""

    problem: Problem
    theta: Real
    seeds: Real


def starts(problem: Problem, oscillator: Oscillator, *, nominal: bool) -> Iterator[Start]:
    """Values with which the model moves as the oscillator does; if asked, the nominal ones too."""
    equations, unknowns, points = problem.system.equations, problem.unknowns, problem.points
    tuned = tune(equations, unknowns, points, oscillator.omega)
    amplitude = problem.chain.amplitude(points)
    controls = unknowns.controls(tuned, points)[0]
    if points.drive is not None:
        controls[unknowns.drive] = oscillator.level
    phase = force_phase(equations, controls, points.coordinate[0])
    motion = oscillator.motion(points, amplitude) * np.exp(1j * phase)
    chain = problem.chain.aligned(motion, points)
    problem = replace(problem, chain=chain)

    rows, theta = np.arange(len(points)), np.hstack([tuned, chain.vector])
    seeds = problem.states(theta, rows, amplitude * np.exp(1j * np.angle(motion)))
    few = rows[points.coordinate == points.coordinate[0]]
    few = few[:: -(-len(few) // _MOST_POINTS)]
    x = problem.states(theta, few, motion[few])[:, :-1] * problem.size
    balance = _Balance(problem, points[few], x)
    candidates = [balance.solve(tuned, cutoff) for cutoff in _CUTOFFS]
    for u in [unknowns.start] * nominal + candidates:
        if np.isfinite(u).all():
            yield Start(problem, np.hstack([u, chain.vector]), seeds)


def tune(equations: Equations, unknowns: Unknowns, points: Points, omega: float) -> Real:
    """Scale the nominal values as little as will bring the natural frequency to `omega`.

    Newton's method on logarithms crosses any number of decades, since frequencies are products
    of powers of the parameters, or nearly so.
    """

    def error(u: Real) -> float:
        controls = unknowns.controls(u, points[np.arange(1)])[0]
        controls[0] = omega
        return float(np.log(natural_mode(equations, controls, damped=False)[0] / omega))

    u, step = unknowns.start, 1e-4
    for _ in range(12):
        if not abs(now := error(u)) > 1e-12:
            break
        slopes = np.array([error(each) - now for each in u * np.exp(step * np.eye(len(u)))]) / step
        slopes[~(np.abs(slopes) > 1e-6)] = 0
        trial = u * np.exp(-now * slopes / (slopes @ slopes))
        if not abs(error(trial)) < abs(now):
            break
        u = trial
    return u


@dataclass(frozen=True, eq=False)
class _Balance:
    """The first-harmonic balance of the observed coordinate, at given states x."""

    problem: Problem
    points: Points
    x: Real

    def solve(self, u: Real, cutoff: float) -> Real:
        """Least squares by variable projection: only the nonlinear unknowns are searched."""
        linear = self._without_gauge(u)
        searched = ~self.problem.unknowns.linear & (u != 0)

        def solved(logs: Real) -> Real:
            trial = u.copy()
            trial[searched] *= np.exp(logs)
            return self._regress(trial, linear, cutoff)

        def error(logs: Real) -> Real:
            trial = solved(logs)
            force = np.linalg.norm(self._evaluate(trial, 0 * self.x)[0])
            return np.asarray(self._evaluate(trial, self.x)[0] / force)

        width = self.problem.linewidth / self.points.omega.mean()
        untuned = (u == self.problem.unknowns.start)[searched]
        return solved(_minimise(error, untuned, width))

    def _evaluate(self, u: Real, x: Real) -> tuple[Real, Real]:
        system, unknowns = self.problem.system, self.problem.unknowns
        controls = unknowns.controls(u, self.points)
        residual, slopes = system.evaluate(x, controls, (0, *unknowns.columns))
        rows = (self.x != 0).any(axis=0)
        by_u = slopes[:, rows, -len(u) :] * unknowns.slopes(u)
        return residual[:, rows].ravel(), by_u.reshape(-1, len(u))

    def _without_gauge(self, u: Real) -> Flags:
        """The linear unknowns, less one if together they could scale the equation to nothing."""
        linear = self.problem.unknowns.linear.copy()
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
