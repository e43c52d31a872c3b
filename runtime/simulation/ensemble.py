"""Many motions side by side, one period at a time."""

import numpy as np

from ..arrays import Flags, Real
from .setting import Setting
from .stepper import stepper_of

_TOLERANCE = 1e-8
_ESCAPE = 1e6  # A motion this many times larger than the grid has escaped.
_ATTEMPTS = 5000  # In one period.
_STIFF = 500  # Time constants in a period, above which implicit steps are cheaper.


class Ensemble:
    """Each motion has its own step length.

    Attributes:
        escaped: which grew without bound or left the model's domain.
        stalled: which needed too many steps to be followed.
    """

    def __init__(self, setting: Setting, states: Real, period: float) -> None:
        self._setting, self._period = setting, period
        slopes = setting.flow.jacobian(0.0, states, setting.law)
        exponents = np.linalg.eigvals(slopes)
        is_stiff = np.median(-exponents.real.min(axis=1)) * period > _STIFF
        self._stepper = stepper_of(setting.flow, bool(is_stiff))
        self._rate = max(np.median(np.abs(exponents).max(axis=1)), 2 * np.pi / period)
        self._extent = np.abs(states).max(axis=0)
        felt = self._extent
        for _ in range(3):
            felt = np.maximum(felt, np.median(np.abs(slopes), axis=0) @ felt / self._rate)
        self._floor = 1e-3 * felt
        start = np.tile([0, 1e-6 / self._rate], (len(states), 1))
        self._carries = np.hstack([start, states, np.abs(states)])
        self.escaped: Flags = np.zeros(len(states), dtype=bool)
        self.stalled: Flags = np.zeros(len(states), dtype=bool)

    @property
    def states(self) -> Real:
        """Where each motion is now."""
        return self._carries[:, self._stepper.states]

    def advance(self, chosen: Flags) -> None:
        """Move the chosen motions on by one period."""
        period, stepper = self._period, self._stepper
        rules = stepper.rules(
            period, 1e-6 / self._rate, period / 4, _TOLERANCE, self._floor, self._setting.law
        )
        bound = _ESCAPE * np.where(self._extent > 0, self._extent, np.inf)
        lanes = np.flatnonzero(chosen & ~self.escaped & ~self.stalled)
        self._carries[lanes, 0] = 0
        for _ in range(_ATTEMPTS):
            if not lanes.size:
                return
            self._carries[lanes] = carries = stepper.attempt(self._carries[lanes], rules)
            lost = ~(carries[:, 1] > 1e-11 / self._rate)
            lost |= (np.abs(carries[:, stepper.states]) > bound).any(axis=1)
            self.escaped[lanes[lost]] = True
            lanes = lanes[~lost & (carries[:, 0] < period)]
        self.stalled[lanes] = True
