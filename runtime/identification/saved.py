"""A fit as strict JSON, and back. Every release must open the files of all earlier ones."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    from .result import Fit
    from .statistics import Estimate

KIND = "resonaut fit"
FORMAT = 1
"""Raised when a key changes its meaning. New keys do not raise it, and readers ignore them."""
MAX_BYTES = 500_000_000


def to_dict(fit: "Fit") -> dict[str, Any]:
    """The whole fit in the types of JSON, the results first. What is not finite becomes None."""
    sensing = (
        {"measures": fit.chain.measures, "phase_sign": fit.chain.phase_sign} if fit.chains else {}
    )
    predicted = fit.predicted if fit.sweeps else fit.predicted[:0]
    content = {
        "kind": KIND,
        "format": FORMAT,
        "model": fit.model,
        "converged": fit.converged,
        "trusted": fit.trusted,
        "warnings": fit.warnings,
        "flags": fit.flags,
        "parameters": _estimates(fit.parameters),
        "resonance": {"f0_hz": None, "Q": None}
        | {name: each.value for name, each in fit.resonance.items()},
        "resonance_estimates": _estimates(fit.resonance),
        "nonlinearity": fit.nonlinearity,
        "features": _estimates(fit.features),
        "combinations": _estimates(fit.combinations),
        "chain": sensing | _estimates(fit.nuisance),
        "misfit": fit.misfit,
        "sigma": fit.sigma,
        "points": fit.points,
        "set_aside": np.flatnonzero(~fit.used),
        "interval_method": fit.interval_method,
        "widening": fit.widening,
        "aic": fit.aic,
        "bic": fit.bic,
        "comparison": [asdict(each) for each in fit.comparison],
        "labels": fit.labels,
        "covariance": fit.covariance,
        "chains": [asdict(each) for each in fit.chains],
        "manifest": fit.manifest,
        "data": {
            "sweeps": [_fields(each) for each in fit.sweeps],
            "predicted": {"x": predicted.real, "y": predicted.imag},
            "band": fit.band and _fields(fit.band),
        },
    }
    return dict(plain(content))


def _estimates(estimates: Mapping[str, "Estimate"]) -> dict[str, Any]:
    return {name: asdict(each) for name, each in estimates.items()}


def _fields(record: Any) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in fields(record)}


def plain(value: Any) -> Any:
    """A value in the types of JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def load_fit(path: str | os.PathLike[str]) -> "Fit":
    """Open a fit that `resonaut fit -o` wrote, or the JSON of `Fit.to_dict`. No code is run."""
    from .saved_schema import from_dict

    try:
        return from_dict(_read(Path(path)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path) -> dict[str, Any]:
    again = "Write it again with `resonaut fit FILE -o fit.json`."
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"larger than a saved fit's limit of {MAX_BYTES:,} bytes.")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{error.strerror}. `resonaut fit FILE -o fit.json` saves a fit."
        ) from None
    try:
        content = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not JSON, or cut short ({error}). {again}") from None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f"not a saved fit. {again}")
    version = content.get("format")
    if type(version) is not int or version < 1:
        raise InputError(f"the saved fit is damaged: it has no format version. {again}")
    if version > FORMAT:
        raise InputError(
            f"the fit was saved in format {version}, and this release reads up to {FORMAT}. "
            "Upgrade Resonaut."
        )
    return content
