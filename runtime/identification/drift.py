"""Sweeps between which the resonance has moved further than least squares could follow."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..arrays import Indices, Real
from .candidates import find_oscillators
from .chain import Chain
from .optimum import Optimum
from .points import Points
from .problem import Problem
from .resonance import natural_mode
from .start import tune


def drifts(points: Points, chain: Chain, allowed: Collection[str], runs: Indices) -> Real:
    """For each sweep, its natural frequency over the common one; all 1 if that does not help."""
    natural = np.full(len(runs), np.nan)
    for run in np.unique(runs[points.sweep]):
        own = points[runs[points.sweep] == run]
        if len(own) > 8 and (found := find_oscillators(own, chain, allowed)):
            natural[runs == run] = found[0].omega
    if np.isnan(natural).all():
        return np.ones(len(runs))
    ratios = np.nan_to_num(natural / np.nanmedian(natural), nan=1)

    def loss(factors: Real) -> float:
        moved = aligned(points, factors)
        return min(
            (each.loss(moved) for each in find_oscillators(moved, chain, allowed)), default=np.inf
        )

    return min((np.ones(len(runs)), ratios), key=loss)


def aligned(points: Points, ratios: Real) -> Points:
    """The points with the drift taken out of their frequencies."""
    return replace(points, omega=points.omega / ratios[points.sweep])


def drifted(optimum: Optimum, ratios: Real, names: Collection[str]) -> Problem:
    """The problem with its true frequencies, and with the drift in the values that have `names`."""
    problem, table = optimum.problem, optimum.layout.table.copy()
    points, unknowns = aligned(problem.points, 1 / ratios), problem.unknowns
    movable = np.isin(unknowns.names, list(names))
    for sweep in np.unique(points.sweep[ratios[points.sweep] != 1]):
        if "frequency_scale" in names:
            table[sweep, problem.columns("frequency_scale")] *= ratios[sweep]
            continue
        view = problem.view(optimum.best.theta, np.flatnonzero(points.sweep == sweep)[:1])
        equations = problem.system.equations
        omega = natural_mode(equations, view.controls[0], damped=False)[0] * ratios[sweep]
        table[sweep, : len(movable)] = tune(equations, unknowns, points, omega, view.u[0], movable)
    return replace(problem, points=points, layout=replace(problem.layout, table=table))
