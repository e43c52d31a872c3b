"""From traced paths to results."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Real
from ..continuation.path import Path
from ..stability.floquet import is_stable, multipliers
from ..system.steady import SteadyState
from .problems import Varied
from .results import Bifurcation, Branch, Response


def describe(system: SteadyState, x: Real, controls: Real, stability: str) -> Branch:
    """Steady states with their amplitudes, phases and stability."""
    phasors = dict(zip(system.equations.coordinates, system.phasors(x, controls)[0].T, strict=True))
    values = multipliers(system, x, controls, stability)
    return Branch(
        omega=controls[:, 0],
        amplitude={name: np.abs(each) for name, each in phasors.items()},
        phase={name: np.angle(each + 0.0) for name, each in phasors.items()},
        stable=is_stable(values),
        multipliers=values,
        state=x,
    )


def assemble(problem: Varied, paths: Sequence[Path], points: int, stability: str) -> Response:
    """The response of at least `points` points, shared among the paths by their lengths."""
    system, total = problem.system, sum(map(len, paths))
    branches, bifurcations = [], []
    for number, coarse in enumerate(paths):
        path = coarse.filled(math.ceil(points * len(coarse) / total))
        controls = problem.controls(path.y)
        branch = describe(system, path.y[:, :-1], controls, stability)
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
        symmetric=system.equations.symmetric,
        hertz=system.equations.hertz,
        complete=not stops,
        warnings=stops,
    )
