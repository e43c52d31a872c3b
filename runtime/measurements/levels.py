"""Drive levels that the user gives, for files that do not record them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from .sweep import Sweep


def with_levels(files: Sequence[Sequence[Sweep]], drive: float | Sequence[float]) -> list[Sweep]:
    """The sweeps with one level for all, or one for each file, or one for each sweep."""
    try:
        levels = np.atleast_1d(np.asarray(drive, dtype=float))
    except (TypeError, ValueError):
        levels = np.array([np.nan])
    if levels.ndim != 1 or not np.isfinite(levels).all():
        raise InputError("give the drive levels as finite numbers, as in --drive 0.1,0.2,0.5.")
    places: list[tuple[Sweep, int, int]] = []
    passes = 0
    for number, sweeps in enumerate(files):
        # Channels that were measured at once count as one sweep.
        seen: Counter[object] = Counter()
        for sweep in sweeps:
            if sweep.drive is not None:
                raise InputError(
                    f"{sweep.source} has a drive column. Leave out --drive, or skip the column "
                    "with - in --columns."
                )
            channel = sweep.coordinate, sweep.harmonic
            places.append((sweep, number, passes + seen[channel]))
            seen[channel] += 1
        passes += max(seen.values())
    if len(levels) not in (1, len(files), passes):
        raise InputError(
            f"--drive gives {len(levels)} levels for {len(files)} file(s) with {passes} sweep(s). "
            "Give one for all, one for each file, or one for each sweep."
        )
    return [
        replace(sweep, drive=levels[{passes: turn, len(files): file, 1: 0}[len(levels)]])
        for sweep, file, turn in places
    ]
