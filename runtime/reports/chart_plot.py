"""The plot of a two-parameter chart."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Real
from ..response.chart import Chart, Locus
from .figure import frequency_label, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"fold": "C0", "period-doubling": "C3", "branch": "C2"}


def chart_figure(chart: Chart, in_hertz: bool = False) -> "Figure":
    """The boundaries in the plane, with the bistable region shaded, above the peaks."""
    figure, (plane, peaks) = new_figure(2, shared=False)
    unit = chart.hertz if in_hertz else 1
    for curve in chart.boundaries:
        plane.plot(curve.omega * unit, curve.value, color=_COLOURS[curve.kind], label=curve.kind)
        if any(cusp.value in curve.value for cusp in chart.cusps):
            omega, value = _region(curve, chart)
            plane.fill(omega * unit, value, color="C0", alpha=0.15, lw=0, label="several states")
    for cusp in chart.cusps:
        plane.plot(cusp.omega * unit, cusp.value, "k*", ms=8, label="cusp")
    for name, curve in chart.peaks.items():
        peaks.plot(curve.value, curve.amplitude[name], ".-", label=plain(name))
    plane.set(xlabel=frequency_label(not in_hertz), ylabel=plain(chart.varied))
    plane.set(xlim=np.multiply(chart.span, unit), ylim=chart.bounds, title=plain(chart.model))
    peaks.set(xlabel=plain(chart.varied), ylabel="peak amplitude")
    peaks.legend(fontsize="small")
    handles, labels = plane.get_legend_handles_labels()
    if once := dict(zip(labels, handles, strict=True)):
        plane.legend(once.values(), once, fontsize="small")
    return figure


def _region(curve: Locus, chart: Chart) -> tuple[Real, Real]:
    """The outline between the two arms, through the corner if they leave by different edges."""
    ends = [(curve.omega[i], curve.value[i]) for i in (0, -1)]
    side = [omega for omega, _ in ends if not chart.span[0] < omega < chart.span[1]]
    edge = [value for _, value in ends if value in chart.bounds]
    if side and edge:
        return np.append(curve.omega, side[0]), np.append(curve.value, edge[0])
    return curve.omega, curve.value
