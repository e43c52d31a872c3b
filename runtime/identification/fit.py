"""Fitting a model to frequency sweeps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..measurements.sweep import Sweep
from .choice import choose
from .estimation import estimate
from .intervals import Method
from .request import Bounds, Fix, Names, Request
from .result import Fit
from .summary import summarise

if TYPE_CHECKING:
    from ..solver import Solver

FAMILY = ("linear", "resonator", "quintic", "friction")
"""The shipped models among which `--model auto` chooses, from the simplest."""


def fit(
    solver: "Solver | Sequence[Solver]",
    sweeps: Sweep | Iterable[Sweep],
    *,
    fix: Fix = (),
    guess: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    free: Names = (),
    per_sweep: Names = (),
    measures: str | None = None,
    weights: str | ArrayLike = "uniform",
    loss: str = "squares",
    intervals: str = "linear",
    resamples: int = 200,
    seed: int = 0,
) -> Fit:
    """Fit the model's parameters to all the sweeps at once, by least squares on the signal.

    No starting values are needed. The drive and the parameters marked as known are never fitted.
    The terms of the measurement chain are gain, frequency_scale, phase_offset, delay, feedthrough,
    feedthrough_slope, offset and noise_floor. Each is fitted if the data call for it.

    Args:
        solver: or several, to get the fit of least BIC with its `comparison`. A name in the other
            options then applies to the models that have it.
        fix: parameters or terms to hold: names, or a mapping to values (None for the nominal one).
        guess: values that replace the nominal ones, and are tried as one more start.
        bounds: the least and the greatest value of some parameters; None for no limit.
        free: terms to fit in any case.
        per_sweep: parameters or terms that have a value for each sweep.
        measures: displacement, velocity or acceleration. By default the unit of the sweeps
            decides, and one that does not means displacement.
        weights: "uniform"; "sweep" for a noise level for each sweep; "relative" for noise in
            proportion to the signal; or for each point, 1/σ in any unit.
        loss: "squares", or "robust" for a Cauchy loss.
        intervals: "linear", "profile" or "bootstrap". The last fits `resamples` data sets, which
            are drawn from `seed`.
    """
    data = (sweeps,) if isinstance(sweeps, Sweep) else tuple(sweeps)
    if not data or not all(isinstance(each, Sweep) for each in data):
        raise InputError("fit needs one or more Sweep records. Read files with read_sweeps(path).")
    method = Method(intervals, resamples, seed)
    options: dict[str, Any] = {
        "fix": fix if isinstance(fix, str | Mapping) else tuple(fix),
        "guess": guess,
        "bounds": bounds,
        "free": free if isinstance(free, str) else tuple(free),
        "per_sweep": per_sweep if isinstance(per_sweep, str) else tuple(per_sweep),
        "measures": measures,
        "weights": weights,
        "loss": loss,
    }
    solvers = solver if isinstance(solver, Sequence) else [solver]
    if not solvers or not all(hasattr(each, "system") for each in solvers):
        raise InputError("fit needs a Solver, or a list of them. Make one with Solver(module).")
    systems = [each.system for each in solvers]
    if len(systems) == 1:
        request = Request.checked(systems[0].equations, sum(map(len, data)), **options)
        return summarise(estimate(systems[0], data, request), data, method)
    with np.errstate(all="ignore"):
        optimum, comparison = choose(systems, data, options)
    return replace(summarise(optimum, data, method), comparison=comparison)
