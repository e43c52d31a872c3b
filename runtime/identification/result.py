"""The result of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Complex, Flags, Real, Record
from ..measurements.sweep import Sweep
from ..reports.fit_table import format_fit
from . import saved
from .chain import Chain
from .statistics import Estimate


@dataclass(frozen=True, eq=False)
class Band(Record):
    """95 % half-widths at each point: of the fitted curve, and of a new measurement.

    Phases are in radians. Their half-widths are at most π, and zero where no phase was measured.
    """

    amplitude: Real
    phase: Real
    new_amplitude: Real
    new_phase: Real


@dataclass(frozen=True)
class Candidate:
    """One model in a comparison. If its fit failed, `failure` says why and the numbers are None.

    Attributes:
        free: how many values were fitted, the measurement chain's included.
        aic, bic: over the points that all the models use, so they may differ from a `Fit`'s own.
        F, p: the test against the model `against`, the best of those that this one contains.
    """

    model: str
    free: int | None = None
    misfit: float | None = None
    sigma: float | None = None
    aic: float | None = None
    bic: float | None = None
    F: float | None = None
    p: float | None = None
    against: str | None = None
    chosen: bool = False
    failure: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Record):
    """Parameters with their uncertainty, and how well they describe the data.

    Attributes:
        parameters: all of the model's, fixed ones included, except a drive that the data set.
        resonance: `f0_hz` and `Q` of small motions; empty if the model has no such mode.
        nuisance: what was fitted of the measurement chain.
        chains: the measurement chain of each sweep.
        misfit: ‖model − data‖ / ‖data − mean(data)‖ over all points, those set aside included.
        sigma: the standard deviation of the noise, in the unit of the signal.
        predicted: the model's signal A e^{iφ} at each point, the sweeps one after another.
        used: False for the points that were set aside.
        features: `critical_drive`, above which the response has jumps, and `frequency_shift_hz`,
            the backbone's shift at the largest amplitude. Each is absent if the model has none.
        nonlinearity: hardening, softening, mixed or "not resolved"; empty for a linear model.
        combinations: what the data determine of values that they cannot tell apart.
        labels: the names of the fitted values, which are the rows of `covariance`.
        covariance: in the units of the estimates; NaN for a value that has no error.
        interval_method: linear, profile or bootstrap.
        widening: the factor by which errors were raised for residuals that are not plain noise.
        trusted: False if the values or their intervals cannot be relied on.
        flags: a short code for each kind of warning.
        manifest: that of the model's module.
        comparison: a row for each model, if several were fitted.
    """

    model: str
    parameters: Mapping[str, Estimate]
    resonance: Mapping[str, Estimate]
    nuisance: Mapping[str, Estimate]
    chains: tuple[Chain, ...]
    misfit: float
    sigma: float
    converged: bool
    warnings: tuple[str, ...]
    sweeps: tuple[Sweep, ...]
    predicted: Complex
    used: Flags
    features: Mapping[str, Estimate] = field(default_factory=dict)
    nonlinearity: str = ""
    combinations: Mapping[str, Estimate] = field(default_factory=dict)
    labels: tuple[str, ...] = ()
    covariance: Real = field(default_factory=lambda: np.empty((0, 0)))
    interval_method: str = "linear"
    widening: float = 1.0
    trusted: bool = True
    flags: tuple[str, ...] = ()
    aic: float | None = None
    bic: float | None = None
    manifest: Mapping[str, Any] = field(default_factory=dict)
    comparison: tuple[Candidate, ...] = ()
    band: Band | None = None

    @property
    def correlations(self) -> Real:
        """The covariance with a unit diagonal."""
        errors = np.sqrt(self.covariance.diagonal())
        with np.errstate(invalid="ignore"):
            return np.asarray(self.covariance / errors / errors[:, None])

    @property
    def chain(self) -> Chain:
        """The measurement chain of the first sweep."""
        return self.chains[0]

    @property
    def points(self) -> int:
        """How many points were read."""
        return len(self.used)

    @property
    def values(self) -> dict[str, float]:
        """The parameters as `Solver.response` takes them. Values per sweep are the first's."""
        values: dict[str, float] = {}
        for label, each in self.parameters.items():
            values.setdefault(label.partition("[")[0], each.value)
        return values

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, ready for JSON."""
        return saved.to_dict(self)

    def table(self) -> str:
        """The estimates as text. Printing a fit adds the warnings."""
        return format_fit(self)

    def __repr__(self) -> str:
        return "\n".join([self.table(), *(f"warning: {each}" for each in self.warnings)])
