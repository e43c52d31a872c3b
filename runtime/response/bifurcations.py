"""Locating the special points of a branch."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Complex, Real
from ..continuation.path import SINGULAR, Path, turning
from ..stability.floquet import cycle_multipliers, is_halved
from .problems import Varied

EXTREMUM, FOLD, BREAKING, DOUBLING, TORUS = "extremum", "fold", "breaking", "doubling", "torus"
KINDS = {
    FOLD: "fold",
    SINGULAR: "branch",
    BREAKING: "branch",
    DOUBLING: "period-doubling",
    TORUS: "torus",
}
"""The labels that mark a bifurcation, and what a result calls them."""

_SCAN = 100  # The fewest points at which the multipliers are looked at.
_ON_CIRCLE = 1e-4


def mark_turns(problem: Varied, path: Path) -> Path:
    """The path with its folds, and the extrema of each coordinate's amplitude."""
    path = path.marked(turning, FOLD)
    for coordinate in range(len(problem.system.equations.coordinates)):
        path = path.marked(partial(_growth, problem, coordinate), EXTREMUM, noise=1e-7)
    return path


def _growth(problem: Varied, coordinate: int, path: Path) -> Real:
    """The slope along the curve of a coordinate's squared amplitude, relative to its scale."""
    system = problem.system
    phasors, slopes = system.phasors(path.y[:, :-1], problem.controls(path.y), (problem.column,))
    change = np.sum(slopes[:, coordinate] * path.tangent, axis=1)
    scale = path.scale[:, :-1][:, system.owner == coordinate].min(axis=1)
    return np.asarray((phasors[:, coordinate].conj() / scale * change / scale).real)


def mark_instabilities(problem: Varied, path: Path, method: str) -> Path:
    """The path with the points where a multiplier leaves the circle, unseen by the Jacobian."""
    known: dict[bytes, Complex] = {}

    def spectrum(points: Path) -> Complex:
        new = points.y[[y.tobytes() not in known for y in points.y]]
        values = cycle_multipliers(problem.system, new[:, :-1], problem.controls(new), method)
        known.update(zip((y.tobytes() for y in new), values, strict=True))
        return np.array([known[y.tobytes()] for y in points.y])

    tests: dict[str, tuple[Callable[[Complex], Real], float]] = {TORUS: (_pairs_outside, 1e-10)}
    target = 1 if is_halved(problem.system) else -1
    if problem.system.method == "harmonic balance":
        tests[BREAKING if target == 1 else DOUBLING] = partial(_passed, target), 1e-14
    path = path.filled(_SCAN)
    for label, (test, noise) in tests.items():
        path = path.marked(lambda points, test=test: test(spectrum(points)), label, noise)  # type: ignore[misc]
        # A test also changes sign at a real pair μ, 1/μ, and where a huge μ swamps a small one.
        for index in np.flatnonzero(path.label == label):
            values = spectrum(path[index : index + 1])[0]
            on_circle = values[np.abs(np.abs(values) - 1) < _ON_CIRCLE]
            real = np.abs(on_circle - target) < _ON_CIRCLE
            if not (on_circle.imag != 0 if label == TORUS else real).any():
                path.label[index] = ""
    return path


def _passed(target: int, values: Complex) -> Real:
    """Changes sign as a real multiplier passes the target, and is smooth as a pair nears it."""
    offsets = 1 - values * target
    nearest = np.sort(np.abs(offsets), axis=1)[:, :2].prod(axis=1)
    return np.asarray(_sign_of_product(offsets) * np.minimum(nearest, 1e3))


def _pairs_outside(values: Complex) -> Real:
    """Changes sign as the product of two multipliers, such as a complex pair, passes 1."""
    first, second = np.triu_indices(values.shape[1], 1)
    offsets = 1 - values[:, first] * values[:, second]
    return np.asarray(_sign_of_product(offsets) * np.abs(offsets).min(axis=1, initial=1))


def _sign_of_product(factors: Complex) -> Real:
    """For factors that are real or come in conjugate pairs."""
    return np.where(np.cos(np.angle(factors).sum(axis=1)) < 0, -1.0, 1.0)
