"""What a saved fit must hold, and the `Fit` that it stands for."""

import math
from dataclasses import fields
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..errors import InputError
from ..measurements.sweep import Sweep
from .chain import FIELDS, Chain
from .result import Band, Candidate, Fit
from .statistics import Estimate

_Positive = Annotated[float, Field(gt=0)]
_Measures = Literal["displacement", "velocity", "acceleration"]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, protected_namespaces=())


class _Estimate(_Part):
    value: float
    stderr: Annotated[float, Field(ge=0)] | None
    interval: tuple[float | None, float | None] | None
    fixed: bool
    unit: str

    def estimate(self) -> Estimate:
        interval = None
        if self.interval:
            low, high = self.interval
            interval = -math.inf if low is None else low, math.inf if high is None else high
        return Estimate(self.value, self.stderr, interval, self.fixed, self.unit)


class _Nuisance(_Part):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, _Estimate]
    measures: _Measures | None = None
    phase_sign: Literal[1, -1] | None = None


class _Chain(_Part):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float]
    measures: _Measures
    phase_sign: Literal[1, -1]
    centre: float
    level: float
    radians: _Positive
    frequency_scale: _Positive


class _Sweep(_Part):
    frequency: list[float]
    amplitude: list[float]
    phase: list[float] | None
    drive: list[float] | None
    angular: bool
    coordinate: str | None
    unit: str
    source: str
    notes: tuple[str, ...]
    measures: _Measures | None
    harmonic: int
    drive_unit: str


class _Signal(_Part):
    x: list[float | None]
    y: list[float | None]


class _Band(_Part):
    amplitude: list[float | None]
    phase: list[float | None]
    new_amplitude: list[float | None]
    new_phase: list[float | None]


class _Data(_Part):
    sweeps: list[_Sweep]
    predicted: _Signal
    band: _Band | None


class _Options(_Part):
    model_config = ConfigDict(extra="forbid")
    harmonics: int | list[int] | None = None
    averaging: int | None = None
    period: int | None = None
    samples: int | None = None


class _Manifest(_Part):
    """The part of a module's manifest from which the model is derived again."""

    name: str
    description: str
    coordinates: Annotated[list[str], Field(min_length=1)]
    parameters: dict[str, float]
    drive: str | None
    known: list[str]
    hertz: _Positive | None
    metres: list[float] | None
    point: str
    equations: list[str]
    harmonics: list[int]
    symmetric: bool
    period: int
    options: _Options
    ordering: dict[str, Any] | None = None
    hash: str
    source: str | None


class _Saved(_Part):
    model: str
    converged: bool
    trusted: bool
    warnings: tuple[str, ...]
    flags: tuple[str, ...]
    parameters: dict[str, _Estimate]
    resonance_estimates: dict[str, _Estimate]
    nonlinearity: str
    features: dict[str, _Estimate]
    combinations: dict[str, _Estimate]
    chain: _Nuisance
    misfit: float
    sigma: float
    points: Annotated[int, Field(ge=0, le=10**9)]
    set_aside: list[Annotated[int, Field(ge=0)]]
    interval_method: str
    widening: float
    aic: float | None
    bic: float | None
    comparison: tuple[Candidate, ...]
    labels: tuple[str, ...]
    covariance: list[list[float | None]]
    chains: list[_Chain]
    manifest: _Manifest
    data: _Data
    method: str | None = None
    absent: tuple[str, ...] = ()


def from_dict(content: dict[str, Any]) -> Fit:
    """The fit, or an error that names the first damaged key."""
    from ..transients.saved import Details

    try:
        saved = _Saved.model_validate(content)
        details = Details.model_validate(content) if saved.method else None
    except ValidationError as error:
        first = error.errors()[0]
        raise _damaged(".".join(map(str, first["loc"])), first["msg"].lower()) from None
    _check(saved)
    data, count = saved.data, len(saved.labels)
    known = {each.name for each in fields(Chain)}
    fit = Fit(
        **{name: getattr(saved, name) for name in _AS_SAVED},
        parameters=_estimates(saved.parameters),
        resonance=_estimates(saved.resonance_estimates),
        features=_estimates(saved.features),
        combinations=_estimates(saved.combinations),
        nuisance=_estimates(saved.chain.__pydantic_extra__),
        chains=tuple(Chain(**{k: v for k, v in each if k in known}) for each in saved.chains),
        sweeps=tuple(Sweep(**dict(each)) for each in data.sweeps),
        predicted=np.array(data.predicted.x, float) + 1j * np.array(data.predicted.y, float),
        used=~np.isin(np.arange(saved.points), saved.set_aside),
        covariance=np.array(saved.covariance, float).reshape(count, count),
        manifest=content["manifest"],
        band=Band(**{k: np.array(v, float) for k, v in data.band}) if data.band else None,
    )
    return details.joined(fit) if details else fit


_AS_SAVED = (
    *("model", "converged", "trusted", "warnings", "flags", "nonlinearity", "misfit", "sigma"),
    *("interval_method", "widening", "aic", "bic", "comparison", "labels"),
)


def _estimates(saved: dict[str, _Estimate]) -> dict[str, Estimate]:
    return {name: each.estimate() for name, each in saved.items()}


def _check(saved: _Saved) -> None:
    """The parts must agree. Above all, a lost value must not fall back to a nominal one."""
    data, manifest = saved.data, saved.manifest
    lengths = {len(values) for _, values in (*data.predicted, *(data.band or ()))}
    if data.sweeps:
        lengths.add(sum(len(each.frequency) for each in data.sweeps))
    if (
        lengths != {0 if saved.method else saved.points}
        or max(saved.set_aside, default=-1) >= saved.points
    ):
        raise _damaged("data", f"its lengths do not agree with the {saved.points} points")
    if {len(saved.covariance), *map(len, saved.covariance)} != {len(saved.labels)}:
        raise _damaged("covariance", "it needs a row and a column for each label")
    variances = [row[i] for i, row in enumerate(saved.covariance) if any(row)]
    if any(each is not None and each <= 0 for each in variances):
        raise _damaged("covariance", "a variance is not positive")
    if data.sweeps and len(saved.chains) != len(data.sweeps):
        raise _damaged("chains", "there must be one for each sweep")
    for chain in saved.chains:
        if missing := set(FIELDS) - set(dict(chain)):
            raise _damaged("chains", f"{min(missing)} is missing")
        if not chain.level:
            raise _damaged("chains", "the level is zero")
    if any(each.coordinate not in (None, *manifest.coordinates) for each in data.sweeps):
        raise _damaged("data.sweeps", "a coordinate is not the model's")
    names = {label.partition("[")[0] for label in saved.parameters}
    set_by_data = {manifest.drive} if all(each.drive for each in data.sweeps) else set()
    # A fit to series leaves out its inputs, and what had no effect.
    set_by_data |= set(saved.absent)
    if odd := (names ^ set(manifest.parameters)) - set_by_data:
        raise _damaged("parameters", f"{min(odd)!r} is missing, or is not the model's")


def _damaged(key: str, cause: str) -> InputError:
    return InputError(
        f"the saved fit is damaged at {key}: {cause}. Write it again with "
        "`resonaut fit FILE -o fit.json`."
    )
