"""Fitting a model to frequency sweeps."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..measurements.sweep import Sweep
from .chain import Chain
from .checks import require_reach, require_resonance, require_signal
from .oscillator import find_oscillators
from .points import Points
from .problem import Problem
from .result import Fit
from .search import search
from .summary import summarise
from .unknowns import Fix, Unknowns

if TYPE_CHECKING:
    from ..solver import Solver


def fit(
    solver: "Solver",
    sweeps: Sweep | Iterable[Sweep],
    *,
    fix: Fix = (),
    guess: Mapping[str, float] | None = None,
    measures: str | None = None,
) -> Fit:
    """Fit the model's parameters to all the sweeps at once, by least squares on the signal.

    No starting values are needed. The drive and the parameters marked as known are never fitted.

    Args:
        fix: parameters to hold: names, or a mapping to values (None for the nominal one).
        guess: values that replace the nominal ones, and are tried as one more start.
        measures: displacement, velocity or acceleration. By default a unit of m/s or m/s² decides,
            and any other means displacement.
    """
    data = (sweeps,) if isinstance(sweeps, Sweep) else tuple(sweeps)
    if not data or not all(isinstance(each, Sweep) for each in data):
        raise InputError("fit needs one or more Sweep records. Read files with read_sweeps(path).")
    system = solver.system
    # Trial states and parameters may overflow. Each stage tests its results for that.
    with np.errstate(all="ignore"):
        points, chain = Points.gather(data, system.equations), Chain.of(data, measures)
        unknowns = Unknowns.choose(system, fix, guess or {}, driven=points.drive is not None)
        require_signal(points, len(unknowns.names) + len(chain.free))
        oscillators = find_oscillators(points, chain)
        require_resonance(points, chain, oscillators)
        closest = oscillators[0]
        problem = Problem(system, unknowns, chain, points, closest.size, closest.linewidth)
        require_reach(problem, closest)
        return summarise(*search(problem, oscillators), data)
