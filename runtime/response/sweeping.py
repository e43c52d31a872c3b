"""A stepped sweep: the device stays on its branch for as long as that branch is stable."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Complex, Indices, Real
from ..continuation.path import Path
from ..stability.floquet import is_stable, multipliers
from .problems import Varied


def visit(
    problem: Varied, paths: Sequence[Path], grid: Real, legs: Sequence[Indices]
) -> list[tuple[Indices, Complex]]:
    """Run through the grid in the order of each leg, starting from the state nearest to rest.

    Returns, for each leg, the grid indices at which a stable state exists, and its phasors.
    """
    y, which, piece = _stable_states(problem, paths, grid)
    order = np.argsort(which, kind="stable")
    edges = np.searchsorted(which[order], np.arange(len(grid) + 1))
    phasors = problem.system.phasors(y[:, :-1], problem.controls(y))[0]
    scale = np.concatenate([path.scale for path in paths]).max(axis=0)[:-1]
    states = y[:, :-1] / scale
    state, current = np.zeros(len(scale)), -1
    visited = []
    for leg in legs:
        chosen = []
        for index in leg:
            options = order[edges[index] : edges[index + 1]]
            if len(options):
                distance = np.linalg.norm(states[options] - state, axis=1)
                best = options[np.lexsort((distance, piece[options] != current))[0]]
                state, current = states[best], piece[best]
                chosen.append(best)
        visited.append((which[chosen], phasors[chosen]))
    return visited


def _stable_states(
    problem: Varied, paths: Sequence[Path], grid: Real
) -> tuple[Real, Indices, Indices]:
    """The stable solutions on the grid, their grid indices, and their stretches between folds."""
    parts, first_piece = [], 0
    for path in paths:
        points, which, segment = path.crossings(grid)
        pieces = first_piece + np.cumsum(path.label == "fold")
        parts.append((points.y, which, pieces[segment]))
        first_piece = pieces[-1] + 1
    y, which, piece = (np.concatenate(each) for each in zip(*parts, strict=True))
    stable = is_stable(multipliers(problem.system, y[:, :-1], problem.controls(y)))
    return y[stable], which[stable], piece[stable]
