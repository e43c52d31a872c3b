"""How well a solution of the balance satisfies the equations of motion themselves."""

from typing import NamedTuple

import numpy as np

from ..arrays import Real
from ..stability.floquet import orbits_of
from ..stability.variational import Orbits
from ..system.sampled import Sampled
from ..system.steady import SteadyState
from .problems import Sizes, Varied

TRUNCATION, ALIASING, AVERAGING = 1e-3, 1e-4, 0.05
"""The errors above which a result carries a warning."""
_SPURIOUS = 0.1
_BATCH = 200_000  # Samples in memory at once.


class Errors(NamedTuple):
    """Relative errors at each point.

    Attributes:
        truncation: the size of the harmonics that were left out, over that of the motion.
            For averaged equations, their error against the exact ones.
        aliasing: the change of the solution that would account for the error of sampling.
    """

    truncation: Real
    aliasing: Real


def errors(system: SteadyState, x: Real, controls: Real) -> Errors:
    """Put the motion into the equations at many angles, and see what is left."""
    count = max(8 * max(system.basis.harmonics) + 16, 2 * system.samples)
    theta = (np.arange(count) + 0.37) * (2 * np.pi / count)
    result = Errors(np.zeros(len(x)), np.zeros(len(x)))
    if system.method == "averaging":
        result.truncation[:] = _averaging_error(system, x, controls)
    if system.method != "harmonic balance":
        return result
    size = max(1, _BATCH // count)
    for first in range(0, len(x), size):
        part = slice(first, first + size)
        orbits = orbits_of(system, x[part], controls[part])
        motion, time = system.basis.motion(orbits.coefficients, controls[part, 0], theta)
        with np.errstate(all="ignore"):
            left = system.equations.residual(motion, time, controls[part, None])
            result.truncation[part] = _truncation(orbits, left)
            if system.samples:
                kept = (system.basis.analysis(theta) @ left).mT.reshape(len(left), -1)
                # A coordinate at rest holds round-off, which its own balance leaves unsolved too.
                own, jacobian = system.evaluate(x[part], controls[part])
                reach = _reach(system, x[part], jacobian[:, :, :-1])
                result.aliasing[part] = _ratio(np.abs(kept - own), reach).max(axis=1)
    return result


def credible(problem: Varied, y: Real) -> Real:
    """The solutions, most accurate first, without those that solve only the truncated balance."""
    error = errors(problem.system, y[:, :-1], problem.controls(y)).truncation
    return y[np.argsort(error, kind="stable")[: np.count_nonzero(error < _SPURIOUS)]]


def _reach(system: SteadyState, x: Real, jacobian: Real) -> Real:
    """How much each residual could change if the solution changed by its own size."""
    return np.asarray(np.einsum("pij,pj->pi", np.abs(jacobian), Sizes(system)(x)))


def _averaging_error(system: SteadyState, x: Real, controls: Real) -> Real:
    """How far the motion is from balancing the exact equations at its resonant harmonics."""
    exact = Sampled(system.equations, system.basis)
    motion = system.fourier(x, controls)[0].reshape(len(x), exact.size)
    residual, jacobian = exact.evaluate(motion, controls)
    rows = exact.places(system)
    reach = _reach(system, x, jacobian[:, rows][:, :, rows])
    with np.errstate(all="ignore"):
        return np.asarray(_ratio(*map(Sizes(system), (residual[:, rows], reach))).max(axis=1))


def _truncation(orbits: Orbits, left: Real) -> Real:
    """Each missing harmonic is its share of the residual over the mean dynamic stiffness."""
    spectrum = np.abs(np.fft.rfft(left, axis=1)) * (2 / left.shape[1])
    missing = np.setdiff1d(np.arange(spectrum.shape[1]), orbits.basis.harmonics)
    if orbits.cycle < 2 * np.pi:
        missing = missing[missing % 2 == 1]
    matrices = orbits.matrices(np.linspace(0.1, 0.1 + orbits.cycle, 7, endpoint=False)).mean(axis=1)
    powers = (1j * missing[:, None]) ** np.arange(3)
    stiffness = np.einsum("kd,pdij->pkij", powers, matrices)
    # The diagonal is enough for an estimate, unless the equations are in another order.
    own = np.abs(np.diagonal(stiffness, axis1=2, axis2=3))
    other = np.abs(stiffness).argmax(axis=3)
    column = np.where(own > 0, np.arange(own.shape[2]), other)
    pivot = np.abs(np.take_along_axis(stiffness, column[..., None], axis=3))[..., 0]
    waves = orbits.basis.multiples > 0
    sizes = np.linalg.norm(orbits.coefficients[..., waves], axis=2)
    sizes = np.maximum(sizes, 1e-9 * np.abs(orbits.coefficients).max(axis=2))
    scale = np.take_along_axis(sizes[:, None], column, axis=2)
    return np.asarray(
        np.linalg.norm(_ratio(spectrum[:, missing], pivot * scale), axis=1).max(axis=1)
    )


def _ratio(error: Real, size: Real) -> Real:
    """error/size, which is 0 at rest, and at most 1 where the motion leaves the model's domain."""
    return np.where(size == 0, 0.0, np.fmin(error / size, 1.0))
