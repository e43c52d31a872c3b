"""The Cramér-Rao bound, and the one number that a design minimises."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Real
from ..errors import InputError

_RANK = 1e-10  # Relative singular values below this are round-off.


def factor(slopes: Real) -> Real:
    """L with L Lᵀ = (SᵀS)⁻¹, for the derivatives S (measured numbers, unknowns) at unit noise.

    A combination that S does not determine gets a huge variance, not an infinite one.
    """
    sizes = np.linalg.norm(slopes, axis=0)
    sizes[sizes == 0] = 1
    padded = np.vstack([slopes / sizes, np.zeros((len(sizes), len(sizes)))])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    return np.asarray(directions.T / np.maximum(singular, 1e-3 * _RANK) / sizes[:, None])


def standard_errors(slopes: Real) -> Real:
    """Of each unknown, with all the others free."""
    return np.asarray(np.linalg.norm(factor(slopes), axis=1))


def criterion(slopes: Real, wanted: Flags) -> float:
    """The mean logarithm of the wanted standard errors, whose least is the same in any units."""
    return float(np.log(standard_errors(slopes)[: len(wanted)][wanted]).mean())


def undetermined(slopes: Real) -> Flags:
    """Which unknowns take part in a combination that leaves the measurement as it is."""
    sizes = np.linalg.norm(slopes, axis=0)
    return np.asarray((sizes == 0) | (standard_errors(slopes) * sizes > 1 / _RANK))


def require_determined(slopes: Real, names: Sequence[str], experiment: str) -> None:
    """Refuse parameters that the experiment cannot tell apart."""
    if lost := [name for name, flag in zip(names, undetermined(slopes), strict=False) if flag]:
        raise InputError(
            f"{experiment} cannot determine {', '.join(lost)}: some change of "
            f"{'them' if len(lost) > 1 else 'it'} leaves the signal as it is. Hold "
            f"{'one or more' if len(lost) > 1 else 'it'} with --fix."
        )
