"""A generic oscillator found by linear regression: the first step of a start with no guess."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Complex, Real
from .chain import Chain
from .points import Points

_MOST_POINTS = 400
_REWEIGHTINGS = 4
# The sine of the phase lag at the largest amplitude: 1 if the sweep reached the true peak.
_PEAK_SINES = (1.04, 1.0, 0.96, 0.88, 0.75, 0.6, 0.4, 0.2)
_NONLINEAR_SHARES = (0.0, 0.35, 0.7)


@dataclass(frozen=True)
class Oscillator:
    """(k + k₃A² − w² + iw(c + c₃A²)) z = f·d, where z = q/size, A = |z|, w = Ω/rate.

    d is the drive level over `level`. The phase of z is relative to the force.
    """

    rate: float
    size: float
    level: float
    k: float
    k3: float
    c: float
    c3: float
    f: float

    @property
    def omega(self) -> float:
        """The natural frequency at small amplitude."""
        return self.rate * float(np.sqrt(self.k))

    @property
    def linewidth(self) -> float:
        """The width in Ω that the largest amplitude in the data would have as a linear peak."""
        return self.rate * self.f

    def motion(self, points: Points, amplitude: Real) -> Complex:
        """At each point, the stable steady state whose amplitude is nearest to the one given."""
        w, force = points.omega / self.rate, self.f * _levels(points) / self.level
        linear = (self.k - w**2 + 1j * w * self.c) / self.f
        cubic = (self.k3 + 1j * w * self.c3) / self.f
        # |linear + cubic·A²|² A² = d² is solved for v = d²/A², so that `cubic` may vanish.
        square = (force / self.f) ** 2
        companion = np.zeros((len(w), 3, 3))
        companion[:, 1, 0] = companion[:, 2, 1] = 1
        companion[:, 0, 0] = np.abs(linear) ** 2
        companion[:, 0, 1] = 2 * (linear * cubic.conj()).real * square
        companion[:, 0, 2] = (np.abs(cubic) * square) ** 2
        roots = np.linalg.eigvals(companion)
        roots = np.where((roots.imag == 0) & (roots.real > 0), roots.real, np.nan)
        outer = np.stack([np.fmin.reduce(roots, axis=1), np.fmax.reduce(roots, axis=1)])
        states = self.size * force / self.f / (linear + cubic * square / outer)
        nearest = np.abs(np.abs(states) - amplitude).argmin(axis=0)
        return np.asarray(np.nan_to_num(states[nearest, np.arange(len(w))]))


def find_oscillators(points: Points, chain: Chain) -> list[Oscillator]:
    """Oscillators that could have given the data, the closest first."""
    points = points[(points.coordinate == points.coordinate[0]) & (_levels(points) != 0)]
    if not points.signal.any():
        return []
    points = points[np.arange(0, len(points), -(-len(points) // _MOST_POINTS))]
    amplitude = chain.amplitude(points)
    peak = amplitude.argmax()
    units = float(points.omega[peak]), float(amplitude[peak]), float(_levels(points)[peak])
    w, a, d = points.omega / units[0], amplitude / units[1], _levels(points) / units[2]
    found = list(_from_amplitude(w, np.maximum(a, 1e-9), np.abs(d), _sides(points, a)))
    if (rows := points.has_phase).any():
        z = a * np.exp(1j * np.angle(points.signal))
        found.append(_from_phase(w[rows], z[rows], d[rows]))
    oscillators = [
        Oscillator(*units, *each.tolist())
        for each in found
        if np.isfinite(each).all() and each[0] > 0 and each[-1] > 1e-12
    ]
    return sorted(oscillators, key=lambda each: _loss(each, points, chain))


def predict(oscillator: Oscillator, points: Points, chain: Chain) -> Complex:
    """The signal that the oscillator would give, with the phase aligned to the data."""
    motion = oscillator.motion(points, chain.amplitude(points))
    return chain.aligned(motion, points).signal(motion, points.omega)


def _loss(oscillator: Oscillator, points: Points, chain: Chain) -> float:
    miss = np.abs(points.difference(predict(oscillator, points, chain)))
    return float(np.log1p((miss / (0.05 * np.abs(points.signal).max())) ** 2).sum())


def _levels(points: Points) -> Real:
    return np.ones(len(points)) if points.drive is None else points.drive


def _regress(columns: Real, target: Real, weights: Real) -> Real:
    weighted = columns * weights[:, None]
    if not np.isfinite(weighted).all():
        return np.full(columns.shape[1], np.nan)
    norms = np.linalg.norm(weighted, axis=0) + 1e-300
    return np.asarray(np.linalg.lstsq(weighted / norms, target * weights)[0] / norms, dtype=float)


def _robust(miss: Real) -> Real:
    """Square roots of Cauchy weights."""
    return np.asarray(1 / np.hypot(1, miss / (4 * np.median(np.abs(miss)) + 1e-300)))


def _from_phase(w: Real, z: Complex, d: Real) -> Real:
    """The balance is linear in k, k₃, c, c₃ and a complex force.

    Dividing each row by the dynamic stiffness turns its error into one of the signal. The
    opposite sign of phase only changes the sign of the damping.
    """
    square = np.abs(z) ** 2
    columns = np.stack([z, z * square, 1j * w * z, 1j * w * z * square, -d, -1j * d], axis=1)
    target, weights = (w**2 - 1) * z, np.abs(z)
    for _ in range(_REWEIGHTINGS):
        stacked = np.vstack([columns.real, columns.imag]), np.hstack([target.real, target.imag])
        found = _regress(*stacked, np.tile(weights, 2))
        k, k3, c, c3 = found[:4]
        stiffness = np.abs(1 + k + k3 * square - w**2 + 1j * w * (c + c3 * square))
        weights = 1 / np.hypot(stiffness, k3 * square)
        weights *= _robust(np.abs(columns @ found - target) * weights)
    sign = np.sign(c + c3)
    return np.array([1 + k, k3, sign * c, sign * c3, np.hypot(*found[4:])])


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


def _from_amplitude(w: Real, a: Real, d: Real, sides: Real) -> Iterator[Real]:
    """w² = k + k₃A² ± f·√(d²/A² − s²) is linear in k, k₃ and f once s = w(c + c₃A²)/f is chosen.

    Dividing each row by its slope in A turns its error into one of the amplitude.
    """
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
        yield np.array([1 + k, k3, f * sine * (1 - share), f * sine * share, f])
