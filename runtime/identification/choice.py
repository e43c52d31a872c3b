"""Fitting several models to the same sweeps, and putting them on equal terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ConvergenceError, InputError
from ..measurements.sweep import Sweep
from ..system.steady import SteadyState
from .chain import TERMS
from .comparison import Contender, compare
from .estimation import estimate
from .labelling import entry_labels
from .optimum import Optimum
from .request import Request
from .result import Candidate
from .statistics import Uncertainty, correlation_time
from .summary import noise_of, require_resonant

_NAMED = ("fix", "guess", "bounds", "per_sweep")
_NEGLIGIBLE = 1e-7
"""The residual, relative to the largest signal, that is not worth another parameter."""


def choose(
    systems: Sequence[SteadyState], sweeps: tuple[Sweep, ...], options: Mapping[str, Any]
) -> tuple[Optimum, tuple[Candidate, ...]]:
    """The optimum of the best model, and a row for each. Models that fail get the reason."""
    count, names = sum(map(len, sweeps)), _distinct([each.equations.name for each in systems])
    requests = [
        Request.checked(each.equations, count, **_for_model(options, each, systems))
        for each in systems
    ]
    optima: dict[str, Optimum] = {}
    errors: dict[str, Exception] = {}
    for name, system, request in zip(names, systems, requests, strict=True):
        try:
            optimum = estimate(system, sweeps, request)
            require_resonant(optimum)
        except (InputError, ConvergenceError) as error:
            errors[name] = error
        else:
            optima[name] = optimum
    if not optima:
        raise errors[names[0]]
    rows = {name: Candidate(name, failure=str(error)) for name, error in errors.items()}
    if converged := {name: each for name, each in optima.items() if each.best.converged}:
        failure = "the fit did not converge."
        rows |= {name: Candidate(name, failure=failure) for name in optima.keys() - converged}
        optima = converged
    rows |= {row.model: row for row in _compared(optima)}
    chosen = next(name for name, row in rows.items() if row.chosen)
    return optima[chosen], tuple(rows[name] for name in names)


def _distinct(names: list[str]) -> list[str]:
    return [
        f"{name} ({names[: place + 1].count(name)})" if names.count(name) > 1 else name
        for place, name in enumerate(names)
    ]


def _for_model(
    options: Mapping[str, Any], system: SteadyState, systems: Sequence[SteadyState]
) -> dict[str, Any]:
    """The options without the names that only other models have."""
    foreign = {name for each in systems for name in each.equations.nominal}
    foreign -= {*system.equations.nominal, *TERMS}
    own = dict(options)
    for key in _NAMED:
        if isinstance(given := options[key], Mapping):
            own[key] = {name: value for name, value in given.items() if name not in foreign}
        elif given is not None:
            names = [given] if isinstance(given, str) else given
            own[key] = [name for name in names if name not in foreign]
    return own


def _compared(optima: Mapping[str, Optimum]) -> list[Candidate]:
    """Judge every model on the points, and with the weights, of the one that is closest to most.

    So a poor model gains nothing by setting aside what it cannot fit, and a good one loses nothing
    to a point in mid-jump.
    """
    weight = next(iter(optima.values())).problem.points.weight
    distances = {
        each: each.best.matches.distance * weight / each.problem.points.weight
        for each in optima.values()
    }
    scale = 5 * min(map(np.median, distances.values())) + _NEGLIGIBLE
    judge = min(distances, key=lambda each: np.log1p((distances[each] / scale) ** 2).sum())
    used, weight = judge.best.used, judge.problem.points.weight
    points = judge.problem.points[used]
    # In the unit of the signal, as a single fit's criteria are.
    unit = float(np.exp(2 * np.average(np.log(points.weight), weights=1 + points.has_phase)))
    contenders = []
    for name, optimum in optima.items():
        problem = optimum.problem
        problem = replace(
            problem, points=replace(problem.points, weight=weight), layout=optimum.layout
        )
        even = replace(optimum, best=replace(optimum.best, used=used), scale=judge.scale)
        loss = even.posed(problem).descended().loss + points.values * _NEGLIGIBLE**2
        contenders.append(_contender(name, optimum, loss / unit))
    time = correlation_time(judge.miss[used], points.sweep) if judge.sigma > _NEGLIGIBLE else 1
    return compare(contenders, points.values, time)


def _contender(name: str, optimum: Optimum, loss: float) -> Contender:
    problem = optimum.problem
    equations, own = problem.system.equations, len(problem.unknowns.names)
    uncertainty = Uncertainty(optimum.jacobian, optimum.sigma, optimum.freedom)
    misfit = problem.points.misfit(optimum.predicted)
    row = Candidate(name, uncertainty.rank, misfit, noise_of(optimum, uncertainty))
    controls = problem.view(optimum.best.theta, np.array([0])).controls[0]
    labels = np.array(entry_labels(optimum))
    return Contender(
        row,
        loss,
        equations,
        dict(zip(equations.nominal, controls[1:].tolist(), strict=True)),
        frozenset(problem.unknowns.names),
        frozenset(labels[problem.layout.columns >= own]),
    )
