"""The least-squares problem: a model, its unknowns, the data and their scales."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Complex, Flags, Indices, Real
from ..system.steady import SteadyState
from .chain import FIELDS, TERMS, Chain
from .layout import HELD, Layout
from .points import Points
from .unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class Local:
    """The steady-state residual and the miss at some states, with their derivatives.

    The miss is (Re, Im) of model minus data, weighted, and then the detuning. Derivatives are in
    the state and then, if asked for, in θ.
    """

    residual: Real
    residual_slopes: Real
    miss: Real
    miss_slopes: Real
    signal: Complex


@dataclass(frozen=True, eq=False)
class Problem:
    """The layout's columns are the model's unknowns u and then the chain's `FIELDS`.

    A point's state is (x/size, (Ω − Ω measured)/linewidth), so that its entries are of order one
    in any units. `chain` gives only what is not in the layout.
    """

    system: SteadyState
    unknowns: Unknowns
    chain: Chain
    layout: Layout
    points: Points
    size: float
    linewidth: float

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each column of the layout."""
        return (*self.unknowns.names, *FIELDS)

    def columns(self, term: str) -> list[int]:
        """The columns of one of the chain's `TERMS`."""
        return [len(self.unknowns.names) + FIELDS.index(field) for field in TERMS[term]]

    def fits(self, term: str) -> bool:
        """Whether one of the chain's `TERMS` is free."""
        return bool((self.layout.groups[:, self.columns(term)] != HELD).any())

    def split(self, theta: Real, sweep: int | Indices = 0) -> tuple[Real, Chain]:
        """u and the chain, for a sweep or for each of several."""
        values, count = self.layout.values(theta)[sweep], len(self.unknowns.names)
        return values[..., :count], self.chain.at(values[..., count:])

    def with_layout(self, layout: Layout) -> "Problem":
        """The problem with other values free. Its θ starts at `layout.theta`."""
        return replace(self, layout=layout)

    def view(self, theta: Real, rows: Indices | None = None) -> "View":
        """The problem at one θ, for some points; by default, all."""
        points = self.points if rows is None else self.points[rows]
        u, chain = self.split(theta, points.sweep)
        controls = self.unknowns.controls(u, points)
        controls[:, 0] *= points.hertz / chain.frequency_scale
        return View(self, points, u, chain, controls)


@dataclass(frozen=True, eq=False)
class View:
    """Some points, with the unknowns, the chain and the controls (Ω, p) of each."""

    problem: Problem
    points: Points
    u: Real
    chain: Chain
    controls: Real

    def __getitem__(self, rows: Indices | Flags) -> "View":
        chain = self.chain.at(self.chain.vector.T[rows])
        return View(self.problem, self.points[rows], self.u[rows], chain, self.controls[rows])

    @cached_property
    def _factor(self) -> Complex:
        return self.chain.factor(self.points.frequency, self.points.harmonic)

    @cached_property
    def _background(self) -> Complex:
        return self.chain.background(self.points.frequency, self.points.drive)

    @cached_property
    def _probe(self) -> Complex:
        """(points, basis size): takes the observed harmonic from a coordinate's coefficients."""
        basis = self.problem.system.basis
        observed = basis.multiples == basis.period * self.points.harmonic[:, None]
        return np.asarray(observed * np.where(basis.is_sine, -1j, 1))

    def phasors(
        self, x: Real, controls: Real, columns: tuple[int, ...] = (0,)
    ) -> tuple[Complex, Complex]:
        """The observed A e^{iφ} at each point, and its derivatives in x and in the controls."""
        values, slopes = self.problem.system.fourier(x, controls, columns)
        observed = np.arange(len(self.points)), self.points.coordinate
        probe = self._probe
        return (values[observed] * probe).sum(axis=1), (probe[:, None] @ slopes[observed])[:, 0]

    def states(self, motion: Complex) -> Real:
        """The smallest states in which the observed phasors have these values."""
        row = self.phasors(np.zeros(self.problem.system.size), self.controls)[1][:, :-1]
        x = 2 * (row.conj() * motion[:, None]).real / (np.abs(row) ** 2).sum(axis=1)[:, None]
        return np.column_stack([x / self.problem.size, np.zeros(len(x))])

    def local(self, states: Real, *, by_theta: bool = False) -> Local:
        """Evaluate the model at one state for each point."""
        problem, points, chain, n = self.problem, self.points, self.chain, self.problem.system.size
        controls, x = self.controls.copy(), states[:, :-1] * problem.size
        controls[:, 0] += states[:, -1] * problem.linewidth
        columns = (0, *problem.unknowns.columns) if by_theta else (0,)
        residual, residual_slopes = problem.system.evaluate(x, controls, columns)
        phasor, phasor_slopes = self.phasors(x, controls, columns)
        resonant = self._factor * chain.turned(phasor)
        slopes = self._factor[:, None] * chain.turned(phasor_slopes)
        bare = resonant + self._background
        signal = chain.floored(bare)

        # Without a phase, only the change along the signal counts.
        radial = bare.conj() / np.maximum(np.abs(signal), 1e-300)
        along = np.where(points.has_phase, 1, radial) * points.weight
        slopes = slopes * along[:, None]
        if by_theta:
            by_field = {k: v * along for k, v in chain.slopes(resonant, points).items()}
            by_field["noise_floor"] = points.weight / np.maximum(
                2 * np.abs(signal), 1e-4 / points.weight
            )
            slopes = self._by_theta(slopes[:, None], by_field)[:, 0]
            residual_slopes = self._by_theta(residual_slopes, {})
        for each in (slopes, residual_slopes):
            each[..., :n] *= problem.size
            each[..., n] *= problem.linewidth
        miss_slopes = np.zeros((len(points), 3, slopes.shape[1]))
        miss_slopes[:, 0], miss_slopes[:, 1] = slopes.real, slopes.imag * points.has_phase[:, None]
        miss_slopes[:, 2, n] = 1
        difference = points.difference(signal) * points.weight
        miss = np.column_stack([difference.real, difference.imag, states[:, -1]])
        return Local(residual, residual_slopes, miss, miss_slopes, signal)

    def _by_theta(self, slopes: NDArray[Any], by_field: dict[str, Complex]) -> NDArray[Any]:
        """Derivatives (points, rows, ·) in (x, Ω, p) and in the fields, to those in (x, Ω, θ)."""
        problem, n = self.problem, self.problem.system.size + 1
        layout, count = problem.layout, len(problem.unknowns.names)
        found = np.zeros((*slopes.shape[:2], n + len(layout.columns) + 1), dtype=slopes.dtype)
        found[..., :n] = slopes[..., :n]
        by_u, points = problem.unknowns.slopes(self.u), np.arange(len(slopes))
        for column in np.unique(layout.columns).tolist():
            if column < count:
                values = slopes[..., n + column] * by_u[:, column, None]
            elif (name := FIELDS[column - count]) == "frequency_scale":
                by_scale = -self.controls[:, 0] / self.chain.frequency_scale
                values = slopes[..., n - 1] * by_scale[:, None]
            elif name in by_field:
                values = by_field[name][:, None]
            else:
                continue
            # A held value has the index -1, and lands in the spare last column.
            found[..., n:][points, :, layout.index[self.points.sweep, column]] = values
        return found[..., :-1]
