"""The measurement chain: from the motion of a coordinate to the signal that was recorded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Complex, Real
from ..errors import InputError
from ..measurements.sweep import Sweep
from .points import Points

MEASURES = ("displacement", "velocity", "acceleration")
_MEASURES_OF_UNIT = {"m/s": "velocity"} | dict.fromkeys(
    ("m/s^2", "m/s2", "m/s²", "g"), "acceleration"
)


@dataclass(frozen=True)
class Chain:
    """signal = e^{i·phase_offset} (iΩ)ⁿ q, with (iΩ)ⁿ q conjugated if `phase_sign` is −1.

    n is 0, 1 or 2 for displacement, velocity or acceleration. `free` names the fields that are
    fitted along with the model's parameters.
    """

    measures: str = "displacement"
    phase_sign: int = 1
    phase_offset: float = 0.0
    free: tuple[str, ...] = ()

    @classmethod
    def of(cls, sweeps: Sequence[Sweep], measures: str | None) -> "Chain":
        """The chain before fitting. If `measures` is None, the unit of the amplitude decides."""
        if measures is None:
            unit = max(each.unit for each in sweeps)
            measures = _MEASURES_OF_UNIT.get(unit, "displacement")
        if measures not in MEASURES:
            raise InputError(f"measures is {measures!r}. Choose from {', '.join(MEASURES)}.")
        has_phase = any(each.phase is not None for each in sweeps)
        return cls(measures, free=("phase_offset",) if has_phase else ())

    @property
    def order(self) -> int:
        """How many times the sensor differentiates."""
        return MEASURES.index(self.measures)

    @property
    def vector(self) -> Real:
        """The values of the free fields."""
        return np.array([getattr(self, name) for name in self.free], dtype=float)

    def at(self, vector: Real) -> "Chain":
        """The chain with these values of its free fields."""
        return replace(self, **dict(zip(self.free, vector.tolist(), strict=True)))

    def signal(self, phasor: Complex, omega: Real) -> Complex:
        """What is recorded for the motion A e^{iφ}. Being linear, it maps derivatives too."""
        sensed = phasor * (1j * omega) ** self.order
        turned = sensed if self.phase_sign > 0 else sensed.conj()
        return np.asarray(turned * np.exp(1j * self.phase_offset))

    def slopes(self, signal: Complex, omega: Real) -> tuple[Complex, Complex]:
        """The signal's derivatives at a fixed motion: in Ω, and (points, free) in the fields."""
        by_field = {"phase_offset": 1j * signal}
        columns = np.array([by_field[name] for name in self.free], dtype=complex)
        return signal * (self.order / omega), columns.reshape(-1, len(signal)).T

    def amplitude(self, points: Points) -> Real:
        """The amplitude of the motion behind each point."""
        return np.asarray(np.abs(points.signal) / points.omega**self.order)

    def aligned(self, phasor: Complex, points: Points) -> "Chain":
        """The chain with the sign and offset of phase that best turn this motion into the data."""
        chains = [replace(self, phase_sign=sign, phase_offset=0.0) for sign in (1, -1)]
        measured = points.signal * points.has_phase
        overlaps = [np.vdot(each.signal(phasor, points.omega), measured) for each in chains]
        best = int(np.argmax(np.abs(overlaps)))
        return replace(chains[best], phase_offset=float(np.angle(overlaps[best])))
