"""Generic oscillators from linear regressions on the first-harmonic balance."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complex, Real
from .chain import Chain
from .oscillator import Oscillator
from .points import Points

_REWEIGHTINGS = 4
_BACKGROUND_STEPS = 6
# The sine of the phase lag at the largest amplitude: 1 if the sweep reached the true peak.
_PEAK_SINES = (1.04, 1.0, 0.96, 0.88, 0.75, 0.6, 0.4, 0.2)
_NONLINEAR_SHARES = (0.0, 0.35, 0.7)


def from_phase(points: Points, chain: Chain, terms: tuple[str, ...]) -> Oscillator:
    """The balance is linear in k, k₃, c, c₃ and a complex force.

    Dividing each row by the dynamic stiffness turns its error into one of the signal. The
    opposite sign of phase only changes the sign of the damping. The background, which has the
    `terms` and starts as in `chain`, is corrected by Gauss-Newton steps.
    """
    chain = replace(chain, phase_sign=1)
    z = chain.motion(points)
    rate, size = float(points.omega[np.abs(z).argmax()]), float(np.abs(z).max())
    w, d, z = points.omega / rate, points.levels / chain.level, z / size
    shapes = background_shapes(points, chain, terms) / chain.factor(points.frequency)[:, None]
    shapes = np.hstack([shapes, 1j * shapes]) / size
    weights, moved = np.abs(z), np.zeros(shapes.shape[1])
    by_background = 0 * shapes
    for _ in range(_REWEIGHTINGS + _BACKGROUND_STEPS * bool(shapes.size)):
        square, target = np.abs(z) ** 2, (w**2 - 1) * z
        columns = np.column_stack(
            [z, z * square, 1j * w * z, 1j * w * z * square, -d, -1j * d, by_background]
        )
        stacked = np.vstack([columns.real, columns.imag]), np.hstack([target.real, target.imag])
        found = _regress(*stacked, np.tile(weights, 2))
        k, k3, c, c3 = found[:4]
        miss = np.abs(columns @ found - target)
        z, moved = z - shapes @ found[6:], moved + found[6:]
        cubic, square = k3 + 1j * w * c3, np.abs(z) ** 2
        stiffness = 1 + k - w**2 + 1j * w * c + cubic * square
        by_square = 2 * (z.conj()[:, None] * shapes).real
        by_background = -stiffness[:, None] * shapes - (cubic * z)[:, None] * by_square
        weights = 1 / np.hypot(np.abs(stiffness), k3 * square)
        weights *= _robust(miss * weights)
    chain = moved_background(chain, terms, [1, 1j] @ moved.reshape(2, -1))
    sign = -1 if c + c3 * np.max(square) < 0 else 1
    motion = z * np.exp(-1j * np.arctan2(found[5], found[4]))
    chain = chain.aligned(motion if sign > 0 else motion.conj(), points, [sign])
    force = float(np.hypot(*found[4:6]))
    return Oscillator(chain, terms, rate, size, 1 + k, k3, sign * c, sign * c3, force)


def background_shapes(points: Points, chain: Chain, terms: tuple[str, ...]) -> Complex:
    """(points, terms): the signal of each complex term among `terms`, when it is 1."""
    slopes = chain.slopes(0 * points.signal, points)
    shapes = [slopes[f"{term}_x"] for term in terms if term != "delay"]
    return np.array(shapes, dtype=complex).reshape(-1, len(points)).T


def moved_background(chain: Chain, terms: tuple[str, ...], changes: ArrayLike) -> Chain:
    """The chain with changes added to the complex terms among `terms`."""
    names = [term for term in terms if term != "delay"]
    values = [complex(getattr(chain, f"{name}_x"), getattr(chain, f"{name}_y")) for name in names]
    return chain.with_terms(**dict(zip(names, np.add(values, changes), strict=True)))


def from_amplitude(points: Points, chain: Chain, terms: tuple[str, ...]) -> Iterator[Oscillator]:
    """w² = k + k₃A² ± f·√(d²/A² − s²) is linear in k, k₃ and f once s = w(c + c₃A²)/f is chosen.

    Dividing each row by its slope in A turns its error into one of the amplitude.
    """
    amplitude = np.abs(chain.motion(points))
    peak = amplitude.argmax()
    rate, size = float(points.omega[peak]), float(amplitude[peak])
    w, a = points.omega / rate, np.maximum(amplitude / size, 1e-9)
    d, sides = np.abs(points.levels / points.levels[peak]), _sides(points, a)
    for sine, share in product(_PEAK_SINES, _NONLINEAR_SHARES):
        s = sine * w * (1 - share + share * a**2)
        root = np.sqrt(np.maximum((d / a) ** 2 - s**2, 0))
        columns = np.stack([np.ones_like(a), a**2, sides * root], axis=1)
        steepness = d**2 / (a**3 * np.maximum(root, 0.3))
        weights = 1 / steepness
        for _ in range(_REWEIGHTINGS):
            k, k3, f = found = _regress(columns, w**2 - 1, weights)
            weights = 1 / np.hypot(2 * k3 * a, f * steepness)
            weights *= _robust((columns @ found - (w**2 - 1)) * weights)
        force = f * abs(chain.level / points.levels[peak])
        damping = f * sine * (1 - share), f * sine * share
        oscillator = Oscillator(chain, terms, rate, size, 1 + k, k3, *damping, force)
        if points.has_phase.any():
            states = oscillator.states(points)
            nearest = np.abs(np.abs(states) - amplitude).argmin(axis=0)
            motion = states[nearest, np.arange(len(points))]
            oscillator = replace(oscillator, chain=chain.aligned(motion, points))
        yield oscillator


def _regress(columns: Real, target: Real, weights: Real) -> Real:
    weighted = columns * weights[:, None]
    if not np.isfinite(weighted).all():
        return np.full(columns.shape[1], np.nan)
    norms = np.linalg.norm(weighted, axis=0) + 1e-300
    return np.asarray(np.linalg.lstsq(weighted / norms, target * weights)[0] / norms, dtype=float)


def _robust(miss: Real) -> Real:
    """Square roots of Cauchy weights."""
    return np.asarray(1 / np.hypot(1, miss / (4 * np.median(np.abs(miss)) + 1e-300)))


def _sides(points: Points, a: Real) -> Real:
    """−1 for points below the backbone in frequency and +1 above: a sweep crosses it once.

    It does so at its jump if it has one, and otherwise at its peak.
    """
    sides = np.empty(len(points))
    for sweep in np.unique(points.sweep):
        rows = np.flatnonzero(points.sweep == sweep)
        rows = rows[np.argsort(points.omega[rows], kind="stable")]
        steps = np.abs(np.diff(a[rows], append=a[rows[-1]]))
        jump = steps.argmax()
        jumped = steps[jump] > 0.3 * a[rows].max() and a[rows[jump : jump + 2]].max() > (
            0.8 * a[rows].max()
        )
        sides[rows] = np.sign(np.arange(len(rows)) - (jump + 0.5 if jumped else a[rows].argmax()))
    return sides
