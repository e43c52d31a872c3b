"""The chart of a response in the plane of frequency and one parameter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Real, Record
from ..continuation.arclength import through
from ..continuation.path import Path, turning
from ..errors import ConvergenceError
from ..progress import report
from .bifurcations import KINDS, TORUS
from .critical import Critical, critical_at
from .problems import Varied
from .tracing import Curve, Scope, trace_branches

LEVELS = 21
_SEED_EVERY = 4
_POINTS = 150


@dataclass(frozen=True, eq=False)
class Locus(Record):
    """Points of one kind: Ω, the parameter's value, and the first harmonic by coordinate."""

    kind: str
    omega: Real = field(repr=False)
    value: Real = field(repr=False)
    amplitude: Mapping[str, Real] = field(repr=False)


@dataclass(frozen=True)
class Cusp(Record):
    """Where two folds meet and hysteresis begins."""

    omega: float
    value: float
    amplitude: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Chart(Record):
    """What happens to a frequency response as the parameter `varied` changes.

    Attributes:
        boundaries: curves of folds, period doublings and branch points.
        peaks: by coordinate, its highest peak at evenly spaced values, where that is in range.
        span, bounds: the ranges of Ω and of the parameter.
    """

    model: str
    varied: str
    span: tuple[float, float]
    bounds: tuple[float, float]
    boundaries: tuple[Locus, ...]
    cusps: tuple[Cusp, ...]
    peaks: Mapping[str, Locus]
    hertz: float = field(repr=False)
    complete: bool
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The result in the types of JSON."""
        from ..reports.chart_data import chart_dict

        return chart_dict(self)

    def __str__(self) -> str:
        from ..reports.chart_data import chart_text

        return chart_text(self)


class _Boundary(NamedTuple):
    kind: str
    critical: Critical
    path: Path


def chart(problem: Varied, column: int, bounds: tuple[float, float], search: bool) -> Chart:
    """Trace responses at several values, and follow their bifurcations in between."""
    equations = problem.system.equations
    name, traced, peaks, warnings = equations.control_names[column], list[_Boundary](), [], []
    for number, value in enumerate(np.linspace(*bounds, LEVELS)):
        report(f"tracing the response at {name} = {value:.6g}")
        seeding = number % _SEED_EVERY == 0
        scope = Scope("monodromy" if seeding else None, search=search and seeding)
        try:
            curves = trace_branches(problem.at(column, value), scope)
        except ConvergenceError:
            warnings.append(f"no steady state was found at {name} = {value:.6g}.")
            continue
        peaks.append(_peak(curves))
        for curve in curves if seeding else ():
            _extend(traced, curve, column, bounds)
    if not peaks:
        raise ConvergenceError("no steady state was found at any value. Lower the loads.")
    for kind, _, path in traced:
        warnings += [f"a {kind} curve stops at {name} = {at:.9g}: {why}." for at, why in path.stops]
    return Chart(
        model=equations.name,
        varied=name,
        span=problem.bounds,
        bounds=bounds,
        boundaries=tuple(_locus(each) for each in traced),
        cusps=tuple(cusp for each in traced if each.kind == "fold" for cusp in _cusps(each)),
        peaks=_peak_loci(np.array(peaks), problem, column),
        hertz=equations.hertz,
        complete=not warnings,
        warnings=tuple(warnings),
    )


def _extend(
    traced: list[_Boundary], curve: Curve, column: int, bounds: tuple[float, float]
) -> None:
    """Follow each bifurcation of a response that lies on no boundary yet."""
    span = curve.problem.bounds
    widths = np.diff([span, bounds]).ravel()
    for index in np.flatnonzero(np.isin(curve.path.label, list(KINDS.keys() - {TORUS}))).tolist():
        kind, start = KINDS[curve.path.label[index]], critical_at(curve, index, column, widths)
        if start and not any(b.kind == kind and _passes(b.path, start[1], widths) for b in traced):
            traced.append(_Boundary(kind, start[0], _follow(*start, bounds, span)))


def _passes(path: Path, y: Real, widths: Real) -> bool:
    """Whether a boundary passes through the same point of the plane."""
    points = path[np.array([0, -1])] + path.crossings(y[-1:])[0]
    return bool((np.abs(points.y[:, -2:] - y[-2:]) < 1e-7 * widths).all(axis=1).any())


def _follow(
    critical: Critical, start: Real, bounds: tuple[float, float], span: tuple[float, float]
) -> Path:
    """The curve, for as long as Ω is in range and the motion has not shrunk into rest."""
    smallest = 1e-2 * np.abs(start[: len(critical.base)]).max(initial=0)

    def wanted(y: Real) -> bool:
        size = np.abs(y[: len(critical.base)]).max(initial=0)
        return bool(span[0] <= y[-2] <= span[1] and size >= smallest)

    return through(critical, start, bounds, wanted).marked(turning, "turn").filled(_POINTS)


def _peak(curves: list[Curve]) -> Real:
    """For each coordinate, the controls at its largest amplitude, and all the amplitudes there."""
    tables = []
    for problem, path in curves:
        controls = problem.controls(path.y)
        amplitudes = np.abs(problem.system.phasors(path.y[:, :-1], controls)[0])
        tables.append(np.column_stack([controls, amplitudes]))
    table = np.concatenate(tables)
    return np.asarray(table[table[:, controls.shape[1] :].argmax(axis=0)])


def _peak_loci(peaks: Real, problem: Varied, column: int) -> dict[str, Locus]:
    """The largest amplitudes that are peaks. One at an end of the range is not."""
    names, loci = problem.system.equations.coordinates, {}
    for name, table in zip(names, peaks.transpose(1, 0, 2), strict=True):
        rows = table[~np.isin(table[:, 0], problem.bounds)]
        amplitude = dict(zip(names, rows[:, -len(names) :].T, strict=True))
        loci[name] = Locus("peak", rows[:, 0], rows[:, column], amplitude)
    return loci


def _locus(boundary: _Boundary) -> Locus:
    kind, critical, path = boundary
    x, _, controls = critical.unpack(path.y)
    amplitudes = np.abs(critical.system.phasors(x, controls)[0]).T
    names = critical.system.equations.coordinates
    return Locus(kind, path.y[:, -2], path.y[:, -1], dict(zip(names, amplitudes, strict=True)))


def _cusps(boundary: _Boundary) -> Iterator[Cusp]:
    """The turns of the parameter at which Ω turns too."""
    path, locus = boundary.path, _locus(boundary)
    slope = np.abs(path.tangent[:, -2] / path.scale[:, -2])
    for i in np.flatnonzero(path.label == "turn").tolist():
        if slope[i] < 1e-4 * slope[max(0, i - 5) : i + 6].max():
            amplitude = {name: float(each[i]) for name, each in locus.amplitude.items()}
            yield Cusp(float(locus.omega[i]), float(locus.value[i]), amplitude)
