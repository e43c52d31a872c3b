"""What the residuals say about a fit to sweeps."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from ..arrays import Flags
from .faults import clipping, second_mode
from .optimum import Optimum
from .statistics import RANK_TOLERANCE, Finding, correlation_time, decompose

_EXACT = 1e-9
"""The residual, relative to the largest signal, below which only rounding is left."""


def structure(optimum: Optimum) -> tuple[float, list[Finding]]:
    """The factor by which errors must grow if the residuals are not plain noise, and why."""
    used = optimum.best.used
    if optimum.sigma < _EXACT:
        return 1.0, []
    miss, points = optimum.miss[used], optimum.problem.points[used]
    miss = miss / np.hypot(1, np.abs(miss) / optimum.scale) ** 2
    variance, causes, fix = (
        correlation_time(miss, points.sweep),
        [],
        "Try a richer model (--model auto compares some)",
    )
    if variance > 1:
        causes.append(f"neighbours correlate by {points.correlation(miss):.2f}")
    size = np.abs(optimum.best.matches.signal[used]) * points.weight
    squares, count = np.abs(miss) ** 2, max(len(miss) // 4, 1)
    ordered = squares[np.argsort(size)]
    ratio = ordered[-count:].mean() / ordered[:-count].mean()
    if ratio > 3 and fdtrc(count, len(miss) - count, ratio) < 1e-4:
        causes.append(f"they are {ratio**0.5:.1f} times larger near the peak")
        fix = fix if variance > 1 else "Try --weights relative"
        # The sandwich variance, averaged over the directions of θ, weighs each point by leverage.
        left, singular, _, _ = decompose(optimum.jacobian)
        leverage = (left[:, singular > RANK_TOLERANCE] ** 2).reshape(len(used), -1).sum(axis=1)
        variance *= max(np.average(squares, weights=leverage[used]) / squares.mean(), 1)
    text = (
        f"The residuals are not plain noise ({', and '.join(causes)}): the fit leaves something "
        f"out. The errors were widened {variance**0.5:.2g} times for it, and still cannot be "
        f"trusted. {fix}, and look at the plot."
    )
    return float(variance**0.5), [Finding("structure", text)] * bool(causes)


def adequacy(optimum: Optimum) -> Iterator[Finding]:
    """Points that were set aside, a large misfit, and faults of the measurement."""
    points, unknowns = optimum.problem.points, len(optimum.best.theta)
    aside = ~optimum.best.used
    jumping = aside & _at_a_jump(optimum)
    if optimum.sigma > _EXACT:
        yield from clipping(points, optimum.predicted)
        yield from second_mode(optimum, ~jumping)
    for flag, rows, cause, fix in (
        ("mid-jump", jumping, "were caught in mid-jump, and", "Wait longer at each frequency."),
        ("outliers", aside & ~jumping, "are outliers, and", "Check them in the plot."),
    ):
        if rows.any():
            text = (
                f"{rows.sum()} point(s) {cause} lie far from every branch. They were set aside, "
                f"and still count in the misfit. {fix}"
            )
            yield Finding(flag, text)
    misfit = points.misfit(optimum.predicted)
    ratio = (1 / max(misfit, _EXACT) ** 2 - 1) * (points.values - unknowns) / unknowns
    # A wide sweep over a narrow peak has a large misfit from its noise alone.
    poor = misfit > 0.3 and (aside.any() or points.correlation(optimum.miss) > 0.2)
    if poor or fdtrc(unknowns, points.values - unknowns, max(ratio, 0)) > 1e-9:
        text = (
            f"The misfit is {misfit:.2g}: the model does not describe these data, or they are "
            "mostly noise. Do not rely on the values. Check the plot, the drive and what is fixed."
        )
        yield Finding("misfit", text)


def _at_a_jump(optimum: Optimum) -> Flags:
    """Whether the fitted states on the two sides of a point differ by far more than their steps."""
    best, sweep = optimum.best, optimum.problem.points.sweep
    kept, states = np.flatnonzero(best.used), best.matches.states[:, :-1]
    steps = np.linalg.norm(np.diff(states[kept], axis=0), axis=1) / np.diff(kept)
    steps = np.pad(steps * (np.diff(sweep[kept]) == 0), 2)
    gap = np.searchsorted(kept, np.arange(len(states))) + 1
    return np.asarray(
        (steps[gap] > 0.03) & (steps[gap] > 3 * np.fmin(steps[gap - 1], steps[gap + 1]))
    )
