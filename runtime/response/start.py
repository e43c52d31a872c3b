"""Steady states from no guess, by raising the loads from rest."""

import numpy as np

from ..arrays import Real
from ..continuation.arclength import trace
from ..continuation.newton import correct
from ..continuation.path import turning
from ..system.steady import SteadyState
from .problems import Loaded

_FIRST_LOAD = 1e-6  # Light enough to be nearly linear, heavy enough to stand above round-off.
_OVERLOAD = 1e7  # The fold that leads back to a resonant branch can lie Q times above the load.
_MAX_STEPS = 400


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
    guess = np.append(rest if smooth else rest + 1e-100, _FIRST_LOAD)
    first = correct(problem, guess[None], iterations=60)
    if not first.converged[0]:
        return rest[:0]
    bounds = (_FIRST_LOAD / 2, _OVERLOAD if beyond else 1.0)
    path = trace(problem, first.y[0], first.tangent[0], bounds, longest=4, max_steps=_MAX_STEPS)
    if beyond:
        path = path.marked(turning, "fold")
    return path.crossings(np.ones(1))[0].y[:, :-1]
