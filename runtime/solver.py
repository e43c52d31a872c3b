"""The front of the runtime: what can be asked of a generated module."""

import warnings
from collections.abc import Mapping, Sequence
from types import ModuleType

import numpy as np

from .arrays import Real
from .errors import ConvergenceError, InputError, unknown_name
from .measurements.sweep import Sweep
from .response.branches import assemble, describe
from .response.problems import Varied
from .response.results import Branch, Response
from .response.start import from_rest
from .response.sweeping import visit
from .response.tracing import trace_branches
from .stability.floquet import orbits_of
from .stability.variational import check_mass
from .system.equations import finite
from .system.steady import SteadyState

MAX_POINTS = 200_000


class Solver:
    """Steady states of a generated module.

    `parameters` always holds changes from the model's nominal values. `stability` is "monodromy"
    or "hill".
    """

    def __init__(self, module: ModuleType) -> None:
        self.system = SteadyState(module)

    def __repr__(self) -> str:
        return f"Solver({self.system.equations.name!r}, harmonics {self.system.basis.harmonics})"

    def response(
        self,
        omega: Sequence[float],
        parameters: Mapping[str, float] | None = None,
        points: int = 200,
        *,
        stability: str = "monodromy",
    ) -> Response:
        """The response between two frequencies, with stability, folds and peaks located."""
        if not 1 <= points <= MAX_POINTS:
            raise InputError(f"points is {points}. Give from 1 to {MAX_POINTS:,}.")
        problem = self._problem(omega, parameters)
        return assemble(
            problem, trace_branches(problem, self.system.basis.period > 1), points, stability
        )

    def solutions(
        self,
        omega: float,
        parameters: Mapping[str, float] | None = None,
        *,
        stability: str = "monodromy",
    ) -> Branch:
        """The steady states at one frequency that a change of the loads connects to rest."""
        controls = self._controls(omega, parameters)
        states = from_rest(self.system, controls, beyond=True)
        if not len(states):
            raise ConvergenceError(f"no steady state was found at Ω = {omega:g}. Lower the drive.")
        return describe(self.system, states, np.tile(controls, (len(states), 1)), stability)

    def sweep(
        self,
        omega: Sequence[float],
        step: float,
        parameters: Mapping[str, float] | None = None,
        noise: float = 0.0,
        seed: int | None = None,
        *,
        coordinate: str | None = None,
    ) -> tuple[Sweep, ...]:
        """A simulated measurement: from the first frequency to the second, and back.

        `noise` is the standard deviation added to each of the two quadratures.
        """
        equations = self.system.equations
        coordinate = coordinate or equations.coordinates[0]
        if coordinate not in equations.coordinates:
            raise unknown_name(coordinate, "coordinate", equations.coordinates)
        if finite(noise, "noise") < 0 or (seed or 0) < 0:
            raise InputError("noise and seed cannot be negative.")
        problem = self._problem(omega, parameters)
        grid = _grid(omega[0], omega[1], step)
        paths = trace_branches(problem)
        there = np.arange(len(grid))
        legs = visit(problem, paths, grid, (there, there[::-1]))
        _report_gaps(np.delete(grid, legs[0][0]), len(grid))
        level = equations.parameters(parameters).get(equations.drive or "")
        random, sweeps = np.random.default_rng(seed), []
        for indices, phasors in legs:
            signal = phasors[:, equations.coordinates.index(coordinate)]
            signal = signal + noise * (random.standard_normal((len(signal), 2)) @ np.array([1, 1j]))
            drive = None if level is None else np.full(len(signal), float(level))
            sweeps.append(
                Sweep(
                    grid[indices],
                    np.abs(signal),
                    np.angle(signal),
                    drive,
                    angular=True,
                    coordinate=coordinate,
                    source=equations.name,
                )
            )
        return tuple(sweeps)

    def _controls(self, omega: float, parameters: Mapping[str, float] | None) -> Real:
        if finite(omega, "the frequency") <= 0:
            raise InputError(f"the frequency is {omega:g}. Give one above zero.")
        controls = self.system.equations.controls(omega, parameters)
        if not np.isfinite(self.system.equations.coefficients(controls)).all():
            raise InputError(
                "a coefficient of the equations is not finite with these parameters. Look for a "
                "division by zero, or the root or logarithm of a negative number."
            )
        check_mass(orbits_of(self.system, np.zeros((1, self.system.size)), controls[None]))
        return controls

    def _problem(self, omega: Sequence[float], parameters: Mapping[str, float] | None) -> Varied:
        if np.shape(omega) != (2,):
            raise InputError("give the range of frequency as two numbers: omega=(FROM, TO).")
        low, high = sorted(finite(each, "an end of the range") for each in omega)
        controls = self._controls(low, parameters)
        if high - low <= 1e-13 * high:
            raise InputError("the range of frequency is empty. Give two different ends.")
        return Varied(self.system, controls, 0, (low, high))


def _grid(first: float, last: float, step: float) -> Real:
    span = abs(last - first)
    if not span / MAX_POINTS <= finite(step, "the step") <= span:
        raise InputError(
            f"the step must be positive, no longer than the range, and give at most "
            f"{MAX_POINTS:,} points."
        )
    count = int(span / step + 1e-6) + 1
    grid = first + np.sign(last - first) * step * np.arange(count)
    return np.asarray(np.clip(grid, min(first, last), max(first, last)))


def _report_gaps(missing: Real, count: int) -> None:
    if count - len(missing) < 2:
        raise ConvergenceError(
            "no stable steady state was found in this range, so a sweep would never settle. "
            "`response` shows the unstable ones."
        )
    if len(missing):
        warnings.warn(
            f"{len(missing)} frequencies between Ω = {missing.min():.9g} and {missing.max():.9g} "
            "are left out: no stable steady state was found there.",
            stacklevel=3,
        )
