"""What a saved fit to time series holds beyond any other fit."""

from dataclasses import fields
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BaseModel

from ..identification.result import Fit
from ..identification.saved_schema import _Estimate
from .result import AS_SAVED, Curve, Prediction, SeriesFit

_COLUMNS = [each.name for each in fields(Curve)]


def _whole(curve: dict[str, list[float | None]]) -> dict[str, list[float | None]]:
    lengths = {len(curve.get(name, ())) for name in _COLUMNS}
    if len(lengths) > 1 or 0 in lengths:
        raise ValueError("a curve's columns are missing or differ in length")
    return curve


class _Prediction(BaseModel):
    window: tuple[float | None, float | None]
    rms: float
    misfit: float
    points: int


class Details(BaseModel):
    """The keys that a `SeriesFit` adds."""

    method: str
    reason: str
    refined: bool
    condition: float | None
    settings: dict[str, float | None]
    rms: float
    time_unit: str = ""
    alone: dict[str, _Estimate]
    curves: list[Annotated[dict[str, list[float | None]], AfterValidator(_whole)]]
    prediction: _Prediction | None

    def joined(self, fit: Fit) -> SeriesFit:
        """The whole fit."""
        prediction = None
        if ahead := self.prediction:
            low, high = ahead.window
            window = -np.inf if low is None else low, np.inf if high is None else high
            prediction = Prediction(window, ahead.rms, ahead.misfit, ahead.points)
        return SeriesFit(
            **vars(fit),
            **{name: getattr(self, name) for name in AS_SAVED},
            alone={name: each.estimate() for name, each in self.alone.items()},
            curves=tuple(Curve(*(np.array(c[n], float) for n in _COLUMNS)) for c in self.curves),
            prediction=prediction,
        )
