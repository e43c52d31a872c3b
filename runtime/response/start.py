"""Steady states from no guess, by raising the loads from rest."""

import numpy as np

from ..arrays import Real
from ..continuation.arclength import trace
from ..continuation.newton import correct
from ..continuation.path import turning
from ..system.steady import SteadyState
from .problems import Loaded

# Heavy enough to stand above round-off, and light enough to be nearly linear.
_FIRST_LOADS = (1e-3, 1e-6)
_OVERLOAD = 1e7  # The fold that leads back to a resonant branch can lie Q times above the load.
_STIFFENED = 0.3
_MAX_STEPS = 200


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
    smooth = np.isfinite(system.evaluate(rest, controls)[1]).all()
    guesses = np.array([np.append(rest if smooth else rest + 1e-100, s) for s in _FIRST_LOADS])
    first = correct(problem, guesses, iterations=60)
    # The heavier load is taken only where the lighter one shows it to be on the same branch.
    per_load = first.y[:, :-1] / first.y[:, -1:]
    alike = (np.abs(per_load[0] - per_load[1]) * _FIRST_LOADS[0] < 0.1 * first.scale[0, :-1]).all()
    start = int(first.converged[1] and not (alike and first.converged[0]))
    if not first.converged[start]:
        return rest[:0]
    bounds = (_FIRST_LOADS[start] / 2, _OVERLOAD if beyond else 1.0)
    linear = problem.magnitude(first.y)[start, :-1] / _FIRST_LOADS[start]

    def wanted(y: Real) -> bool:
        """Once every motion is far stiffer than at rest, the resonances lie behind."""
        stiffened = problem.magnitude(y[None])[0, :-1] <= _STIFFENED * linear * y[-1]
        return bool(y[-1] < 1 or not stiffened.all())

    path = trace(problem, first.y[start], first.tangent[start], bounds, 4, _MAX_STEPS, wanted)
    if beyond:
        path = path.marked(turning, "fold")
    return path.crossings(np.ones(1))[0].y[:, :-1]
