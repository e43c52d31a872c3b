"""Hill's method: a disturbance e^{sθ}·(Fourier series) makes a quadratic eigenproblem in s."""

import numpy as np

from ..arrays import Complex, Real
from ..system.basis import Basis
from .variational import Orbits, first_order

# Of two copies that are equally far from the centre, the same side is taken for every exponent.
_TIE_BREAK = 0.1


def hill_multipliers(orbits: Orbits) -> Complex:
    """Multipliers (points, states) over one period, with the disturbance in the orbits' basis."""
    return np.array([_multipliers(orbits[i : i + 1]) for i in range(len(orbits))])


def _multipliers(orbit: Orbits) -> Complex:
    basis, count = orbit.basis, len(orbit.second_order)
    theta = np.linspace(0, 2 * np.pi, 16 * max(basis.harmonics) + 32, endpoint=False)
    value, slope, curvature = basis.synthesis(theta).transpose(1, 0, 2)
    zero = np.zeros_like(value)
    # Row: power of s. Column: what K, C and M act on.
    shapes = np.array([[value, slope, curvature], [zero, value, 2 * slope], [zero, zero, value]])
    pencil = np.einsum(
        "at,tdij,sdtb->siajb",
        basis.analysis(theta),
        orbit.matrices(theta)[0],
        shapes,
        optimize=True,
    ).reshape(3, count * basis.size, -1)
    flow = first_order(pencil, np.repeat(orbit.second_order, basis.size))
    exponents, vectors = np.linalg.eig(flow)
    # Every exponent appears once for each harmonic, shifted by multiples of i. The copy whose
    # eigenvector is centred in the basis suffers least from the truncation.
    centres = _centres(basis, vectors[: count * basis.size].T.reshape(len(flow), count, -1))
    chosen = np.argsort(np.abs(centres - _TIE_BREAK))[: sum(orbit.equations.orders)]
    growth = 2 * np.pi * exponents[chosen].astype(complex)
    return np.asarray(np.exp(np.minimum(growth.real, 700) + 1j * growth.imag))


def _centres(basis: Basis, vectors: Complex | Real) -> Real:
    """The mean harmonic of each eigenvector, written in e^{ikθ} with k of both signs."""
    sine = np.flatnonzero(basis.is_sine)
    spin = (vectors[..., sine - 1].conj() * vectors[..., sine]).imag @ basis.multiples[sine]
    power = np.abs(vectors) ** 2 @ np.where(basis.multiples == 0, 1, 0.5)
    return np.asarray(spin.sum(axis=1) / np.maximum(power.sum(axis=1), np.finfo(float).tiny))
