"""From traced paths to results."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..arrays import Real
from ..continuation.path import Path
from ..reports.text import method_text
from ..stability.floquet import is_stable, multipliers
from ..system.steady import SteadyState
from .accuracy import errors
from .problems import Varied
from .results import Bifurcation, Branch, Response

_ALIASING = 1e-4


def describe(system: SteadyState, x: Real, controls: Real, stability: str) -> Branch:
    """Steady states with their amplitudes, phases and stability."""
    basis, names = system.basis, system.equations.coordinates
    coefficients = system.fourier(x, controls)[0]
    first, metres = basis.phasor(coefficients, basis.period), system.equations.manifest["metres"]
    phasors = dict(zip(names, first.T, strict=True))
    values = multipliers(system, x, controls, stability)
    return Branch(
        omega=controls[:, 0],
        amplitude={name: np.abs(each) for name, each in phasors.items()},
        phase={name: np.angle(each + 0.0) for name, each in phasors.items()},
        stable=is_stable(values),
        multipliers=values,
        state=x,
        spectrum={
            name: {Fraction(k, basis.period): basis.phasor(own, k) for k in basis.harmonics}
            for name, own in zip(names, coefficients.transpose(1, 0, 2), strict=True)
        },
        displacement=None if metres is None else first @ metres,
    )


def assemble(problem: Varied, paths: Sequence[Path], points: int, stability: str) -> Response:
    """The response of at least `points` points, shared among the paths by their lengths."""
    system, total = problem.system, sum(map(len, paths))
    branches, bifurcations, aliasing = [], [], 0.0
    for number, coarse in enumerate(paths):
        path = coarse.filled(math.ceil(points * len(coarse) / total))
        controls = problem.controls(path.y)
        branch = describe(system, path.y[:, :-1], controls, stability)
        aliasing = max(aliasing, errors(system, path.y[:, :-1], controls).aliasing.max())
        folds = path.label == "fold"
        # At a fold a multiplier is exactly 1, and round-off must not decide its label.
        branches.append(replace(branch, stable=branch.stable & ~folds))
        for index in np.flatnonzero(folds).tolist():
            amplitude = {name: float(each[index]) for name, each in branch.amplitude.items()}
            omega = float(branch.omega[index])
            bifurcations.append(Bifurcation("fold", omega, amplitude, number, index))
    stops = tuple(stop for path in paths for stop in path.stops)
    return Response(
        model=system.equations.name,
        branches=tuple(branches),
        bifurcations=tuple(bifurcations),
        parameters=dict(zip(system.equations.nominal, controls[0, 1:].tolist(), strict=True)),
        harmonics=system.basis.harmonics,
        point=system.equations.manifest["point"],
        method=method_text(system.equations.manifest),
        hertz=system.equations.hertz,
        complete=not stops,
        warnings=(*stops, *_aliasing_warning(system, aliasing)),
    )


def _aliasing_warning(system: SteadyState, error: float) -> list[str]:
    if error <= _ALIASING:
        return []
    return [
        f"{system.samples} samples leave a relative aliasing error of up to {error:.1e} in the "
        f"terms that are not polynomial. Try --samples {4 * system.samples}."
    ]
