"""What the instrument behind a fit would record of a simulated motion."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..identification.points import signal_of
from ..identification.result import Fit
from ..measurements.sweep import Sweep
from ..system.equations import finite
from .fit_curves import by_drive


class Instrument:
    """The chain of a fit's strongest sweep of a coordinate, with noise in each quadrature."""

    def __init__(self, fit: Fit, coordinate: str | None, noise: float, seed: int | None) -> None:
        if finite(noise, "noise") < 0 or (seed or 0) < 0:
            raise InputError("noise and seed cannot be negative.")
        for index in by_drive(fit) if fit.sweeps else ():
            sweep, chain = fit.sweeps[index], fit.chains[index]
            name: str = sweep.coordinate or fit.manifest["coordinates"][0]
            if sweep.harmonic == 1 and coordinate in (None, name):
                self.coordinate, self.chain, self._measured = name, chain, sweep
                break
        else:
            raise InputError(
                f"the fit has no sweep of {coordinate or 'a first harmonic'}, so it cannot say "
                "what an instrument would record. `response` gives the motion of every coordinate."
            )
        self._fit, self._noise, self._random = fit, noise, np.random.default_rng(seed)

    def record(self, motion: Sweep, changes: Mapping[str, float]) -> Sweep:
        """The signal for a sweep in the model's units, made with these changes of parameters."""
        chain, measured, drive = self.chain, self._measured, self._fit.manifest["drive"]
        level = motion.drive
        if drive in self._fit.values:
            # With no drive in the data, the feedthrough was fitted at the parameter's own value.
            own = self._fit.values[drive]
            level = np.full(
                len(motion), chain.level * changes.get(drive, own) / own if own else chain.level
            )
        signal = chain.signal(signal_of(motion), motion.frequency * chain.frequency_scale, level)
        signal = signal + self._noise * (self._random.standard_normal((len(signal), 2)) @ [1, 1j])
        return replace(
            motion,
            amplitude=np.abs(signal),
            # Amplitudes alone do not reveal the instrument's phase.
            phase=None if measured.phase is None else np.angle(signal),
            unit=measured.unit,
            drive_unit=measured.drive_unit,
            measures=chain.measures,
        )
