"""The Fourier basis in which a periodic motion is written."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Complex, Flags, Indices, Real


@dataclass(frozen=True)
class Basis:
    """q = a₀ + Σ aₖ cos kθ + bₖ sin kθ, with θ = Ωt/period and k in `harmonics`.

    Coefficients are ordered by harmonic, cosine first; the mean has no sine.
    """

    harmonics: tuple[int, ...]
    period: int = 1

    @cached_property
    def multiples(self) -> Indices:
        """The harmonic k of each coefficient."""
        return np.array([k for k in self.harmonics for _ in range(2 if k else 1)])

    @cached_property
    def is_sine(self) -> Flags:
        """Which coefficients belong to a sine."""
        return np.asarray(np.diff(self.multiples, prepend=-1) == 0)

    @property
    def size(self) -> int:
        """The number of coefficients of one coordinate."""
        return len(self.multiples)

    @property
    def odd(self) -> bool:
        """Whether every motion in this basis changes sign after half its period."""
        return all(k % 2 for k in self.harmonics)

    def synthesis(self, theta: Real) -> Real:
        """The basis functions and their first two derivatives in θ: (angles, 3, size)."""
        order = np.arange(3)[:, None]
        angle = theta[:, None, None] * self.multiples + (order - self.is_sine) * (np.pi / 2)
        return np.asarray(self.multiples**order * np.cos(angle))

    def analysis(self, theta: Real) -> Real:
        """The matrix (size, angles) from samples at evenly spaced angles to coefficients."""
        weight = np.where(self.multiples == 0, 1, 2) / len(theta)
        return np.asarray(self.synthesis(theta)[:, 0].T * weight[:, None])

    def motion(self, coefficients: Real, omega: Real, theta: Real) -> tuple[Real, Real]:
        """Motion (points, angles, 3, coordinates) and time (points, angles) at the given angles.

        `coefficients` has the shape (points, coordinates, size).
        """
        rate = omega / self.period
        shapes = self.synthesis(theta).reshape(-1, self.size)
        values = (shapes @ coefficients.mT).reshape(len(omega), len(theta), 3, -1)
        return values * (rate[:, None] ** np.arange(3))[:, None, :, None], theta / rate[:, None]

    def phasor(self, coefficients: Real, harmonic: int) -> Complex:
        """A e^{iφ} of the part A cos(kθ + φ), from coefficients along the last axis."""
        weights = (self.multiples == harmonic) * np.where(self.is_sine, -1j, 1)
        return np.asarray(coefficients @ weights)
