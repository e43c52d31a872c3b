"""The equations of a small disturbance of a periodic motion: M δ'' + C δ' + K δ = 0."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complex, Flags, Indices, Real
from ..errors import InputError
from ..system.basis import Basis
from ..system.equations import Equations
from ..system.linear import solve


@dataclass(frozen=True)
class Orbits:
    """Periodic motions: `coefficients` (points, coordinates, basis size) and their controls."""

    equations: Equations
    basis: Basis
    coefficients: Real
    controls: Real

    def __len__(self) -> int:
        return len(self.controls)

    def __getitem__(self, index: slice | Indices | Flags) -> "Orbits":
        return Orbits(self.equations, self.basis, self.coefficients[index], self.controls[index])

    @property
    def cycle(self) -> float:
        """The period of K, C and M in θ: half that of the motion if it has half-wave symmetry."""
        return np.pi if self.equations.symmetric and self.basis.odd else 2 * np.pi

    @property
    def second_order(self) -> Flags:
        """Which coordinates have inertia."""
        return np.array([order == 2 for order in self.equations.orders])

    def matrices(self, theta: Real) -> Real:
        """K, C and M for derivatives in θ: (points, angles, 3, coordinates, coordinates)."""
        omega = self.controls[:, 0]
        motion, time = self.basis.motion(self.coefficients, omega, theta)
        matrices = self.equations.linearisation(motion, time, self.controls[:, None])
        powers = (omega[:, None] / self.basis.period) ** np.arange(3)
        return np.asarray(matrices * powers[:, None, :, None, None])


def leading(matrices: Real, second_order: Flags) -> Real:
    """The matrix that multiplies each coordinate's highest derivative."""
    return np.where(second_order, matrices[..., 2, :, :], matrices[..., 1, :, :])


def first_order(matrices: Real, second_order: Flags) -> Real:
    """The matrix A of u' = A u, where u is δ followed by δ' of the coordinates with inertia."""
    size, inertial = len(second_order), np.flatnonzero(second_order)
    lead = leading(matrices, second_order)
    lower = np.concatenate([matrices[..., 0, :, :], matrices[..., 1, :, :][..., inertial]], axis=-1)
    width = lower.shape[-1]
    if size == 1:
        with np.errstate(all="ignore"):
            highest = -lower / lead
    else:
        highest = -solve(lead.reshape(-1, size, size), lower.reshape(-1, size, width))
    flow = np.zeros((*lower.shape[:-2], width, width))
    rows = np.where(second_order, size + np.cumsum(second_order) - 1, np.arange(size))
    flow[..., rows, :] = highest.reshape(lower.shape)
    flow[..., inertial, size + np.arange(len(inertial))] = 1
    return flow


def capped_exp(growth: Complex | Real) -> Complex:
    """Multipliers from their logarithms, kept within the range of floating point."""
    return np.asarray(np.exp(np.minimum(growth.real, 300) + 1j * growth.imag))


def check_mass(orbits: Orbits) -> None:
    """Refuse equations that cannot be solved for their highest derivatives."""
    lead = leading(orbits.matrices(np.ones(1)), orbits.second_order)[:, 0]
    if not np.isfinite(lead).all():
        return
    for axis in (1, 2):
        size = np.abs(lead).max(axis=axis, keepdims=True)
        lead = lead / np.where(size == 0, 1, size)
    if (np.linalg.matrix_rank(lead) < lead.shape[-1]).any():
        raise InputError(
            "the mass matrix is singular with these parameters, so the equations do not determine "
            "the motion. Give every coordinate its own inertia, or remove the coordinate."
        )
