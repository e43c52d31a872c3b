"""The measurement chain: from the motion of a coordinate to the signal that was recorded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Complex, Real
from ..errors import InputError
from ..measurements.sweep import Sweep
from ..measurements.units import parse_unit
from .points import Points

MEASURES = ("displacement", "velocity", "acceleration")
TERMS = {
    "gain": ("gain",),
    "frequency_scale": ("frequency_scale",),
    "phase_offset": ("phase_offset",),
    "delay": ("delay",),
    "feedthrough": ("feedthrough_x", "feedthrough_y"),
    "feedthrough_slope": ("feedthrough_slope_x", "feedthrough_slope_y"),
    "offset": ("offset_x", "offset_y"),
    "noise_floor": ("noise_floor",),
}
"""The parts of the chain as users name them, and the fields of each."""
FIELDS = tuple(field for fields in TERMS.values() for field in fields)


@dataclass(frozen=True)
class Chain:
    """signal = e^{−2πi·delay·Δf} (gain·e^{i·phase_offset}·s + d·(feedthrough + slope·Δf)) + offset.

    s = (i·harmonic·radians·f)ⁿ q, conjugated if `phase_sign` is −1, where n is 0, 1 or 2 for
    displacement, velocity or acceleration. f is the drive frequency in Hz, Δf = f − centre, the
    model's Ω is f/frequency_scale, and d is the drive over `level`. Without a phase, the recorded
    amplitude is √(|signal|² + noise_floor).

    Each of `FIELDS` is a number, or an array with an entry for each point.
    """

    measures: str = "displacement"
    phase_sign: int = 1
    centre: float = 0.0
    level: float = 1.0
    radians: float = 2 * np.pi
    gain: Any = 1.0
    frequency_scale: Any = 1 / (2 * np.pi)
    phase_offset: Any = 0.0
    delay: Any = 0.0
    feedthrough_x: Any = 0.0
    feedthrough_y: Any = 0.0
    feedthrough_slope_x: Any = 0.0
    feedthrough_slope_y: Any = 0.0
    offset_x: Any = 0.0
    offset_y: Any = 0.0
    noise_floor: Any = 0.0

    @classmethod
    def of(cls, sweeps: Sequence[Sweep], points: Points, measures: str | None) -> "Chain":
        """The chain that changes nothing. If `measures` is None, the sweeps say what it is."""
        stated = {each.measures or parse_unit(each.unit).measures for each in sweeps} - {None}
        if measures is None and len(stated) > 1:
            raise InputError("the sweeps measure different quantities. Fit them apart.")
        measures = measures or next(iter(stated), None) or MEASURES[0]
        if measures not in MEASURES:
            raise InputError(f"measures is {measures!r}. Choose from {', '.join(MEASURES)}.")
        return cls(
            measures,
            centre=float(points.frequency.min() + points.frequency.max()) / 2,
            level=float(points.levels[np.abs(points.levels).argmax()]),
            radians=1 / points.hertz if sweeps[0].angular else 2 * np.pi,
            frequency_scale=points.hertz,
        )

    @property
    def order(self) -> int:
        """How many times the sensor differentiates."""
        return MEASURES.index(self.measures)

    @property
    def vector(self) -> Real:
        """The values of `FIELDS`."""
        return np.array([getattr(self, name) for name in FIELDS], dtype=float)

    def at(self, values: Real) -> "Chain":
        """The chain with these values of `FIELDS`, along the last axis."""
        columns = values.tolist() if values.ndim == 1 else values.T
        return replace(self, **dict(zip(FIELDS, columns, strict=True)))

    def with_terms(self, **terms: complex) -> "Chain":
        """The chain with new values of some `TERMS`, which are complex if they have two fields."""
        parts = {
            field: float(part)
            for term, value in terms.items()
            for field, part in zip(TERMS[term], (value.real, value.imag), strict=False)
        }
        return replace(self, **parts)  # type: ignore[arg-type]

    def turned(self, phasor: Complex) -> Complex:
        """The phasor in the instrument's convention of phase, or back."""
        return phasor if self.phase_sign > 0 else phasor.conj()

    def factor(self, frequency: Real, harmonic: Any = 1) -> Complex:
        """What multiplies the turned phasor."""
        sensor = (1j * self.phase_sign * harmonic * self.radians * frequency) ** self.order
        return np.asarray(
            self.gain * np.exp(1j * self.phase_offset) * self._lag(frequency) * sensor
        )

    def background(self, frequency: Real, drive: Any = None) -> Complex:
        """The signal with no motion."""
        slope = self.feedthrough_slope_x + 1j * self.feedthrough_slope_y
        direct = self.feedthrough_x + 1j * self.feedthrough_y + slope * (frequency - self.centre)
        offset = self.offset_x + 1j * self.offset_y
        return np.asarray(direct * self._path(frequency, drive) + offset)

    def signal(
        self, phasor: Complex, frequency: Real, drive: Any = None, harmonic: Any = 1
    ) -> Complex:
        """What is recorded for the motion A e^{iφ}. No `drive` means the chain's own level."""
        resonant = self.factor(frequency, harmonic) * self.turned(phasor)
        return self.floored(resonant + self.background(frequency, drive))

    def floored(self, signal: Complex) -> Complex:
        """The signal with the noise floor added to its amplitude."""
        if not np.any(self.noise_floor):
            return signal
        amplitude = np.sqrt(np.maximum(np.abs(signal) ** 2 + self.noise_floor, 0))
        return np.asarray(amplitude * np.exp(1j * np.angle(signal)))

    def slopes(self, resonant: Complex, points: Points) -> dict[str, Complex]:
        """The derivatives of the signal, before the floor, in the fields that act on it."""
        frequency, offset = points.frequency, self.offset_x + 1j * self.offset_y
        path, detuning = self._path(frequency, points.drive), frequency - self.centre
        delayed = resonant + self.background(frequency, points.drive) - offset
        found = {
            "gain": resonant / self.gain,
            "phase_offset": 1j * resonant,
            "delay": -2j * np.pi * detuning * delayed,
        }
        shapes = {"feedthrough": path, "feedthrough_slope": path * detuning, "offset": path**0}
        for term, shape in shapes.items():
            found |= dict(zip(TERMS[term], (shape, 1j * shape), strict=True))
        return found

    def motion(self, points: Points) -> Complex:
        """The phasor behind each point. Without a phase this is a guess, of the right size."""
        background = self.background(points.frequency, points.drive)
        resonant = points.signal - np.where(points.has_phase, background, np.abs(background))
        return self.turned(resonant / self.factor(points.frequency, points.harmonic))

    def aligned(self, phasor: Complex, points: Points, signs: Sequence[int] = (1, -1)) -> "Chain":
        """The chain with the sign and offset of phase that best turn this motion into the data."""
        if not points.has_phase.any():
            return self
        chains = [replace(self, phase_sign=sign, phase_offset=0.0) for sign in signs]
        resonant = points.signal - self.background(points.frequency, points.drive)
        overlaps = [
            np.vdot(
                each.factor(points.frequency, points.harmonic) * each.turned(phasor),
                resonant * points.has_phase,
            )
            for each in chains
        ]
        best = int(np.argmax(np.abs(overlaps)))
        return replace(chains[best], phase_offset=float(np.angle(overlaps[best])))

    def _lag(self, frequency: Real) -> Complex:
        return np.asarray(np.exp(-2j * np.pi * self.delay * (frequency - self.centre)))

    def _path(self, frequency: Real, drive: Any) -> Complex:
        return np.asarray(self._lag(frequency) * (1 if drive is None else drive / self.level))
