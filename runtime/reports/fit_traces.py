"""The data and the fit of each channel, in the form in which they are drawn."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Complex, Flags, Real
from ..identification.points import signal_of
from ..identification.result import Fit
from ..measurements.sweep import Sweep
from ..solver import Solver
from .fit_curves import fitted_curves, hertz_of


@dataclass(frozen=True, eq=False)
class Trace:
    """One sweep.

    Attributes:
        x: the frequency, in the unit of the axis.
        band: the half-widths of the prediction band, in amplitude and in phase.
        curves: x, signal and stability of each branch; None if only `predicted` is known.
    """

    sweep: Sweep
    x: Real
    signal: Complex
    predicted: Complex
    used: Flags
    band: tuple[Real, Real] | None
    curves: list[tuple[Real, Complex, Flags]] | None

    @property
    def residual(self) -> Complex:
        """Data minus fit: the real part along the fitted signal, and the other across it."""
        if self.sweep.phase is None:
            return np.asarray(self.signal - np.abs(self.predicted))
        return np.asarray((self.signal - self.predicted) * np.exp(-1j * np.angle(self.predicted)))


@dataclass(frozen=True, eq=False)
class Channel:
    """The sweeps of one harmonic of one coordinate; `bare` if the background was taken off."""

    name: str
    traces: list[Trace]
    bare: bool

    @property
    def has_phase(self) -> bool:
        """Whether any of the sweeps has one."""
        return any(each.sweep.phase is not None for each in self.traces)


def channels(fit: Fit, solver: Solver | None) -> list[Channel]:
    """The fit's channels. A background that would hide the resonance is taken off."""
    curves, angular = fitted_curves(fit, solver), all(each.angular for each in fit.sweeps)
    unit = hertz_of(fit, 0) if angular else 1
    edges = np.cumsum([0, *map(len, fit.sweeps)])
    members: dict[str, list[tuple[int, Trace]]] = {}
    for index, sweep in enumerate(fit.sweeps):
        rows, own = slice(edges[index], edges[index + 1]), curves.get(index)
        trace = Trace(
            sweep,
            sweep.frequency * hertz_of(fit, index) / unit,
            signal_of(sweep),
            fit.predicted[rows],
            fit.used[rows],
            (fit.band.new_amplitude[rows], fit.band.new_phase[rows]) if fit.band else None,
            [(each.hertz / unit, each.signal, each.stable) for each in own] if own else None,
        )
        name = sweep.coordinate or fit.manifest["coordinates"][0]
        name += f", harmonic {sweep.harmonic}" * (sweep.harmonic > 1)
        members.setdefault(name, []).append((index, trace))
    return [_channel(fit, name, own, unit) for name, own in members.items()]


def _channel(fit: Fit, name: str, members: list[tuple[int, Trace]], unit: float) -> Channel:
    traces = [trace for _, trace in members]
    if any(each.sweep.phase is None for each in traces):
        return Channel(name, traces, False)
    bare = [_without_background(fit, index, trace, unit) for index, trace in members]
    hidden = any(
        np.abs(whole.predicted - part.predicted).max() > 0.5 * np.abs(part.predicted).max()
        for whole, part in zip(traces, bare, strict=True)
    )
    return Channel(name, bare if hidden else traces, hidden)


def _without_background(fit: Fit, index: int, trace: Trace, unit: float) -> Trace:
    chain, driven = fit.chains[index], bool(fit.manifest["drive"])
    drive, level = (trace.sweep.drive, trace.sweep.level) if driven else (None, None)
    background = chain.background(trace.x * unit, drive)
    predicted, band = trace.predicted - background, trace.band
    if band:
        # The band's axes turn with the origin, so the circle that holds both is drawn.
        radius = np.maximum(
            band[0], np.sin(np.minimum(band[1], np.pi / 2)) * np.abs(trace.predicted)
        )
        ratio = radius / np.maximum(np.abs(predicted), 1e-300)
        band = radius, np.where(ratio < 1, np.arcsin(np.minimum(ratio, 1)), np.pi)
    curves = trace.curves and [
        (x, signal - chain.background(x * unit, level), stable)
        for x, signal, stable in trace.curves
    ]
    return replace(
        trace, signal=trace.signal - background, predicted=predicted, band=band, curves=curves
    )
