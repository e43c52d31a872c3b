"""A saved fit as the MODEL of another command."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ..runtime.errors import InputError
from .output import note, warn

if TYPE_CHECKING:
    from ..runtime import Fit, Sweep


def is_fit(model: str) -> bool:
    """Whether MODEL names JSON, by its suffix or by a start that no model file can have."""
    path = Path(model)
    try:
        if path.suffix.lower() == ".json" or not path.is_file():
            return path.suffix.lower() == ".json"
        with path.open("rb") as stream:
            return stream.read(1) == b"{"
    except OSError:
        return False


@dataclass(frozen=True)
class Fitted:
    """A saved fit, which stands for its model with the fitted values as the nominal ones."""

    fit: "Fit"

    @classmethod
    def open(cls, path: str) -> "Fitted":
        """Load the file, and say what a prediction from it rests on."""
        from ..runtime import load_fit

        self = cls(fit := load_fit(path))
        drive = fit.manifest["drive"]
        level = f", at {drive} = {self.values[drive]:.6g} unless it is set" if drive else ""
        first = " Values per sweep are the first's." * any("[" in each for each in fit.parameters)
        note(f"Using {fit.model} as fitted in {path}{level}.{first}")
        lost = [k for k, each in fit.parameters.items() if not (each.fixed or each.interval)]
        if not fit.converged:
            warn("This fit did not converge, so its values are only the best point found.")
        elif not fit.trusted:
            warn("This fit is marked as not to be trusted. Its own warnings say why.")
        elif lost:
            warn(f"The fit left {', '.join(lost)} undetermined, which may matter elsewhere.")
        return self

    @property
    def values(self) -> dict[str, float]:
        """Every parameter. A drive that the data set is that of the strongest sweep."""
        values, drive = (
            {**self.fit.manifest["parameters"], **self.fit.values},
            self.fit.manifest["drive"],
        )
        levels = [each.level for each in self.fit.sweeps if each.level is not None]
        return values | ({drive: max(levels, key=abs)} if drive and levels else {})

    @property
    def changes(self) -> dict[str, Any]:
        """What the fit changes in the model: its values, and any fitted scale of frequency."""
        hertz = self.fit.manifest["hertz"]
        scale = self.fit.chain.frequency_scale if self.fit.chains else None
        if scale and not math.isclose(scale, hertz or 0.5 / math.pi, rel_tol=1e-15):
            hertz = scale
        return {"parameters": self.values, "hertz": hertz}

    def applied(self, module: ModuleType) -> ModuleType:
        """A copy of the model's module whose manifest has the changes."""
        if set(module.MANIFEST["parameters"]) != set(self.values):
            raise InputError("the saved fit's parameters are not those of its model. Fit again.")
        values = {name: self.values[name] for name in module.MANIFEST["parameters"]}
        copy = ModuleType(module.__name__)
        manifest = {**module.MANIFEST, **self.changes, "parameters": values}
        vars(copy).update(vars(module), MANIFEST=manifest)
        return copy

    def recorded(self, motion: "Sweep", parameters: Mapping[str, float], hertz: float) -> "Sweep":
        """What the fitted instrument records of a sweep in the model's own units."""
        import numpy as np

        index = self._channel(str(motion.coordinate))
        measured, chain = self.fit.sweeps[index], self.fit.chains[index]
        drive, level = self.fit.manifest["drive"], None
        if drive and measured.drive is not None:
            level = motion.drive
        elif drive in parameters and self.values[drive]:
            # With no drive in the data, the feedthrough was fitted at the parameter's own value.
            level = chain.level * parameters[drive] / self.values[drive]
        phasor = motion.amplitude * np.exp(1j * np.asarray(motion.phase))
        signal = chain.signal(phasor, motion.frequency * hertz, level)
        labels = {name: getattr(measured, name) for name in ("unit", "drive_unit")}
        return replace(
            motion, amplitude=abs(signal), phase=np.angle(signal), measures=chain.measures, **labels
        )

    def has_phase(self, coordinate: str) -> bool:
        """Whether the fit could learn the instrument's phase."""
        return self.fit.sweeps[self._channel(coordinate)].phase is not None

    def observed(self) -> Sequence[str | None]:
        """For each sweep its coordinate, or None if it is of a higher harmonic."""
        first = self.fit.manifest["coordinates"][0]
        return [(s.coordinate or first) if s.harmonic == 1 else None for s in self.fit.sweeps]

    def _channel(self, coordinate: str) -> int:
        if coordinate not in self.observed():
            raise InputError(
                f"the fit has no sweep of {coordinate}, so it cannot say what an instrument would "
                "record. `response` gives the motion of every coordinate."
            )
        return self.observed().index(coordinate)
