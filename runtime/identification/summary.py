"""From the optimum to the numbers and warnings that a user reads."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Real
from ..measurements.sweep import Sweep
from .checks import adequacy, identifiability, require_in_range
from .descent import ROUNDING, Iterate
from .matching import rematch
from .problem import Problem
from .resonance import natural_mode
from .result import Fit
from .statistics import Estimate, Uncertainty

_EXACT_FREQUENCY = 1e4
"""A stiffness at which a branch that ends short of a point no longer explains it."""


def summarise(problem: Problem, best: Iterate, sweeps: tuple[Sweep, ...]) -> Fit:
    """The result at the best point found."""
    equations, unknowns, points = problem.system.equations, problem.unknowns, problem.points
    u, chain = problem.split(best.theta)
    sigma, uncertainty = _uncertainty(problem, best)
    offsets = np.angle(np.exp(1j * chain.vector))
    values = np.hstack([unknowns.values(u), offsets]).tolist()
    gradients = np.diag(np.hstack([unknowns.slopes(u), np.ones(len(offsets))]))
    estimates = list(map(uncertainty.estimate, values, gradients))
    fitted = dict(zip(unknowns.names, estimates, strict=False))
    nuisance = dict(zip(chain.free, estimates[len(u) :], strict=True))
    resonance = _resonance(problem, best.theta, uncertainty)
    if resonance:
        require_in_range(points, resonance["f0_hz"].value / equations.hertz)
    predicted = rematch(problem, best.theta, best.matches, _EXACT_FREQUENCY, penalty=10).signal
    warnings = [
        *([] if best.converged else ["The fit did not converge. This is the best point found."]),
        *dict.fromkeys(note for sweep in sweeps for note in sweep.notes),
        *adequacy(points, predicted, best.used, len(best.theta)),
        *identifiability([*unknowns.names, *chain.free], estimates, uncertainty),
        *_resonance_warnings(resonance, points.omega * equations.hertz),
    ]
    return Fit(
        model=equations.name,
        parameters={
            name: fitted.get(name, Estimate(value, fixed=True))
            for name, value in zip(equations.nominal, unknowns.nominal[1:].tolist(), strict=True)
            if name != equations.drive or points.drive is None
        },
        resonance=resonance,
        nuisance=nuisance,
        chain=chain,
        misfit=points.misfit(predicted),
        sigma=sigma * float(np.abs(points.signal).max()),
        converged=best.converged,
        warnings=tuple(warnings),
        sweeps=sweeps,
        predicted=predicted,
        used=best.used,
    )


def _uncertainty(problem: Problem, best: Iterate) -> tuple[float, Uncertainty]:
    """The noise relative to the largest signal, and the covariance that it gives θ."""
    freedom = max(problem.points[best.used].values - len(best.theta), 1)
    sigma = float(np.sqrt(best.loss() / freedom))
    # A point within the noise of a fold bounds the fold on one side only. Its huge slope would
    # claim to fix the fold on both.
    regular = best.matches.steepness < np.clip(0.1 / max(sigma, 1e-12), 10, 300)
    slopes = best.matches.slopes * (best.used & regular)[:, None, None]
    jacobian = slopes.reshape(-1, len(best.theta))
    return sigma, Uncertainty(jacobian, max(sigma, 10 * ROUNDING), freedom)


def _resonance(problem: Problem, theta: Real, uncertainty: Uncertainty) -> dict[str, Estimate]:
    equations, points = problem.system.equations, problem.points
    peak = points[np.abs(points.signal).argmax(axis=0, keepdims=True)]

    def mode(at: Real) -> Real:
        return natural_mode(equations, problem.unknowns.controls(problem.split(at)[0], peak)[0])

    omega, loss = mode(theta).tolist()
    if not (np.isfinite(omega) and loss):
        return {}
    steps = 1e-4 * np.where(theta == 0, 1, np.abs(theta))
    changes = np.array([mode(theta + each) - mode(theta - each) for each in np.diag(steps)])
    # What is left of a change at the level of rounding is no dependence at all.
    changes[np.abs(changes) < 1e-14 * np.array([omega, 1e-2])] = 0
    by_omega, by_loss = changes.T / (2 * steps)
    return {
        "f0_hz": uncertainty.estimate(omega * equations.hertz, by_omega * equations.hertz, 1e-6),
        "Q": uncertainty.estimate(1 / loss, -by_loss / loss**2, 1e-6),
    }


def _resonance_warnings(resonance: dict[str, Estimate], frequencies: Real) -> Iterator[str]:
    if resonance and not frequencies.min() <= resonance["f0_hz"].value <= frequencies.max():
        yield "f0 lies outside the sweep, so it is an extrapolation. Sweep a wider range."
    quality = resonance.get("Q")
    if quality and (quality.value < 0 or (quality.stderr or 0) > quality.value / 4):
        yield (
            "The damping at small amplitude is poorly determined, and Q with it. Add a sweep at "
            "a lower drive, or hold the nonlinear damping with --fix."
        )
