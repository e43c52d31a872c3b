"""What a continuation returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from ..arrays import Complex, Flags, Real, Record


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Record):
    """Steady states, in order along a curve. The first harmonic is q ≈ amplitude·cos(Ωt + phase).

    Attributes:
        value: of whatever is varied along the curve, which is Ω unless a parameter was named.
        amplitude, phase, mean: by coordinate. The phase is in radians.
        period: of the motion, in periods of the drive.
        truncation: the estimated size of the harmonics left out, relative to the motion.
        multipliers: the Floquet multipliers (points, states), largest first.
        state: the unknowns (points, size), as in the module's manifest. A branch that has lost a
            symmetry has more harmonics, so `spectrum` is the safer source.
        spectrum: by coordinate and multiple of Ω, the complex A e^{iφ} of every harmonic.
        displacement: A e^{iφ} in metres at the model's stated point, if it has one.
    """

    omega: Real
    value: Real
    amplitude: Mapping[str, Real]
    phase: Mapping[str, Real]
    mean: Mapping[str, Real]
    period: int
    truncation: Real
    stable: Flags
    multipliers: Complex
    state: Real
    spectrum: Mapping[str, Mapping[Fraction, Complex]]
    displacement: Complex | None

    def __len__(self) -> int:
        return len(self.omega)

    @property
    def lowest(self) -> Fraction:
        """The multiple of Ω at which the motion repeats."""
        return Fraction(1, self.period)

    def strongest(self, coordinate: str) -> Fraction:
        """The multiple of Ω, other than 0, at which a coordinate reaches its largest amplitude."""
        peaks = {k: np.abs(each).max() for k, each in self.spectrum[coordinate].items() if k}
        return max(peaks, key=peaks.__getitem__) if any(peaks.values()) else Fraction(1)

    def __repr__(self) -> str:
        return (
            f"Branch({len(self)} points, {np.count_nonzero(self.stable)} stable, "
            f"from {self.value.min():.9g} to {self.value.max():.9g})"
        )


@dataclass(frozen=True)
class Bifurcation(Record):
    """A located point, which is point `index` of branch number `branch`, both from 0."""

    kind: str
    omega: float
    value: float
    amplitude: Mapping[str, float]
    mean: Mapping[str, float]
    branch: int
    index: int


@dataclass(frozen=True, eq=False)
class Response(Record):
    """The steady states over a range of `varied`, which is "Omega" or a parameter.

    The arrays of all the branches, one after another, are also attributes: `omega`, `value`,
    `amplitude`, `phase`, `mean`, `stable` and `multipliers`. Static equilibria have Ω = 0.

    Attributes:
        hertz: the frequency in Hz at Ω = 1.
        point: where a branch's `displacement` is taken.
        method: how the equations were solved, in words.
        complete: False if a branch stops early while it is stable. `warnings` has every stop.
    """

    model: str
    varied: str
    branches: tuple[Branch, ...]
    bifurcations: tuple[Bifurcation, ...]
    parameters: Mapping[str, float] = field(repr=False)
    harmonics: tuple[int, ...]
    hertz: float = field(repr=False)
    point: str = field(repr=False)
    method: str = field(repr=False)
    complete: bool
    warnings: tuple[str, ...]

    @property
    def omega(self) -> Real:
        return np.concatenate([branch.omega for branch in self.branches])

    @property
    def value(self) -> Real:
        return np.concatenate([branch.value for branch in self.branches])

    @property
    def mean(self) -> dict[str, Real]:
        return _joined([branch.mean for branch in self.branches])

    @property
    def truncation(self) -> float:
        """The largest on any branch."""
        return max(float(branch.truncation.max()) for branch in self.branches)

    @property
    def amplitude(self) -> dict[str, Real]:
        return _joined([branch.amplitude for branch in self.branches])

    @property
    def phase(self) -> dict[str, Real]:
        return _joined([branch.phase for branch in self.branches])

    @property
    def stable(self) -> Flags:
        return np.concatenate([branch.stable for branch in self.branches])

    @property
    def multipliers(self) -> Complex:
        return np.concatenate([branch.multipliers for branch in self.branches])

    @property
    def folds(self) -> tuple[Bifurcation, ...]:
        """The bifurcations at which a branch turns back."""
        return tuple(each for each in self.bifurcations if each.kind == "fold")

    def to_dict(self) -> dict[str, Any]:
        """The result in the types of JSON."""
        from ..reports.response_data import response_dict

        return response_dict(self)

    def __str__(self) -> str:
        from ..reports.response_data import response_text

        return response_text(self)


def _joined(parts: list[Mapping[str, Real]]) -> dict[str, Real]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
