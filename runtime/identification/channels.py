"""From a rough fit of the first channel to the fit of them all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Indices, Real
from .balance import Balance
from .chain import TERMS
from .joint import balanced
from .matching import match
from .optimum import LOOSE, Optimum
from .points import Points
from .problem import Problem
from .search import approached, begun, is_noise, polished, total_loss
from .selection import freed
from .start import Start

_BACKGROUND = ("feedthrough", "feedthrough_slope", "offset", "noise_floor")
_REGRESSIONS = 3


def with_channels(optimum: Optimum, points: Points) -> Optimum:
    """Each new point starts in the state of its like in the first channel.

    A phase offset of π in one channel can stand in for the wrong sign of a parameter. So the
    channels first share the offset, and start with their own only if that fails.
    """
    terms = [term for term in TERMS if optimum.problem.fits(term)]
    problem = _widened(optimum, points, terms)
    states = optimum.best.matches.states[_likes(points, optimum.problem.points)]
    shared = problem
    if "phase_offset" in terms:
        shared = problem.with_layout(problem.layout.grouped(problem.columns("phase_offset"), 0))
    starts = map(begun, [Start(shared, states), *_regressed(shared, states)])
    best = approached(min(starts, key=total_loss))
    best = approached(best.posed(freed(problem.with_layout(best.layout), terms), LOOSE))
    if "phase_offset" in terms and not is_noise(best):
        apart = approached(begun(Start(_aligned(problem, states), states)))
        best = apart if total_loss(apart) < 0.9 * total_loss(best) else best
    return balanced(polished(best), points.channel)


def _widened(optimum: Optimum, points: Points, terms: list[str]) -> Problem:
    """The problem for all the points. The other channels have no background yet."""
    problem, table = optimum.problem, optimum.layout.table.copy()
    first = problem.split(optimum.best.theta, int(problem.points.sweep[0]))[1]
    chain = first.with_terms(**dict.fromkeys(_BACKGROUND, 0)).vector
    weight = np.full(len(points), problem.points.weight[0])
    for channel in range(1, points.channel.max() + 1):
        rows = points.channel == channel
        table[points.sweep[rows], -len(chain) :] = chain
        weight[rows] = 1 / max(points[rows].spread, 50 * points[rows].noise, 1e-300)
    layout = replace(problem.layout, table=table)
    return freed(replace(problem, points=replace(points, weight=weight), layout=layout), terms)


def _aligned(problem: Problem, states: Real) -> Problem:
    """The problem with each channel's phase offset turned to fit these states."""
    points, table, view = (
        problem.points,
        problem.layout.table.copy(),
        problem.view(problem.layout.theta),
    )
    phasors = view.phasors(states[:, :-1] * problem.size, view.controls)[0]
    for channel in range(1, points.channel.max() + 1):
        rows = points.channel == channel
        chain = problem.split(problem.layout.theta, int(points.sweep[rows][0]))[1]
        offset = chain.aligned(phasors[rows], points[rows], [chain.phase_sign]).phase_offset
        table[points.sweep[rows], problem.columns("phase_offset")[0]] = offset
    return problem.with_layout(replace(problem.layout, table=table))


def _regressed(problem: Problem, states: Real) -> Iterator[Start]:
    """Starts from the balance of the measured motion, with the model's where none was measured."""
    points, count = problem.points, len(problem.unknowns.names)
    own = np.flatnonzero(points.channel == 0)
    channels = [
        np.flatnonzero(points.channel == each)
        for each in np.unique(points.channel[points.has_phase])
    ]
    likes = [rows[_likes(points[own], points[rows])] for rows in channels]
    back = _likes(points, points[own])
    for _ in range(_REGRESSIONS * bool(likes)):
        theta, measured = problem.layout.theta, states[own]
        for rows in likes:
            view = problem.view(theta, rows)
            now = view.phasors(measured[:, :-1] * problem.size, view.controls)[0]
            measured = measured + view.states(view.chain.motion(view.points) - now)
        view = problem.view(theta, own)
        paced = replace(view.points, omega=view.controls[:, 0])
        x, width = measured[:, :-1] * problem.size, problem.linewidth / paced.omega.mean()
        table = problem.layout.table.copy()
        table[:, :count] = Balance(problem.system, problem.unknowns, paced, x, width).solve(
            view.u[0], 1e-6
        )[0]
        if not np.isfinite(table).all():
            return
        problem = problem.with_layout(replace(problem.layout, table=table))
        yield Start(problem, measured[back])
        states = match(problem, problem.layout.theta, measured[back], LOOSE).states


def _likes(points: Points, others: Points) -> Indices:
    """For each point, the one of the others at its frequency, drive and direction of sweep."""
    from scipy.spatial import KDTree

    def place(each: Points) -> Real:
        level = each.levels / np.abs(points.levels).max()
        return np.column_stack([each.omega / np.ptp(points.omega), level, each.rising / 50])

    return np.asarray(KDTree(place(others)).query(place(points))[1])
