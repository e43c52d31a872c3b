"""Bending modes of a uniform beam, Ψ'''' = λ⁴Ψ, from its boundary conditions."""

import math
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from . import span
from .span import Samples

# The derivatives of Ψ that vanish at each kind of end.
_CONDITIONS = {"clamped": (0, 1), "pinned": (0, 2), "free": (2, 3)}
# Smaller than the first eigenvalue and than the gap between any two.
_SCAN_STEP = 0.5


@dataclass(frozen=True)
class Mode:
    """Ψ(s) = weights · (cos λs, sin λs, exp(−λs), exp(−λ(1 − s))).

    No function of this basis exceeds 1. With cosh and sinh, which cancel, the tenth mode would
    lose twelve digits.
    """

    eigenvalue: float
    weights: tuple[float, ...]

    def __call__(self, s: Samples, derivative: int = 0) -> Samples:
        basis = _basis(self.eigenvalue, s, derivative)
        return np.asarray(self.eigenvalue**derivative * np.dot(self.weights, basis))


def bending_mode(ends: tuple[str, str], number: int) -> Mode:
    """The elastic mode `number` (from 1), with ∫Ψ² = 1 and Ψ positive next to s = 1."""
    eigenvalue = _eigenvalue(ends, number)
    null_vector = np.linalg.svd(_boundary_matrix(ends, eigenvalue))[2][-1]
    mode = Mode(eigenvalue, tuple(null_vector))
    norm = math.sqrt(span.integral(mode(span.POINTS) ** 2))
    scale = math.copysign(norm, mode(np.array(1 - 0.1 / eigenvalue)))
    return replace(mode, weights=tuple(map(float, null_vector / scale)))


def _basis(eigenvalue: float, s: Samples, derivative: int) -> Samples:
    """The derivatives of the four basis functions with respect to λs."""
    wave = 1j**derivative * np.exp(1j * eigenvalue * s)
    near, far = (-1) ** derivative * np.exp(-eigenvalue * s), np.exp(-eigenvalue * (1 - s))
    return np.array([wave.real, wave.imag, near, far])


def _boundary_matrix(ends: tuple[str, str], eigenvalue: float) -> Samples:
    return np.array(
        [
            _basis(eigenvalue, np.array(place), derivative)
            for place, end in zip((0.0, 1.0), ends, strict=True)
            for derivative in _CONDITIONS[end]
        ]
    )


def _eigenvalue(ends: tuple[str, str], number: int) -> float:
    """A zero of the boundary determinant, by a scan and bisection to the last bit."""

    def sign(eigenvalue: float) -> bool:
        return bool(np.linalg.det(_boundary_matrix(ends, eigenvalue)) > 0)

    crossings = (
        low for low in count(_SCAN_STEP, _SCAN_STEP) if sign(low) != sign(low + _SCAN_STEP)
    )
    low = next(islice(crossings, number - 1, None))
    high, below = low + _SCAN_STEP, sign(low)
    # Importing scipy.optimize for this would take longer than the whole derivation.
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if sign(middle) == below else (low, middle)
    return low
