"""Widening a plain fit: values per sweep, weights, a robust loss and the noise floor."""

from dataclasses import replace

import numpy as np

from ..arrays import Indices, Real
from .optimum import Optimum
from .problem import Problem
from .request import Request
from .scales import Plan
from .search import begun, refined, settled
from .selection import near_the_floor
from .start import Start

_CAUCHY = 2.385
"""The scale, in standard deviations, at which the Cauchy loss is 95 % efficient."""


def per_sweep(problem: Problem, states: Real, names: tuple[str, ...], sweeps: Indices) -> Optimum:
    """Give these parameters or terms a value for each group of `sweeps`."""
    columns = [
        column
        for name in names
        for column in (
            [problem.names.index(name)] if name in problem.unknowns.names else problem.columns(name)
        )
    ]
    problem = problem.with_layout(problem.layout.grouped(columns, sweeps))
    return refined(begun(Start(problem, states)))


def weighted(optimum: Optimum, request: Request) -> Optimum:
    """The optimum under the weights and the loss that were asked for."""
    if not isinstance(request.weights, str):
        optimum = _reweighted(optimum, request.weights)
    elif request.weights == "sweep":
        optimum = balanced(optimum, optimum.problem.points.sweep)
    elif request.weights == "relative":
        for _ in range(2):
            size = np.abs(optimum.best.matches.signal) * optimum.problem.points.weight
            optimum = _reweighted(optimum, 1 / np.maximum(size, 1e-3 * size.max()))
    for _ in range(2 * (request.loss == "robust")):
        miss = optimum.miss[optimum.best.used]
        noise = max(float(np.median(np.abs(miss.real))) / 0.6745, 1e-12)
        scale = _CAUCHY * noise * (2 if miss.imag.any() else 1) ** 0.5
        optimum = settled(replace(optimum, scale=scale).descended())
    return optimum


def with_floor(optimum: Optimum, plan: Plan) -> Optimum:
    """Beside a background the floor cannot be fitted, so it is set to the variance of the noise."""
    problem = optimum.problem
    if "noise_floor" not in plan.optional or problem.fits("noise_floor"):
        return optimum
    if not near_the_floor(optimum):
        return optimum
    table = optimum.layout.table.copy()
    table[problem.points.sweep, problem.columns("noise_floor")[0]] = (
        optimum.sigma / problem.points.weight
    ) ** 2
    return optimum.posed(problem.with_layout(replace(problem.layout, table=table))).descended()


def balanced(optimum: Optimum, groups: Indices) -> Optimum:
    """Weigh each group by its own noise."""
    numbers = 1 + optimum.problem.points.has_phase
    for _ in range(3):
        counts = np.maximum(np.bincount(groups, numbers * optimum.best.used) - 1, 1)
        noise = np.sqrt(np.bincount(groups, np.abs(optimum.miss) ** 2) / counts)
        noise = np.maximum(noise, 1e-3 * noise.max() + 1e-300)
        if noise.max() < 1.02 * noise.min():
            break
        optimum = _reweighted(optimum, 1 / noise[groups])
    return optimum


def _reweighted(optimum: Optimum, factors: Real) -> Optimum:
    """Multiply the weights, keeping the largest weighted signal as it is."""
    points = optimum.problem.points
    size = np.abs(optimum.best.matches.signal) * points.weight
    weight = points.weight * factors * size.max() / (size * factors).max()
    problem = replace(optimum.problem, points=replace(points, weight=weight), layout=optimum.layout)
    return settled(optimum.posed(problem).descended())
