"""Data that cannot be fitted, and fits that cannot be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import fdtrc

from ..arrays import Complex, Flags
from ..errors import InputError
from .chain import Chain
from .oscillator import Oscillator, predict
from .points import Points
from .problem import Problem
from .resonance import natural_mode
from .start import tune
from .statistics import Estimate, Uncertainty

_NO_RESONANCE = "Sweep across the peak, and check that the columns are named correctly."


def require_signal(points: Points, unknowns: int) -> None:
    """Refuse too few points, and a signal that does not vary."""
    settings = np.column_stack(
        [points.omega, points.omega if points.drive is None else points.drive]
    )
    distinct = points[np.unique(settings, axis=0, return_index=True)[1]]
    if distinct.values <= unknowns or len(distinct) < 5:
        raise InputError(
            f"{len(distinct)} distinct point(s) are too few to fit {unknowns} unknown(s). "
            "Measure more points, or hold some parameters with --fix."
        )
    amplitude = np.abs(points.signal)
    if np.ptp(amplitude) <= 1e-9 * amplitude.max():
        raise InputError(f"the amplitude is constant: there is no resonance. {_NO_RESONANCE}")
    if points.drive is not None and not points.drive.any():
        raise InputError("the drive is zero at every point. Correct or skip the drive column.")


def require_resonance(points: Points, chain: Chain, oscillators: Sequence[Oscillator]) -> None:
    """Refuse noise, and a sweep that only climbs towards a resonance outside its range."""
    smooth = points.correlation(points.signal - points.signal.mean()) > 4 / np.sqrt(len(points))
    if not smooth and (
        not oscillators or points.misfit(predict(oscillators[0], points, chain)) > 0.35
    ):
        raise InputError(
            "no resonance stands out from the noise. Average longer, drive harder, or take "
            "finer steps across the peak."
        )
    if not oscillators:
        raise InputError(f"the data do not have the shape of a resonance. {_NO_RESONANCE}")
    require_in_range(points, oscillators[0].omega)


def require_in_range(points: Points, omega: float) -> None:
    """Refuse a natural frequency outside the sweep, unless the peak is bent into it."""
    low, high = points.omega.min(), points.omega.max()
    peak = points.omega[np.abs(points.signal).argmax()]
    if not low <= omega <= high and min(peak - low, high - peak) < 0.05 * (high - low):
        raise InputError(
            "there is no resonance in the range of the sweep: the amplitude is largest at its "
            f"{'lower' if peak - low < high - peak else 'upper'} end. {_NO_RESONANCE}"
        )


def require_reach(problem: Problem, oscillator: Oscillator) -> None:
    """Refuse a model whose natural frequency is far from the data's and cannot be moved."""
    equations, unknowns, points = problem.system.equations, problem.unknowns, problem.points
    tuned = tune(equations, unknowns, points, oscillator.omega)
    # Tuning scales values, so it says nothing of a parameter that is zero.
    omega, nudged = (
        natural_mode(equations, unknowns.controls(u, points)[0], damped=False)[0]
        for u in (tuned, np.where(tuned == 0, 1, tuned))
    )
    if abs(omega - oscillator.omega) > np.ptp(points.omega) and omega == nudged:
        raise InputError(
            f"the data resonate near {oscillator.omega * equations.hertz:.6g} Hz (Omega = "
            f"{oscillator.omega:.6g}), the model at {omega * equations.hertz:.6g} Hz (Omega = "
            f"{omega:.6g}), and no free parameter moves it there. Check whether the column is "
            "frequency (Hz) or omega, free the stiffness, or use --model resonator."
        )


def adequacy(points: Points, predicted: Complex, used: Flags, unknowns: int) -> Iterator[str]:
    """Warnings from the residuals."""
    misfit, kept = points.misfit(predicted), points[used]
    if aside := np.count_nonzero(~used):
        yield (
            f"{aside} point(s) lie far from every branch, as points in mid-jump do. They were set "
            "aside, and still count in the misfit."
        )
    ratio = (1 / max(misfit, 1e-9) ** 2 - 1) * (points.values - unknowns) / unknowns
    if misfit > 0.3 or fdtrc(unknowns, points.values - unknowns, max(ratio, 0)) > 1e-3:
        yield (
            f"The misfit is {misfit:.2g}: the model does not describe these data, or they are "
            "mostly noise. Do not rely on the values. Check the plot, the drive and what is fixed."
        )
    if misfit > 1e-9 and (structure := _structure(kept, predicted[used])):
        yield (
            f"The residuals are not plain noise ({structure}): the fit leaves something out, so "
            "the intervals are too narrow and cannot be trusted."
        )


def _structure(points: Points, predicted: Complex) -> str:
    """What tells the residuals from independent noise of one size, if anything does."""
    residuals = points.difference(predicted)
    correlation = points.correlation(residuals)
    if correlation > max(0.3, 3 / np.sqrt(len(points))):
        return f"neighbours correlate by {correlation:.2f}"
    squares, count = np.abs(residuals[np.argsort(np.abs(predicted))]) ** 2, len(points) // 4
    ratio = squares[-count:].mean() / squares[:-count].mean()
    if ratio > 3 and fdtrc(count, len(points) - count, ratio) < 1e-4:
        return f"they are {ratio**0.5:.1f} times larger near the peak"
    return ""


def identifiability(
    labels: Sequence[str], estimates: Sequence[Estimate], uncertainty: Uncertainty
) -> Iterator[str]:
    """Warnings that name the entries of θ which the data do not separate."""
    names = np.array(labels)
    lost = uncertainty.undetermined
    if lost.any():
        yield (
            f"{', '.join(names[lost])} cannot be determined from these data: other values fit "
            "equally well, so no error is given. Hold one with --fix."
        )
    vague = np.array([(each.stderr or 0) > abs(each.value) / 2 for each in estimates])
    entangled = ~lost & (uncertainty.inflation > 300)
    if (entangled & (vague | (uncertainty.inflation > 1e4))).any() and entangled.sum() > 1:
        yield (
            f"{', '.join(names[entangled])} can hardly be told apart: only combinations of them "
            "are well determined, so a small fault of the model moves them far. Use --fix."
        )
