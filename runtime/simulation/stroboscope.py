"""The motion seen once in each period of the drive."""

import numpy as np

from ..arrays import Real
from ..system.equations import Equations
from .flow import flow_of, ramp
from .integrator import Integrator

_TOLERANCE = 1e-9


def stroboscope(equations: Equations, state: Real, controls: Real, periods: int) -> Real:
    """The state after each period 2π/Ω from `state` at t = 0: (periods, states).

    There are fewer rows if the motion escapes. A state is all q, then q' of the coordinates of
    order 2, and `controls` is (Ω, p).
    """
    flow = flow_of(equations)
    if periods < 1:
        return np.empty((0, flow.size))
    times = 2 * np.pi / controls[0] * np.arange(1, periods + 1)
    integrator = Integrator(np.asarray(state, dtype=float), times[-1], _TOLERANCE)
    return integrator.sample(flow, ramp(controls), times)
