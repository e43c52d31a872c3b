"""The branches of steady states over a range of one control."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Flags, Real
from ..continuation.arclength import trace
from ..continuation.path import Path, turning
from ..errors import ConvergenceError
from ..stability.floquet import is_stable, multipliers
from .accuracy import errors
from .problems import Varied
from .search import search
from .start import from_rest

MAX_BRANCHES = 40
_SPURIOUS = 0.1  # A solution that lacks this much of its harmonics solves only the balance.


def trace_branches(problem: Varied, everywhere: bool = False) -> list[Path]:
    """The branches that are connected to rest, or all that a search finds, with points marked."""
    low, high = problem.bounds
    paths = _extend([], problem, _from_rest(problem, (low, high)))
    if not paths:
        paths = _extend([], problem, _from_rest(problem, np.linspace(low, high, 9)[1:-1]))
    if not any("extremum" in path.label for path in paths):
        # With no peak in sight, the whole range may lie under an overhanging resonance.
        seeds = _new(paths, problem, _from_rest(problem, (low, high), beyond=True))
        if is_stable(multipliers(problem.system, seeds[:, :-1], problem.controls(seeds))).any():
            paths = _extend(paths, problem, seeds)
    if everywhere:
        seeds = search(problem)
        error = errors(problem.system, seeds[:, :-1], problem.controls(seeds)).truncation
        paths = _extend(paths, problem, seeds[np.argsort(error)[: np.sum(error < _SPURIOUS)]])
    if not paths:
        raise ConvergenceError(
            "no steady state was found anywhere in the range. The loads may be past escape or "
            "pull-in, or the equations may be undefined at rest. Lower the drive."
        )
    return paths


def _from_rest(problem: Varied, values: Iterable[float], beyond: bool = False) -> Real:
    seeds = [
        np.append(state, value)
        for value in values
        for state in from_rest(problem.system, problem.controls(np.array([[value]]))[0], beyond)
    ]
    return np.reshape(seeds, (-1, problem.system.size + 1))


def _extend(paths: list[Path], problem: Varied, seeds: Real) -> list[Path]:
    """The paths, and one more for each seed that lies on none."""
    paths, seeds = list(paths), _new(paths, problem, seeds)
    while len(seeds) and len(paths) < MAX_BRANCHES:
        paths.append(_marked(problem, _through(problem, seeds[0])))
        seeds = _new(paths[-1:], problem, seeds[1:])
    return paths


def _new(paths: list[Path], problem: Varied, seeds: Real) -> Real:
    for path in paths:
        seeds = seeds[~_lie_on(path, problem, seeds)]
    return seeds


def _lie_on(path: Path, problem: Varied, y: Real) -> Flags:
    """Which solutions lie on the path, if need be a whole number of drive periods later."""
    system = problem.system
    count = max(1, system.equations.repeats) * system.basis.period
    shifts = [system.shifted(y[:, :-1], 2 * np.pi * k / count) for k in range(count)]
    images = np.concatenate([np.column_stack([x, y[:, -1]]) for x in shifts])
    return np.asarray(path.contains(images).reshape(count, len(y)).any(axis=0))


def _through(problem: Varied, seed: Real) -> Path:
    """The branch through a solution, in both directions unless it is at a bound."""
    low, high = problem.bounds
    rising = np.eye(len(seed))[-1]
    halves = []
    for direction, bound in ((rising, high), (-rising, low)):
        if seed[-1] != bound:
            half = trace(problem, seed, direction, problem.bounds)
            if len(half) > 1 and (half.y[0] == half.y[-1]).all():
                return half
            name = problem.system.equations.control_names[problem.column]
            where = f"a branch stops at {name} = {half.y[-1, -1]:.9g}"
            halves.append(replace(half, stops=tuple(f"{where}: {why}." for why in half.stops)))
    return halves[0] if len(halves) == 1 else halves[1][1:].reversed() + halves[0]


def _marked(problem: Varied, path: Path) -> Path:
    path = path.marked(turning, "fold")
    for coordinate in range(len(problem.system.equations.coordinates)):
        path = path.marked(partial(_growth, problem, coordinate), "extremum", noise=1e-7)
    return path


def _growth(problem: Varied, coordinate: int, path: Path) -> Real:
    """The slope along the curve of a coordinate's squared amplitude, relative to its scale."""
    system = problem.system
    phasors, slopes = system.phasors(path.y[:, :-1], problem.controls(path.y), (problem.column,))
    change = np.sum(slopes[:, coordinate] * path.tangent, axis=1)
    scale = path.scale[:, :-1][:, system.owner == coordinate].min(axis=1)
    return np.asarray((phasors[:, coordinate].conj() / scale * change / scale).real)
