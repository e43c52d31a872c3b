"""A fit as a figure: the data over the model's response, and the residuals."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Complex, Flags, Real
from ..errors import ConvergenceError, InputError
from ..identification.points import Points
from ..identification.result import Fit
from ..solver import Solver
from .figure import draw_stability, frequency_label, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = {"up": ">", "down": "<"}
_MOST_LABELS = 8


@dataclass(frozen=True)
class _Group:
    """The points that one curve of the model passes through."""

    rows: Flags
    level: float | None
    coordinate: str
    color: str


def fit_figure(solver: Solver, fit: Fit) -> "Figure":
    """Amplitude, phase if it was measured, and residuals, with a colour for each drive level."""
    equations = solver.system.equations
    points = Points.gather(fit.sweeps, equations)
    angular = all(each.angular for each in fit.sweeps)
    unit = 1 if angular else equations.hertz
    figure, panels = new_figure(3 if points.has_phase.any() else 2)
    # The phase is cut opposite to the data, so that it does not wrap within the resonance.
    centre = float(np.angle(points.signal[points.has_phase].sum()))
    groups = list(_groups(solver, fit, points))
    for group in groups:
        for omega, signal, stable in _curves(solver, fit, points, group):
            for axes, values in zip(panels[:-1], _polar(signal, centre, gaps=True), strict=False):
                draw_stability(axes, omega * unit, values, stable, color=group.color, lw=1)
        if group.level is not None and len(groups) <= _MOST_LABELS:
            label = plain(f"{equations.drive} = {group.level:.4g}")
            panels[0].plot([], color=group.color, label=label)
        _draw_data(panels, fit, points, group, unit, centre)
    _annotate(panels, fit, angular)
    return figure


def _groups(solver: Solver, fit: Fit, points: Points) -> Iterator[_Group]:
    members: dict[tuple[float | None, int], list[int]] = {}
    for index, sweep in enumerate(fit.sweeps):
        level = None if points.drive is None else sweep.level
        members.setdefault((level, points.coordinate[points.sweep == index][0]), []).append(index)
    for number, ((level, coordinate), indices) in enumerate(members.items()):
        name = solver.system.equations.coordinates[coordinate]
        yield _Group(np.isin(points.sweep, indices), level, name, f"C{number % 10}")


def _curves(
    solver: Solver, fit: Fit, points: Points, group: _Group
) -> Iterator[tuple[Real, Complex, Flags]]:
    """Ω, signal and stability along each branch, at the group's typical drive."""
    parameters, drive = fit.values, solver.system.equations.drive
    if drive and group.level is not None:
        parameters[drive] = group.level
    try:
        response = solver.response((points.omega.min(), points.omega.max()), parameters, 400)
    except (ConvergenceError, InputError) as error:
        warnings.warn(f"the plot lacks a curve of the model: {error}", stacklevel=2)
        return
    for branch in response.branches:
        phasor = branch.amplitude[group.coordinate] * np.exp(1j * branch.phase[group.coordinate])
        yield branch.omega, fit.chain.signal(phasor, branch.omega * points.hertz, group.level), branch.stable


def _polar(signal: Complex, centre: float, *, gaps: bool = False) -> tuple[Real, Real]:
    """Amplitude, and phase within π of `centre`; with `gaps`, NaN where that wraps."""
    phase = centre + np.angle(signal * np.exp(-1j * centre))
    if gaps:
        phase[np.abs(np.diff(phase, prepend=phase[0])) > np.pi] = np.nan
    return np.abs(signal), phase


def _draw_data(
    panels: list["Axes"], fit: Fit, points: Points, group: _Group, unit: float, centre: float
) -> None:
    amplitude, phase = _polar(points.signal, centre)
    # Points that were set aside would dwarf the other residuals.
    residual = np.where(fit.used, amplitude - np.abs(fit.predicted), np.nan)
    measured = amplitude, np.where(points.has_phase, phase, np.nan)
    series = [*measured[: len(panels) - 1], residual]
    markers = np.array([_MARKERS[each.direction] for each in fit.sweeps])[points.sweep]
    markers[~fit.used] = "x"
    for axes, values in zip(panels, series, strict=True):
        for marker in np.unique(markers[group.rows]):
            rows = group.rows & (markers == marker)
            x = points.omega[rows] * unit
            axes.plot(x, values[rows], marker, color=group.color, ms=3.5, mfc="none", mew=0.6)


def _annotate(panels: list["Axes"], fit: Fit, angular: bool) -> None:
    top = panels[0]
    keys = {"-": "fit, stable"}
    if any(line.get_linestyle() == "--" for line in top.lines):
        keys["--"] = "fit, unstable"
    keys |= {_MARKERS[each.direction]: f"sweep {each.direction}" for each in fit.sweeps}
    if not fit.used.all():
        keys["x"] = "set aside"
    for style, label in keys.items():
        top.plot([], style, color="0.3", lw=1, ms=4, mfc="none", mew=0.6, label=label)
    top.legend(fontsize="small")
    unit = plain(f" ({fit.sweeps[0].unit})") if fit.sweeps[0].unit else ""
    state = "" if fit.converged else ", NOT CONVERGED"
    top.set_title(plain(f"{fit.model}: misfit {fit.misfit:.3g}{state}"))
    top.set_ylim(bottom=0)
    measured = f"amplitude{unit}", "phase (rad)"
    labels = [*measured[: len(panels) - 1], f"data − fit{unit}"]
    for axes, label in zip(panels, labels, strict=True):
        axes.set_ylabel(label)
    panels[-1].axhline(0, color="0.3", lw=0.6)
    panels[-1].set_xlabel(frequency_label(angular))
