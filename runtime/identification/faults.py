"""Faults of a measurement that can be named: a clipped signal, and a second mode."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from ..arrays import Complex, Flags, Real
from .optimum import Optimum
from .points import Points
from .statistics import RANK_TOLERANCE, Finding, decompose

_MOST_POINTS = 600


def clipping(points: Points, predicted: Complex) -> Iterator[Finding]:
    """A run of points at a channel's largest value, across which the fitted curve moves on."""
    for channel in np.unique(points.channel):
        rows = points.channel == channel
        data, model = points.signal[rows], predicted[rows]
        parts = {"The amplitude": (np.abs(data), np.abs(model))}
        if points.has_phase[rows].all():
            xy = {"X": (data.real, model.real), "Y": (data.imag, model.imag)}
            parts = {f"The {name} channel": each for name, each in xy.items()} | parts
        for name, (measured, fitted) in parts.items():
            if count := _plateau(np.abs(measured), np.abs(fitted), points[rows].spread):
                text = (
                    f"{name} is clipped: {count} points sit at {np.abs(measured).max():.3g} while "
                    "the fitted curve moves on. The values are biased. Measure again with a wider "
                    "input range or a lower drive, or leave those points out."
                )
                yield Finding("clipping", text)
                return


def _plateau(measured: Real, fitted: Real, spread: float) -> int:
    """How many points are clipped: exactly, or with noise that was added after the limit."""
    noise = float(np.median(np.abs(np.diff(measured, 2)))) / (0.6745 * 6**0.5)
    gaps = np.diff(np.unique(measured))
    quantum = gaps[gaps > 1e-6 * spread].min(initial=spread)
    for tolerance, shortest, contrast in ((1e-6 * spread, 3, 1), (4 * noise, 5, 3)):
        top = measured >= measured.max() - tolerance
        run = np.convolve(top, np.ones(shortest), "valid").max() >= shortest
        least = max(contrast * np.ptp(measured[top]), 3 * quantum, 0.005 * contrast * spread)
        overshoot = fitted[top].max() > measured[top].mean()
        flat = tolerance < 0.2 * measured.max()
        if run and flat and overshoot and np.ptp(fitted[top]) > least:
            return int(top.sum())
    return 0


def second_mode(optimum: Optimum, eligible: Flags) -> Iterator[Finding]:
    """A Lorentzian, away from the fitted peak, that explains most of what the fit leaves.

    The fitted values may move with it, so their directions are projected out of both.
    """
    problem, best = optimum.problem, optimum.best
    rows = np.flatnonzero(eligible & best.matches.found & (problem.points.channel == 0))
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    points, count = problem.points[rows], len(best.theta)
    if points.values < count + 16:
        return
    slopes = optimum.jacobian.reshape(-1, 3, count)[rows, :2]
    basis, singular, _, _ = decompose(slopes.swapaxes(0, 1).reshape(-1, count))
    basis = basis[:, singular > RANK_TOLERANCE]
    miss = best.matches.miss[rows, :2].T.ravel()
    miss = miss - basis @ (basis.T @ miss)
    signal, frequency = best.matches.signal[rows], points.frequency
    along = np.where(points.has_phase, 1, np.exp(-1j * np.angle(signal)))
    along = along * points.weight * points.levels

    def gains(centres: Real, widths: Real) -> Real:
        """(widths, centres): the fall in the sum of squares with a free complex height."""
        detuning = problem.chain.phase_sign * (frequency - centres[:, None]) / widths[:, None, None]
        shape = along / (1 + 1j * detuning)
        columns = np.stack([shape, 1j * shape], axis=-2)
        real = np.concatenate([columns.real, columns.imag * points.has_phase], axis=-1)
        inside, pull = real @ basis, (real @ miss)[..., None]
        normal = real @ real.mT
        normal += 1e-9 * normal.max() * np.eye(2) - inside @ inside.mT
        return np.asarray((pull * np.linalg.solve(normal, pull)).sum(axis=(-2, -1)))

    span, step = np.ptp(frequency), np.median(np.abs(np.diff(frequency)))
    centres = np.linspace(frequency.min(), frequency.max(), 80)
    widths = np.geomspace(max(step, span / 160), span / 10, 3)
    for zoom in (1, 0.3, 0):
        found = gains(centres, widths)
        i, j = np.unravel_index(found.argmax(), found.shape)
        centre, width, gain = centres[j], widths[i], found[i, j]
        centres = centre + zoom * width * np.linspace(-1, 1, 7)
        widths = np.maximum(width * 2 ** (zoom * np.linspace(-1, 1, 3)), step / 2)

    total, freedom = float(miss @ miss), points.values - count - 4
    noise = min(points.values * _noise(points, best.matches.miss[rows, 0]) ** 2, total)
    view = problem.view(best.theta, rows)
    resonant = np.abs(signal - view.chain.background(frequency, points.drive)) / points.levels
    near = np.abs(frequency - centre) < max(width, step)
    apart = near.any() and resonant[near].max() < 0.5 * np.nanmax(resonant)
    inside = frequency.min() + width < centre < frequency.max() - width and width < span / 10
    chance = fdtrc(4, freedom, gain / 4 / max(total - gain, 1e-3 * total) * freedom)
    spike = (best.matches.distance[rows] ** 2).max() > 0.6 * gain
    if apart and inside and chance < 1e-7 and gain > 0.75 * (total - noise) and not spike:
        place = f"{centre:.{max(0, 1 - int(np.floor(np.log10(width))))}f} Hz"
        text = (
            f"There is a second mode near {place}, about {2 * width:.2g} Hz wide, which the model "
            "lacks and which biases the values. Sweep a range without it, or fit a model with "
            "two coordinates."
        )
        yield Finding("second-mode", text)


def _noise(points: Points, residuals: Real) -> float:
    steps = np.diff(residuals)[np.diff(points.sweep) == 0]
    return float(np.median(np.abs(steps)) / (0.6745 * 2**0.5))
