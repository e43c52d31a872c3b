"""The least-squares problem: a model, its unknowns, the data and their scales."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Complex, Indices, Real
from ..system.steady import SteadyState
from .chain import Chain
from .points import Points
from .unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class Local:
    """The steady-state residual and the miss at some states, with their derivatives.

    The miss is (Re, Im) of model minus data over the largest signal, and then the detuning.
    Derivatives are in the state and then, if asked for, in θ.
    """

    residual: Real
    residual_slopes: Real
    miss: Real
    miss_slopes: Real
    signal: Complex


@dataclass(frozen=True, eq=False)
class Problem:
    """θ is the model's unknowns u followed by the chain's.

    A point's state is (x/size, (Ω − Ω measured)/linewidth), so that its entries are of order one
    in any units.
    """

    system: SteadyState
    unknowns: Unknowns
    chain: Chain
    points: Points
    size: float
    linewidth: float

    def split(self, theta: Real) -> tuple[Real, Chain]:
        """u and the chain."""
        count = len(self.unknowns.names)
        return theta[:count], self.chain.at(theta[count:])

    def states(self, theta: Real, rows: Indices, motion: Complex) -> Real:
        """The smallest states in which the observed coordinates have this first harmonic."""
        points = self.points[rows]
        controls = self.unknowns.controls(self.split(theta)[0], points)
        _, slopes = self.system.phasors(np.zeros(self.system.size), controls)
        row = slopes[np.arange(len(rows)), points.coordinate, :-1]
        x = 2 * (row.conj() * motion[:, None]).real / (np.abs(row) ** 2).sum(axis=1)[:, None]
        return np.column_stack([x / self.size, np.zeros(len(rows))])

    def local(self, theta: Real, rows: Indices, states: Real, *, by_theta: bool = False) -> Local:
        """Evaluate the model at one state for each of the points `rows`."""
        (u, chain), points, n = self.split(theta), self.points[rows], self.system.size
        controls = self.unknowns.controls(u, points)
        controls[:, 0] += states[:, -1] * self.linewidth
        x, omega = states[:, :-1] * self.size, controls[:, 0]
        columns = (0, *self.unknowns.columns) if by_theta else (0,)
        scales = np.array([*[self.size] * n, self.linewidth, *self.unknowns.slopes(u)])
        scales = scales[: n + len(columns)]

        residual, residual_slopes = self.system.evaluate(x, controls, columns)
        phasors, phasor_slopes = self.system.phasors(x, controls, columns)
        observed = np.arange(len(rows)), points.coordinate
        signal = chain.signal(phasors[observed], omega)
        slopes = chain.signal(phasor_slopes[observed], omega[:, None])
        by_omega, by_chain = chain.slopes(signal, omega)
        slopes[:, n] += by_omega
        slopes, residual_slopes = slopes * scales, residual_slopes * scales
        if by_theta:
            slopes = np.hstack([slopes, by_chain])
            residual_slopes = np.pad(residual_slopes, [(0, 0), (0, 0), (0, len(chain.free))])

        # Without a phase, only the change along the signal counts.
        radial = (slopes * np.exp(-1j * np.angle(signal))[:, None]).real
        height = np.abs(self.points.signal).max()
        slopes = np.where(points.has_phase[:, None], slopes, radial) / height
        difference = points.difference(signal) / height
        detuning = np.broadcast_to(np.arange(slopes.shape[1]) == n, slopes.shape)
        return Local(
            residual,
            residual_slopes,
            np.column_stack([difference.real, difference.imag, states[:, -1]]),
            np.stack([slopes.real, slopes.imag, detuning], axis=1),
            signal,
        )
