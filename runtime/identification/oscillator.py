"""A generic oscillator behind a measurement chain: the first step of a start with no guess."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complex, Real
from .chain import Chain
from .points import Points


@dataclass(frozen=True)
class Oscillator:
    """(k + k₃A² − w² + iw(c + c₃A²)) z = f·d, where z = q/size, A = |z|, w = Ω/rate.

    d is the drive over the chain's level. The phase of z is relative to the force. `terms` are
    the parts of the chain that were fitted along with it.
    """

    chain: Chain
    terms: tuple[str, ...]
    rate: float
    size: float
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

    @property
    def plausible(self) -> bool:
        """Whether it is finite, stiff and driven."""
        values = self.size, self.k, self.k3, self.c, self.c3, self.f, *self.chain.vector
        return bool(np.isfinite(values).all() and self.k > 0 and self.f > 1e-12 and self.size > 0)

    def states(self, points: Points) -> Complex:
        """(2, points): the smallest and the largest steady state."""
        w = points.omega / self.rate
        linear = (self.k - w**2 + 1j * w * self.c) / self.f
        cubic = (self.k3 + 1j * w * self.c3) / self.f
        return self.size * outer_states(linear, cubic, points.levels / self.chain.level)

    def motion(self, points: Points) -> Complex:
        """At each point, the stable steady state that gives the signal nearest to the data."""
        states = self.states(points)
        signals = self.chain.signal(states, points.frequency, points.drive)
        nearest = np.abs(points.difference(signals)).argmin(axis=0)
        return np.asarray(states[nearest, np.arange(len(points))])

    def predict(self, points: Points) -> Complex:
        """The signal that the oscillator would give."""
        return self.chain.signal(self.motion(points), points.frequency, points.drive)

    def loss(self, points: Points) -> float:
        """A robust measure of the distance from the data."""
        miss = np.abs(points.difference(self.predict(points)))
        return float(np.log1p((miss / (0.05 * points.spread)) ** 2).sum())


def outer_states(linear: NDArray[Any], cubic: NDArray[Any], drive: Real) -> Complex:
    """The smallest and the largest z with (linear + cubic·|z|²) z = drive, along a new first axis.

    The cubic is solved for v = |drive/z|², so that `cubic` may vanish. Its greatest root comes
    from Cardano's formula, and the others from their sum and product, which loses no digits.
    """
    square = drive**2
    a, b = np.abs(linear) ** 2, 2 * (linear * cubic.conj()).real * square
    c = (np.abs(cubic) * square) ** 2
    p, q = a**2 / 9 + b / 3, a**3 / 27 + a * b / 6 + c / 2
    excess = q**2 - p**3
    single = np.cbrt(q + np.copysign(np.sqrt(np.abs(excess)), q))
    angle = np.arccos(np.clip(q / np.abs(p) ** 1.5, -1, 1)) / 3
    shifted = np.where(excess > 0, single + p / single, 2 * np.sqrt(np.abs(p)) * np.cos(angle))
    greatest = a / 3 + shifted
    product = c / greatest
    total = -(b + product) / greatest
    gap = total**2 - 4 * product
    least = 2 * product / (total + np.sqrt(np.abs(gap)))
    roots = np.stack([greatest, np.where((total > 0) & (gap > 0), least, greatest)])
    return np.asarray(np.nan_to_num(drive / (linear + cubic * square / roots)))
