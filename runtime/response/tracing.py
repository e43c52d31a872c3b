"""The branches of steady states over a range of one control."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Real
from ..continuation.arclength import trace
from ..continuation.path import Path, turning
from ..errors import ConvergenceError
from .problems import Varied
from .start import from_rest


def trace_branches(problem: Varied) -> list[Path]:
    """The branches that are connected to rest, with their folds and amplitude extrema marked."""
    low, high = problem.bounds
    paths = _extend([], problem, (low, high), beyond=False)
    if not paths:
        paths = _extend([], problem, np.linspace(low, high, 9)[1:-1], beyond=False)
    if not any("extremum" in path.label for path in paths):
        # With no peak in sight, the whole range may lie under an overhanging resonance.
        paths = _extend(paths, problem, (low, high), beyond=True)
    if not paths:
        raise ConvergenceError(
            "no steady state was found anywhere in the range. The loads may be past escape or "
            "pull-in, or the equations may be undefined at rest. Lower the drive."
        )
    return paths


def _extend(
    paths: list[Path], problem: Varied, values: Iterable[float], beyond: bool
) -> list[Path]:
    for value in values:
        controls = problem.controls(np.array([[value]]))[0]
        for state in from_rest(problem.system, controls, beyond):
            seed = np.append(state, value)
            if not any(path.contains(seed) for path in paths):
                paths = [*paths, _marked(problem, _through(problem, seed))]
    return paths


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
