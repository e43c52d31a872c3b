"""The result of a fit to time series."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from ..arrays import Flags, Real, Record
from ..identification.result import Fit
from ..identification.saved import plain
from ..identification.statistics import Estimate


@dataclass(frozen=True, eq=False)
class Trace(Record):
    """One channel of one record beside the model, in the units of the series."""

    source: str
    channel: str
    unit: str
    time_unit: str
    time: Real
    measured: Real
    predicted: Real
    used: Flags


@dataclass(frozen=True, eq=False)
class Curve(Record):
    """A ring-down's frequency and damping ratio 1/(2Q) against its amplitude, the largest first.

    The amplitude is that of the signal's first harmonic. `model_` marks the same reading of the
    fitted motion; the rest uses no model.
    """

    amplitude: Real
    frequency_hz: Real
    frequency_stderr: Real
    damping_ratio: Real
    damping_stderr: Real
    model_frequency_hz: Real
    model_damping_ratio: Real


@dataclass(frozen=True, eq=False)
class Prediction(Record):
    """The fitted model's free run over another window. Only its first state was fitted there."""

    window: tuple[float, float]
    rms: float
    misfit: float
    points: int
    traces: tuple[Trace, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class SeriesFit(Fit):
    """A `Fit` to time series. It has no sweeps or chains, and `predicted` is real.

    Attributes:
        method: energy, prefilter, harmonic or decay.
        reason: why it was chosen; empty if it was asked for.
        refined: whether multiple shooting followed it.
        alone: the method's own estimates, before any refinement.
        condition: of the method's regression, with columns of unit length.
        settings: what the method chose, such as its cut-off, in the model's units.
        rms: of model − data, in the first channel and its unit.
        time_unit: "s", or empty if a record does not say.
        curves: one for each record that is a ring-down.
        traces: the data and the model's motion. A saved fit has none.
    """

    method: str = ""
    reason: str = ""
    refined: bool = False
    alone: Mapping[str, Estimate] = field(default_factory=dict)
    condition: float | None = None
    settings: Mapping[str, float] = field(default_factory=dict)
    rms: float = 0.0
    time_unit: str = ""
    curves: tuple[Curve, ...] = ()
    prediction: Prediction | None = None
    traces: tuple[Trace, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, ready for JSON. The samples stay in their own files."""
        content, ahead = super().to_dict(), self.prediction
        own = {name: getattr(self, name) for name in AS_SAVED}
        own["alone"] = {name: asdict(each) for name, each in self.alone.items()}
        own["curves"] = [vars(each) for each in self.curves]
        own["prediction"] = ahead and {k: v for k, v in vars(ahead).items() if k != "traces"}
        own["absent"] = [k for k in self.manifest["parameters"] if k not in self.parameters]
        rest = {key: content.pop(key) for key in ("manifest", "data")}
        return {**content, **plain(own), **rest}

    def table(self) -> str:
        """The estimates as text. Printing a fit adds the warnings."""
        from ..reports.series_rows import format_series

        return format_series(self)


AS_SAVED = ("method", "reason", "refined", "condition", "settings", "rms", "time_unit")
