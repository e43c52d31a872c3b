"""Widening a fit of one channel with shared values: more channels, values per sweep, weights."""

from dataclasses import replace

import numpy as np

from ..arrays import Indices, Real
from .chain import TERMS
from .drift import drifted
from .optimum import Optimum
from .points import Points
from .request import Request
from .scales import Plan
from .search import begun, refined, settled
from .selection import freed, near_the_floor
from .start import Start

_CAUCHY = 2.385
"""The scale, in standard deviations, at which the Cauchy loss is 95 % efficient."""
_BACKGROUND = ("feedthrough", "feedthrough_slope", "offset", "noise_floor")


def with_channels(optimum: Optimum, points: Points, plan: Plan) -> Optimum:
    """Add the other channels. Each point starts in the state of its like in the first channel."""
    problem, first = optimum.problem, optimum.problem.points
    states = optimum.best.matches.states[_likes(points, first)]
    table, weight = optimum.layout.table.copy(), np.full(len(points), first.weight[0])
    terms = [term for term in TERMS if problem.fits(term)]
    problem = replace(problem, points=points, layout=optimum.layout)
    view = problem.view(optimum.best.theta)
    phasors = view.phasors(states[:, :-1] * problem.size, view.controls)[0]
    for channel in range(1, points.channel.max() + 1):
        rows = points.channel == channel
        chain = problem.split(optimum.best.theta)[1].with_terms(**dict.fromkeys(_BACKGROUND, 0))
        if "phase_offset" in terms:
            chain = chain.aligned(phasors[rows], points[rows], [chain.phase_sign])
        table[points.sweep[rows], -len(chain.vector) :] = chain.vector
        weight[rows] = 1 / max(points[rows].spread, 50 * points[rows].noise, 1e-300)
    layout = replace(problem.layout, table=table)
    problem = freed(replace(problem, points=replace(points, weight=weight), layout=layout), terms)
    return _balanced(refined(begun(Start(problem, states))), points.channel)


def _likes(points: Points, first: Points) -> Indices:
    """For each point, the one of `first` at its frequency, drive and direction of sweep."""
    from scipy.spatial import KDTree

    def place(each: Points) -> Real:
        steps = np.append(np.diff(each.omega) * (np.diff(each.sweep) == 0), 0)
        direction = np.sign(np.bincount(each.sweep, steps))[each.sweep]
        level = each.levels / np.abs(points.levels).max()
        return np.column_stack([each.omega / np.ptp(points.omega), level, direction / 100])

    return np.asarray(KDTree(place(first)).query(place(points))[1])


def per_sweep(optimum: Optimum, names: tuple[str, ...], sweeps: Indices, ratios: Real) -> Optimum:
    """Give these parameters or terms a value for each group of `sweeps`.

    `ratios` is the drift that had been taken out of the frequencies.
    """
    problem = drifted(optimum, ratios, names)
    columns = [
        column
        for name in names
        for column in (
            [problem.names.index(name)] if name in problem.unknowns.names else problem.columns(name)
        )
    ]
    problem = problem.with_layout(problem.layout.grouped(columns, sweeps))
    return refined(begun(Start(problem, optimum.best.matches.states)))


def weighted(optimum: Optimum, request: Request) -> Optimum:
    """The optimum under the weights and the loss that were asked for."""
    if not isinstance(request.weights, str):
        optimum = _reweighted(optimum, request.weights)
    elif request.weights == "sweep":
        optimum = _balanced(optimum, optimum.problem.points.sweep)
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


def _balanced(optimum: Optimum, groups: Indices) -> Optimum:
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
