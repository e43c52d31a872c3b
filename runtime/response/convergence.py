"""Raising the harmonics until those left out no longer matter."""

from collections.abc import Callable

from ..progress import report
from ..stability.floquet import is_halved
from ..system.sampled import up_to
from ..system.steady import SteadyState

TOLERANCE = 1e-8
MAX_HARMONIC = 127


def enough_harmonics(system: SteadyState, error_of: Callable[[SteadyState], float]) -> SteadyState:
    """The first balance whose truncation error is within the tolerance.

    A term with a corner converges too slowly for that. The search then ends below 10⁻⁵.
    """
    error, highest = error_of(system), max(system.basis.harmonics)
    while error > TOLERANCE and highest < MAX_HARMONIC:
        highest = min(MAX_HARMONIC, highest * 3 // 2 + 4)
        report(f"trying harmonics up to {highest}")
        system = up_to(system.equations, highest, system.basis.period, is_halved(system))
        previous, error = error, error_of(system)
        if previous / 10 < error < 1e-5:
            break
    return system
