"""The wider bases that a motion needs once it has lost a symmetry."""

import numpy as np

from ..arrays import Flags, Real
from ..system.sampled import Sampled, up_to
from ..system.steady import SteadyState
from .bifurcations import BREAKING
from .problems import Sizes


def wider(system: SteadyState, label: str) -> tuple[Sampled, Flags]:
    """The balance past a symmetry-breaking or a period-doubling point, and its new unknowns."""
    factor, basis = 1 if label == BREAKING else 2, system.basis
    # One more harmonic, so that each new one has a neighbour on both sides.
    balance = up_to(system.equations, factor * max(basis.harmonics) + 1, factor * basis.period)
    return balance, balance.multiples % 2 == (label != BREAKING)


def uses(system: SteadyState, x: Real, unknowns: Flags) -> Flags:
    """Which solutions have more than round-off in these unknowns."""
    return np.asarray((np.abs(x) > 1e-6 * Sizes(system)(x))[:, unknowns].any(axis=1))


def shifts(system: SteadyState) -> Real:
    """The angles θ by which a motion can be advanced and still fit the drive."""
    count = max(1, system.equations.repeats) * system.basis.period
    return 2 * np.pi * np.arange(count) / count


def images(system: SteadyState, y: Real) -> Real:
    """The solutions (shifts, points, unknowns) at each of those angles."""
    x, rest = y[:, : system.size], y[:, system.size :]
    later = [np.hstack([system.shifted(x, angle), rest]) for angle in shifts(system)[1:]]
    return np.array([y, *later])
