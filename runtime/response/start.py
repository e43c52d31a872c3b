"""Steady states from no guess, by raising the loads from rest."""

import numpy as np

from ..arrays import Real
from ..continuation.arclength import trace
from ..continuation.newton import correct, lengths
from ..continuation.path import Path, turning
from ..system.steady import SteadyState
from .problems import Loaded

# Heavy enough to stand above round-off, and light enough to be nearly linear.
_FIRST_LOADS = (1e-3, 1e-6)
_OVERLOAD = 1e7  # The fold that leads back to a resonant branch can lie Q times above the load.
_STIFFENED = 0.3
_MAX_STEPS = 200
_AIM = 0.22  # Nobody looks at this curve, so its steps may turn nearly as far as is safe.


def from_rest(system: SteadyState, controls: Real, beyond: bool = False) -> Real:
    """The steady state (1 or 0, size) that is reached first as the loads rise.

    With `beyond`, the loads go on rising, and every state is returned that the curve meets when it
    folds back: all three of a bistable resonance.
    """
    problem = Loaded(system, controls)
    rest = np.zeros((1, system.size))
    if not problem.load.any():
        return rest
    # A term such as x·|x|^0.5 has a slope of 0/0 at rest, and none just beside it.
    smooth = np.isfinite(problem.stiffness).all()
    guesses = np.full((2, system.size + 1), 0.0 if smooth else 1e-100)
    guesses[:, -1] = _FIRST_LOADS
    first = correct(problem, guesses, iterations=60)
    # The heavier load is taken only where the lighter one shows it to be on the same branch.
    per_load = first.y[:, :-1] / first.y[:, -1:]
    alike = (np.abs(per_load[0] - per_load[1]) * _FIRST_LOADS[0] < 0.1 * first.scale[0, :-1]).all()
    start = int(first.converged[1] and not (alike and first.converged[0]))
    if not first.converged[start]:
        return rest[:0]
    bounds = (_FIRST_LOADS[start] / 2, _OVERLOAD if beyond else 1.0)
    linear = problem.magnitude(first.y)[start, :-1] / _FIRST_LOADS[start]
    # Once every motion is far stiffer than at rest, the resonances lie behind.
    problem.finish_below(_STIFFENED * linear)
    y, tangent = first.y[start], first.tangent[start]
    path = trace(problem, y, tangent, bounds, 4, _MAX_STEPS, problem.wanted, _AIM)
    if beyond and _may_fold_across(path, 1.0):
        path = path.marked(turning, "fold")
    return path.crossings(np.ones(1))[0].y[:, :-1]


def _may_fold_across(path: Path, value: float) -> bool:
    """Whether the path can turn back so near a value of its last unknown as to pass it unseen.

    A step turns by 0.3 at most, so a fold lies between tangents whose slopes are below that.
    """
    scale = np.maximum(path.scale[:-1], path.scale[1:])
    slope, distance = np.abs(turning(path)), np.abs(path.y[:, -1] - value)
    steepest = np.maximum(slope[:-1], slope[1:])
    reach = 2 * steepest * lengths((path.y[1:] - path.y[:-1]) / scale) * scale[:, -1]
    level = np.minimum(slope[:-1], slope[1:]) < 0.35
    return bool((level & (np.minimum(distance[:-1], distance[1:]) <= reach)).any())
