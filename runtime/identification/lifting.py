"""Carrying an optimum from a few points and harmonics to all of them."""

from dataclasses import replace

import numpy as np

from ..arrays import Indices
from ..system.steady import SteadyState
from .matching import rematch
from .optimum import FIRM, LOOSE, Optimum
from .points import Points
from .search import begun, polished, settled
from .start import Start


def to_points(optimum: Optimum, points: Points, chosen: Indices) -> Optimum:
    """The optimum for all the points, from that for the `chosen` ones."""
    if len(chosen) == len(points):
        return optimum
    problem, rows = optimum.problem, np.arange(len(points))
    nearest = np.rint(np.interp(rows, chosen, np.arange(len(chosen)))).astype(int)
    weighted = replace(points, weight=problem.points.weight[nearest])
    problem = replace(problem, points=weighted, layout=optimum.layout)
    start = begun(Start(problem, optimum.best.matches.states[nearest])).best
    start = replace(start, matches=rematch(problem, start.theta, start.matches, LOOSE))
    return polished(replace(optimum, problem=problem, best=start))


def embedded(optimum: Optimum, system: SteadyState, stiffness: float = FIRM) -> Optimum:
    """The same values and states, in a system with more harmonics."""
    problem, states = optimum.problem, optimum.best.matches.states
    seeds = np.zeros((len(states), system.size + 1))
    seeds[:, [*system.places(problem.system), -1]] = states
    problem = replace(problem, system=system, layout=optimum.layout)
    matches = begun(Start(problem, seeds), stiffness).best.matches
    return replace(optimum, problem=problem, best=replace(optimum.best, matches=matches))


def to_system(optimum: Optimum, system: SteadyState) -> Optimum:
    """The optimum for a system with more harmonics, and likewise for its rivals."""
    if optimum.problem.system is system:
        return optimum
    rivals = tuple(to_system(each, system) for each in optimum.rivals)
    lifted = replace(embedded(optimum, system), rivals=rivals).descended(FIRM, 0.3)
    return settled(replace(lifted, best=replace(lifted.best, converged=False)))
