"""Spectral quadrature along the span 0 ≤ s ≤ 1, on functions sampled at Chebyshev points."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ..errors import ModelError

Samples = NDArray[np.float64]

# A product of 16 factors of mode 20 needs a degree of about 550.
_DEGREE = 1024
POINTS: Samples = (1 + np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2


def running_integral(values: Samples) -> Samples:
    """∫₀ˢ f ds at `POINTS`."""
    series = chebyshev.chebint(_series(values), lbnd=-1, scl=0.5)[:-1]
    series[1:-1] /= 2
    return np.fft.irfft(series, norm="forward")[: _DEGREE + 1]


def integral(values: Samples) -> float:
    """∫₀¹ f ds."""
    return float(np.sum(_series(values)[::2] / (1 - np.arange(0, _DEGREE + 1, 2) ** 2)))


def value_at(values: Samples, place: float) -> float:
    """f at s = `place`."""
    return float(chebyshev.chebval(2 * place - 1, _series(values)))


def _series(values: Samples) -> Samples:
    """The Chebyshev coefficients in 2s − 1."""
    series = np.fft.rfft(np.concatenate([values, values[-2:0:-1]]), norm="forward").real
    series[1:-1] *= 2
    if not np.abs(series[-_DEGREE // 8 :]).max() <= 1e-12 * np.abs(series).max():
        raise ModelError(
            "a mode integral does not converge: its integrand is not smooth along the span. "
            "Use smooth trial functions and densities."
        )
    return series
