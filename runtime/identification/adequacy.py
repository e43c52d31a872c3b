"""Fits that cannot be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import fdtrc

from ..arrays import Complex, Flags
from .points import Points
from .statistics import Estimate, Uncertainty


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
    residuals = points.difference(predicted) * points.weight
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
