"""The noise of each channel, from what a model leaves of it."""

import numpy as np

from ..arrays import Complex, Real
from .orbits import Orbits
from .projection import Projection
from .sensor import Sensor

NEGLIGIBLE = 0.02
"""A mean square, in units of the variance, that is not worth explaining."""
_FINEST = 1e-4
"""The least noise that is believed, relative to a channel's peak, so that exact data stop too."""


def finest(sensor: Sensor) -> Real:
    """(points, channels). A silent harmonic is known no better than the loudest one above 1."""
    data, peaks = sensor.orbits, np.abs(sensor.displacement).max(axis=0)
    least = max(peaks[data.harmonic > 1].max(initial=0), _FINEST * peaks.max())
    sensing = np.abs(data.sensing)
    return np.asarray(_FINEST * np.maximum(peaks, least) * sensing.mean(axis=0) / sensing)


def noise(now: Projection) -> Real:
    """Each channel's σ: a constant, and a part that follows the signal if there clearly is one."""
    sensing, share = np.abs(now.balance.orbits.sensing), now.share + 1e-12
    power = (np.abs(now.balance.phasors(now.x)) * sensing) ** 2
    ratios = np.append(0, 10.0 ** np.arange(0, 3.1, 0.5))[:, None, None]
    shapes = 1 + ratios * power / (power.max(axis=0) + 1e-300)
    steady = ~now.balance.orbits.jumping[:, None]
    squares, share = (np.abs(now.miss) * sensing * steady) ** 2 / shapes, share * steady
    squares = np.minimum(squares, 8 * np.quantile(squares, 0.9, axis=1, keepdims=True))
    levels = squares.sum(axis=1) / share.sum(axis=0) + 1e-300
    deviance = np.sum(share * np.log(levels[:, None] * shapes), axis=1) + 12 * (ratios[:, 0] > 0)
    best, channels = deviance.argmin(axis=0), np.arange(share.shape[1])
    sigma = np.sqrt(levels[best, channels] * shapes[best, :, channels].T) / sensing
    return doubted(now.balance.orbits, np.maximum(sigma, finest(now.sensor)))


def doubted(orbits: Orbits, sigma: Real) -> Real:
    """With so much more for the points in mid-jump that they do not count."""
    return np.asarray(sigma * np.where(orbits.jumping, 1e3, 1)[:, None])


def scaled_misses(now: Projection) -> Complex:
    """The first channel's misses, with those under the finest noise counted as none."""
    miss = now.miss[:, 0] / now.sigma[:, 0]
    if not now.balance.orbits.locked:
        miss = (miss * np.exp(-1j * np.angle(now.sensor.displacement[:, 0]))).real
    matters = np.mean(np.abs(miss) ** 2) > NEGLIGIBLE
    return np.asarray(miss / np.maximum(np.abs(miss) / 4, 1) * matters)
