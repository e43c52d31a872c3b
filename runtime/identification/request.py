"""What a user asks of a fit, checked against the model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Real
from ..errors import InputError, unknown_name
from ..system.equations import Equations, finite
from .chain import TERMS

Names = str | Iterable[str]
Fix = Mapping[str, float | None] | Names
Bounds = Mapping[str, Sequence[float | None]]

WEIGHTS = ("uniform", "sweep", "relative")
LOSSES = ("squares", "robust")


@dataclass(frozen=True, eq=False)
class Request:
    """The options of `fit`. A name is the model's if the model has it, and else the chain's.

    Attributes:
        held: the chain's terms that are never fitted, with a value or None for the neutral one.
        free: the chain's terms that are always fitted.
    """

    fix: Mapping[str, float | None] = field(default_factory=dict)
    guess: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    held: Mapping[str, float | None] = field(default_factory=dict)
    free: tuple[str, ...] = ()
    per_sweep: tuple[str, ...] = ()
    measures: str | None = None
    weights: str | Real = WEIGHTS[0]
    loss: str = LOSSES[0]

    @classmethod
    def checked(
        cls,
        equations: Equations,
        points: int,
        *,
        fix: Fix = (),
        guess: Mapping[str, float] | None = None,
        bounds: Bounds | None = None,
        free: Names = (),
        per_sweep: Names = (),
        measures: str | None = None,
        weights: str | ArrayLike = WEIGHTS[0],
        loss: str = LOSSES[0],
    ) -> "Request":
        """Sort and check the options, for a data set of so many points."""
        fixed = dict(fix) if isinstance(fix, Mapping) else dict.fromkeys(_names(fix))
        freed, apart, own = _names(free), _names(per_sweep), equations.nominal
        for name in (*fixed, *apart):
            if name not in own and name not in TERMS:
                error = unknown_name(name, "parameter", own)
                raise InputError(f"{error} The measurement chain has {', '.join(TERMS)}.")
        for name in freed:
            if name not in TERMS:
                raise InputError(
                    f"{name!r} cannot be freed: it is not one of {', '.join(TERMS)}. The model's "
                    "parameters are free unless they are fixed, known or the drive."
                )
        never = {*fixed, *equations.manifest["known"], equations.drive}
        for name in (*apart, *(bounds or ()), *(each for each in freed if each not in own)):
            if name in never:
                raise InputError(
                    f"{name} is held, so it cannot also be freed, bounded or per sweep."
                )
        if loss not in LOSSES:
            raise InputError(f"the loss is {loss!r}. Choose from {', '.join(LOSSES)}.")
        return cls(
            {name: value for name, value in fixed.items() if name in own},
            dict(guess or {}),
            {name: _range(name, ends, equations) for name, ends in (bounds or {}).items()},
            {name: _setting(name, value) for name, value in fixed.items() if name not in own},
            (*freed, *(name for name in apart if name not in own)),
            apart,
            measures,
            _weights(weights, points),
            loss,
        )


def _names(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _setting(term: str, value: float | None) -> float | None:
    if value is None:
        return None
    value = finite(value, term)
    if term in ("gain", "frequency_scale") and value <= 0:
        raise InputError(f"{term} is {value:g}. Give a value above zero.")
    if value and (len(TERMS[term]) > 1 or term == "noise_floor"):
        raise InputError(f"{term} can be held only at zero. Leave out the value.")
    return value


def _range(name: str, ends: Sequence[float | None], equations: Equations) -> tuple[float, float]:
    if name not in equations.nominal:
        raise unknown_name(name, "parameter", equations.nominal)
    try:
        low, high = ends
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise InputError(f"the bounds of {name} are {ends!r}. Give a lower and then a higher one.")
    return low, high


def _weights(weights: str | ArrayLike, points: int) -> str | Real:
    if isinstance(weights, str):
        if weights in WEIGHTS:
            return weights
        raise InputError(f"the weights are {weights!r}. Choose from {', '.join(WEIGHTS)}.")
    try:
        values = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (points,) or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"give {points} weights, one for each point, all finite and above zero.")
    return values
