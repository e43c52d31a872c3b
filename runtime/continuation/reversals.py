"""Directions in which the Jacobian reverses over a step.

It changes sign in one direction at a branch point, and in two across a resonance. That shows a
mode that was stepped over even when it is too weak to bend the curve.
"""

import numpy as np

from ..arrays import Flags, Real
from ..system.linear import solve

SQUARINGS = 4


def reversals(before: Real, after: Real) -> int:
    """The number of eigenvalues of before⁻¹·after that have a negative real part."""
    ratio = solve(before[None], after[None])[0]
    if not np.isfinite(ratio).all():
        return 0
    return int(np.count_nonzero(np.linalg.eigvals(ratio).real < 0))


def settled(before: Real, after: Real) -> Flags:
    """For stacks of matrices, a cheap proof that there is no reversal. False proves nothing.

    Re λ > 0 is |λ − 1| < |λ + 1|, so it is enough that some power of the Cayley transform
    (after + before)⁻¹(after − before) has a norm below 1.
    """
    power = solve(after + before, after - before)
    with np.errstate(all="ignore"):
        for _ in range(SQUARINGS):
            power = power @ power
        return np.asarray(np.einsum("pij,pij->p", power, power) < 1)
