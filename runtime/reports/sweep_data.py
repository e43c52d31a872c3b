"""Sweeps as CSV and JSON."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Real
from ..measurements.sweep import Sweep
from .text import csv_table

_UNITS = {"frequency": " (Hz)", "phase": " (rad)"}


def _columns(sweep: Sweep) -> dict[str, Real]:
    columns = {
        "omega" if sweep.angular else "frequency": sweep.frequency,
        "amplitude": sweep.amplitude,
        "phase": sweep.phase,
        "drive": sweep.drive,
    }
    return {name: values for name, values in columns.items() if values is not None}


def sweeps_csv(sweeps: Sequence[Sweep]) -> str:
    """Sweeps with the same columns, one after another, as a table that `read_sweeps` reads."""
    parts = [_columns(sweep) for sweep in sweeps]
    return csv_table(
        {name + _UNITS.get(name, ""): np.concatenate([p[name] for p in parts]) for name in parts[0]}
    )


def sweeps_dict(sweeps: Sequence[Sweep]) -> dict[str, Any]:
    """The sweeps in the types of JSON."""
    return {
        "sweeps": [
            {"direction": sweep.direction}
            | {name: values.tolist() for name, values in _columns(sweep).items()}
            for sweep in sweeps
        ]
    }
