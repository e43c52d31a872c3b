"""Rows whose errors are the noise of the measurement, whatever the frequency or the harmonic.

Noise δ in a measured harmonic leaves the error J·δ in the balance, and J ranges from the linewidth
at resonance to 8Ω² at the third harmonic. So each point gets the state x that minimises
‖(x − measured)/σ‖² + ‖R(x)/τ‖², which also supplies the harmonics that were not measured. What a
change of x cannot absorb is linear in the coefficient of every candidate. With τ = σ·slack, a
large slack gives the equation error, and a small one the output error to first order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Complex, Real
from ..system.linear import solve
from .balance import Balance, Coefficients, parts
from .library import Candidate
from .sensor import Sensor


@dataclass(frozen=True, eq=False)
class Projection:
    """A model, and states between its own and the data. `sigma` is (points, channels)."""

    balance: Balance
    model: Coefficients
    sensor: Sensor
    x: Real
    sigma: Real
    slack: float

    @cached_property
    def miss(self) -> Complex:
        """(points, channels): the state less the measured displacement."""
        return self.balance.phasors(self.x) - self.sensor.displacement

    @cached_property
    def _tau(self) -> Real:
        _, count, size = self.x.shape
        return np.repeat(self.sigma[:, :count] * self.slack, size, axis=1)

    @cached_property
    def _errors(self) -> Real:
        residual = self.balance.residual(self.x, self.model)
        return np.hstack([residual / self._tau, parts(self.miss / self.sigma)])

    @cached_property
    def _slopes(self) -> Real:
        """Of `_errors`, in the state and in any time origin of the point's own."""
        balance, size = self.balance, self._tau.shape[1]
        seen = np.eye(size)[balance.seen] / np.tile(self.sigma, 2)[..., None]
        slopes = np.hstack([balance.jacobian(self.x, self.model) / self._tau[..., None], seen])
        if balance.orbits.locked:
            return slopes
        turn = parts(
            np.asarray(
                1j * self.sensor.displacement * balance.orbits.harmonic / self.sigma, complex
            )
        )
        return np.dstack([slopes, np.pad(turn, ((0, 0), (size, 0)))])

    def settled(self, steps: int = 5) -> "Projection":
        """After Gauss-Newton steps, each point's own, that never raise its error."""
        now = self
        for _ in range(steps):
            basis, triangle = np.linalg.qr(now._slopes)
            along = basis.mT @ now._errors[..., None]
            step, before = np.nan_to_num(solve(triangle, along)[..., 0]), now._costs
            if (np.sum(along[..., 0] ** 2, axis=1) < 0.01 * before + 0.01).all():
                break
            for shrink in (0.3, 0.3, 0.3, 0):
                if not (worse := ~(now._moved(step)._costs <= before)).any():
                    break
                step[worse] *= shrink
            now = now._moved(step)
        return now

    @property
    def _costs(self) -> Real:
        return np.asarray(np.sum(self._errors**2, axis=1))

    def _moved(self, step: Real) -> "Projection":
        size, sensor = self._tau.shape[1], self.sensor
        if step.shape[1] > size:
            sensor = replace(sensor, angles=sensor.angles - step[:, -1])
        return replace(self, x=self.x - step[:, :size].reshape(self.x.shape), sensor=sensor)

    @cached_property
    def _spare(self) -> Real:
        """(points, rows, errors): orthonormal combinations of errors that no state changes."""
        return np.linalg.qr(self._slopes, mode="complete")[0][..., self._slopes.shape[2] :].mT

    @property
    def share(self) -> Real:
        """(points, channels): the expected |miss/σ|², if the model is right."""
        seen = self._spare[..., self._tau.shape[1] :]
        return np.asarray(np.add(*np.split(np.sum((seen.mT @ seen) ** 2, axis=2), 2, axis=1)))

    @property
    def distance(self) -> Real:
        """Each point's error, in standard deviations."""
        return np.sqrt(self._costs)

    def rows(self, candidates: Sequence[Candidate]) -> Real:
        """(points, rows, columns): the candidates, the sensor's unknowns, and the target."""
        balance, sensor, (points, count, size) = self.balance, self.sensor, self.x.shape
        on_balance, on_data = np.split(self._spare, [count * size], axis=2)
        on_balance = on_balance / self._tau[:, None]
        motion, fitted = balance.motion(self.x), balance.phasors(self.x)
        columns = {term: balance.column(term, motion) for term in {c.term for c in candidates}}
        blocks = [
            part @ np.stack([columns[c.term] for c in candidates if c.equation == index], axis=-1)
            for index, part in enumerate(np.split(on_balance, count, axis=2))
        ]
        slopes = {name: sensor.slope(name, fitted) for name in sensor.shapes}
        bare = self.miss + sum(value * slopes[name] for name, value in sensor.values.items())
        changes = np.stack([*(-each for each in slopes.values()), bare], axis=-1)
        blocks.append(on_data @ parts(changes / self.sigma[..., None]))
        blocks[-1][..., -1:] += on_balance @ balance.inertia(self.x).reshape(points, -1, 1)
        return np.concatenate(blocks, axis=-1)
