"""From the optimum to the numbers and warnings that a user reads."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Real
from ..measurements.sweep import Sweep
from .adequacy import adequacy, identifiability
from .checks import require_in_range
from .optimum import Optimum
from .resonance import natural_mode
from .result import Fit
from .statistics import Estimate, Uncertainty


def summarise(optimum: Optimum, sweeps: tuple[Sweep, ...]) -> Fit:
    """The result at the best point found."""
    problem, best = optimum.problem, optimum.best
    equations, unknowns, points = problem.system.equations, problem.unknowns, problem.points
    uncertainty = Uncertainty(optimum.jacobian, optimum.sigma, optimum.freedom)
    labels, estimates = _labels(optimum), _estimates(optimum, uncertainty)
    named = list(zip(labels, estimates, strict=True))
    count = np.count_nonzero(problem.layout.columns < len(unknowns.names))
    resonance = _resonance(optimum, uncertainty)
    if resonance:
        amplitude = np.linalg.norm(best.matches.states[:, :-1], axis=1)
        require_in_range(points, resonance["f0_hz"].value / equations.hertz, amplitude)
    warnings = [
        *([] if best.converged else ["The fit did not converge. This is the best point found."]),
        *dict.fromkeys(note for sweep in sweeps for note in sweep.notes),
        *optimum.notes,
        *["Another solution fits about as well."] * bool(optimum.rivals),
        *adequacy(points, optimum.predicted, best.used, len(best.theta)),
        *identifiability(labels, estimates, uncertainty),
        *_resonance_warnings(resonance, points.frequency),
    ]
    held = {
        name: Estimate(value, fixed=True)
        for name, value in zip(equations.nominal, unknowns.nominal[1:].tolist(), strict=True)
        if name not in unknowns.names and (name != equations.drive or points.drive is None)
    }
    return Fit(
        model=equations.name,
        parameters=dict(named[:count]) | held,
        resonance=resonance,
        nuisance=dict(named[count:]),
        chains=tuple(problem.split(best.theta, sweep)[1] for sweep in range(len(sweeps))),
        misfit=points.misfit(optimum.predicted),
        sigma=optimum.sigma / float(points.weight[np.abs(points.signal).argmax()]),
        converged=best.converged,
        warnings=tuple(warnings),
        sweeps=sweeps,
        predicted=optimum.predicted,
        used=best.used,
    )


def _labels(optimum: Optimum) -> list[str]:
    """The name of each entry of θ, with its first sweep if others have another value."""
    layout, names = optimum.problem.layout, optimum.problem.names
    return [
        names[column]
        + f"[{layout.sweeps(entry)[0] + 1}]" * bool((layout.columns == column).sum() > 1)
        for entry, column in enumerate(layout.columns)
    ]


def _estimates(optimum: Optimum, uncertainty: Uncertainty) -> list[Estimate]:
    problem, theta = optimum.problem, optimum.best.theta
    columns = problem.layout.columns
    powers = np.append(problem.unknowns.powers, np.ones(len(problem.names), dtype=int))[columns]
    values = np.where(
        columns == problem.columns("phase_offset"), np.angle(np.exp(1j * theta)), theta
    )
    gradients = np.diag(powers * theta ** (powers - 1))
    return list(map(uncertainty.estimate, (values**powers).tolist(), gradients))


def _resonance(optimum: Optimum, uncertainty: Uncertainty) -> dict[str, Estimate]:
    problem, theta = optimum.problem, optimum.best.theta
    peak = np.linalg.norm(optimum.best.matches.states[:, :-1], axis=1).argmax(keepdims=True)

    def mode(at: Real) -> Real:
        view = problem.view(at, peak)
        omega, loss = natural_mode(problem.system.equations, view.controls[0])
        return np.array([omega * view.chain.frequency_scale[0], loss])

    hertz, loss = mode(theta).tolist()
    if not (np.isfinite(hertz) and loss):
        return {}
    steps = 1e-4 * np.where(theta == 0, 1, np.abs(theta))
    changes = np.array([mode(theta + each) - mode(theta - each) for each in np.diag(steps)])
    # What is left of a change at the level of rounding is no dependence at all.
    changes[np.abs(changes) < 1e-14 * np.array([hertz, 1e-2])] = 0
    by_hertz, by_loss = changes.T / (2 * steps)
    return {
        "f0_hz": uncertainty.estimate(hertz, by_hertz, 1e-6),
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
