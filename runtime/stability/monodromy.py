"""The monodromy matrix, by a sixth-order Magnus integration of the variational equations.

The method is exact for constant coefficients and adds no damping of its own, so it tells
stable from unstable at any Q.
"""

import numpy as np

from ..arrays import Real
from .variational import Orbits, first_order

MAX_STEPS = 4096
_TOLERANCE = 2e-6  # Between two step sizes. The finer result is about 64 times better.
_LAST_TOLERANCE = 1e-2  # At the limit, a rough integral is still better than Hill's method.
_NODES = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1])  # Gauss-Legendre, on one step.
_BATCH = 500_000  # Matrix entries in memory at once.


def monodromy(orbits: Orbits) -> Real:
    """The map (points, states, states) over `orbits.cycle`; NaN where it is too stiff to find."""
    states = sum(orbits.equations.orders)
    result = np.full((len(orbits), states, states), np.nan)
    with np.errstate(all="ignore"):
        needed = _fastest_rate(orbits) * orbits.cycle
        pending, steps = np.isfinite(needed), 8
        while steps <= MAX_STEPS and pending.any():
            now = np.flatnonzero(pending & (needed <= steps))
            size = max(1, _BATCH // (3 * steps * states**2))
            for first in range(0, len(now), size):
                part = now[first : first + size]
                finer = _integrate(orbits[part], steps)
                tolerance = _TOLERANCE if steps < MAX_STEPS else _LAST_TOLERANCE
                pending[part] = ~_agree(result[part], finer, tolerance)
                result[part] = finer
            steps *= 2
    result[pending] = np.nan
    return result


def _fastest_rate(orbits: Orbits) -> Real:
    """A bound on the eigenvalues of A(θ) that does not depend on the units of the coordinates."""
    theta = np.linspace(0, orbits.cycle, 6, endpoint=False)
    bound = np.abs(first_order(orbits.matrices(theta), orbits.second_order)).max(axis=1)
    good = np.isfinite(bound).all(axis=(1, 2))
    rate = np.full(len(orbits), np.inf)
    rate[good] = np.abs(np.linalg.eigvals(bound[good])).max(axis=1)
    return rate


def _agree(coarse: Real, fine: Real, tolerance: float) -> np.ndarray:
    """Whether two maps agree in the traces of their first two powers, which have no units."""
    both = np.array([coarse, fine])
    traces = np.array([np.einsum("...ii", both), np.einsum("...ij,...ji", both, both) / 4])
    change = np.abs(traces[:, 0] - traces[:, 1])
    return np.asarray((change <= tolerance * (2 + np.abs(traces[:, 1]))).all(axis=0))


def _integrate(orbits: Orbits, steps: int) -> Real:
    width = orbits.cycle / steps
    theta = ((np.arange(steps)[:, None] + _NODES) * width).ravel()
    flow = width * first_order(orbits.matrices(theta), orbits.second_order)
    early, middle, late = flow[:, 0::3], flow[:, 1::3], flow[:, 2::3]
    slope = np.sqrt(15) / 3 * (late - early)
    bend = 10 / 3 * (late - 2 * middle + early)
    first = _commutator(middle, slope)
    second = _commutator(middle, 2 * bend + first) / -60
    exponent = middle + bend / 12 + _commutator(first - 20 * middle - bend, slope + second) / 240
    maps = _exponential(exponent)
    while maps.shape[1] > 1:
        maps = maps[:, 1::2] @ maps[:, 0::2]
    return maps[:, 0]


def _commutator(a: Real, b: Real) -> Real:
    return a @ b - b @ a


def _exponential(a: Real) -> Real:
    """The (5, 5) Padé approximant, for eigenvalues up to about 1.

    A general routine scales by the norm, which mixed units make huge, and is slow on stacks.
    """
    one = np.eye(a.shape[-1])
    square = a @ a
    fourth = square @ square
    even = one + square / 9 + fourth / 1008
    odd = a @ (one / 2 + square / 72 + fourth / 30240)
    return np.asarray(np.linalg.solve(even - odd, even + odd), dtype=float)
