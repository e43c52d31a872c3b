"""Records and models that the integral methods cannot use, and which method can."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..system.equations import Equations
from .pieces import spans
from .records import FEWEST, Recording

_SAMPLES_A_CYCLE = 5.0


def check(equations: Equations, records: Sequence[Recording], method: str) -> None:
    """Refuse, naming the method that would work."""
    for record in records:
        names = equations.coordinates
        if missing := [name for at, name in enumerate(names) if at not in record.coordinates]:
            raise record.error(
                f"{method} needs every coordinate, and {', '.join(missing)} was not measured. Add "
                "that channel, use a model of the measured coordinates alone, or fit a frequency "
                "sweep, for which one coordinate is enough."
            )
        if 2 in record.orders:
            raise record.error(
                f"{method} needs displacement or velocity, and this is acceleration. Use --method "
                "harmonic for a periodic motion, or --method decay for a ring-down."
            )
        if (cycle := record.period / record.step) < _SAMPLES_A_CYCLE:
            raise record.error(
                f"the record is undersampled for {method}, with {cycle:.2g} samples a cycle where "
                f"a spline needs {_SAMPLES_A_CYCLE:g}. Sample faster, or use --method decay for a "
                "ring-down or --method harmonic for a periodic motion."
            )
        if (record.noise > 0.9 * record.values.std(axis=0)).any():
            raise record.error(
                f"the samples are mostly noise, or far too sparse, so {method} cannot follow the "
                "motion. Cut the record to the resonance with --band, or use --method harmonic "
                "for a periodic motion."
            )
        if not any(spans(record)):
            raise record.error(
                f"no {FEWEST} samples in a row are free of saturation, gaps and jumps of an input, "
                f"so the record is too short for {method}. Sample faster, or use --method harmonic "
                "for a periodic motion."
            )


def check_effect(names: Sequence[str], inner: Sequence[str], method: str) -> str | None:
    """The warning for parameters that sit inside a term."""
    if not inner:
        return None
    return (
        f"{', '.join(inner)} stands inside a term, where {method} cannot fit it: the regression "
        f"held it at its given value while finding {', '.join(names)}. Only the refinement fits it."
    )


def check_setting(value: float | None, name: str) -> None:
    """Refuse a cut-off or an interval that is not a positive number."""
    if value is not None and not 0 < value < np.inf:
        raise InputError(f"the {name} is {value}. Give a positive number, or none to choose it.")
