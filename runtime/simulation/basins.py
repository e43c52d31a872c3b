"""Basins of attraction on a grid of initial states."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Indices, Real
from ..errors import InputError
from ..progress import report
from ..system.equations import finite
from .attractors import Target, settle
from .ensemble import Ensemble
from .results import ESCAPED, UNDECIDED, Basins
from .setting import (
    MAX_PERIODS,
    Changes,
    Initial,
    Setting,
    check_length,
    counted,
    is_forced,
    state_index,
)

if TYPE_CHECKING:
    from ..solver import Solver

MAX_ATTRACTORS = 50

_ROUND = 4  # Periods between searches for new attractors, at first.
_STAY = 3  # Periods for which a motion must be on a periodic attractor to be counted.
_STAY_APERIODIC = 40
_MISSES = 3


def basins(
    solver: "Solver",
    ranges: Mapping[str, tuple[float, float]],
    omega: float | None = None,
    parameters: Changes = None,
    points: int = 50,
    *,
    initial: Initial = None,
    periods: int | None = None,
) -> Basins:
    """The attractor that each initial state reaches, on a grid of `points` by `points`.

    Args:
        ranges: of two states, as in {"x": (-4, 4), "x'": (-4, 4)}.
        initial: the other states.
        periods: after which a motion is left undecided. The default is 40 time constants of the
            linearisation, and at least 500. Without a drive, a period is that of the linearisation.
    """
    setting = Setting.of(solver, omega, parameters, initial)
    grid, states = _grid(setting, ranges, counted(points, "points", 2, 1000))
    rates = setting.flow.batched(setting.flow.function)(np.zeros(1), states, setting.law)
    valid = states[np.isfinite(rates).all(axis=1)]
    nearest = valid[np.abs(valid).sum(axis=1).argmin()] if len(valid) else states[0]
    setting = replace(setting, state=nearest)
    setting.check()
    period = _period(setting, states)
    if periods is None:
        periods = max(setting.settling(period, 40) or 0, 500)
    else:
        periods = counted(periods, "periods", 1, MAX_PERIODS)
    fix = "Take fewer points or periods, or lower the quality factor."
    check_length(periods, fix)
    check_length(periods * len(states), fix, 500 * MAX_PERIODS)
    labels, targets = _sort(setting, states, period, periods)
    order = sorted(np.unique(labels[labels >= 0]), key=lambda label: targets[label].peak[0])
    ranks = {label: rank for rank, label in enumerate(order)}
    undecided = np.count_nonzero(labels == UNDECIDED)
    warning = (
        f"{undecided} of {labels.size} initial states reached no attractor in {periods} periods. "
        "Allow more periods. Undamped or rotating motions, and those on a boundary, never do."
    )
    return Basins(
        *setting.heading("", warning if undecided else ""),
        grid=grid,
        labels=np.array([ranks.get(label, label) for label in labels]).reshape(points, points),
        attractors=tuple(targets[i].record(setting, float(np.mean(labels == i))) for i in order),
    )


def _grid(
    setting: Setting, ranges: Mapping[str, tuple[float, float]], points: int
) -> tuple[dict[str, Real], Real]:
    if len(ranges) != 2 or any(np.shape(ends) != (2,) for ends in ranges.values()):
        raise InputError(
            f"basins need the two ends of a range for two of {', '.join(setting.flow.names)}."
        )
    grid = {}
    for name, ends in ranges.items():
        low, high = sorted(finite(end, f"an end of the range of {name}") for end in ends)
        if low == high:
            raise InputError(f"the range of {name} is empty. Give two different ends.")
        grid[name] = np.linspace(low, high, points)
    states = np.tile(setting.state, (points**2, 1))
    for name, values in zip(grid, np.meshgrid(*grid.values(), indexing="ij"), strict=True):
        states[:, state_index(setting.flow, name)] = values.ravel()
    return grid, states


def _period(setting: Setting, states: Real) -> float:
    if setting.omega and is_forced(setting.flow.equations, setting.controls):
        return 2 * math.pi / setting.omega
    exponents = np.linalg.eigvals(setting.flow.jacobian(0.0, states, setting.law))
    rate = np.median(np.abs(exponents).min(axis=1)) or np.abs(exponents).max()
    if not rate:
        raise InputError("the model has no stiffness or damping here, and so no attractor.")
    # A golden share of the natural period keeps a limit cycle from looking like a fixed point.
    return float(math.pi * (math.sqrt(5) - 1) / rate)


def _sort(
    setting: Setting, states: Real, period: float, periods: int
) -> tuple[Indices, list[Target]]:
    """Advance all the motions, and retire each once it has stayed on a known attractor."""
    ensemble, targets = Ensemble(setting, states, period), list[Target]()
    labels, extent = np.full(len(states), UNDECIDED), np.abs(states).max(axis=0)
    stays = np.zeros((MAX_ATTRACTORS, len(states)), dtype=int)
    active, search, random = labels == UNDECIDED, _ROUND, np.random.default_rng(0)
    for done in range(1, periods + 1):
        report(f"period {done}: {active.sum()} of {len(states)} initial states are undecided")
        ensemble.advance(active)
        labels[active & ensemble.escaped] = ESCAPED
        active &= ~ensemble.escaped & ~ensemble.stalled
        if done == search:
            search *= 2
            candidates = random.permutation(ensemble.states[active])
            _discover(setting, candidates, targets, extent, period, periods)
        for label, target in enumerate(targets):
            stays[label, active] = (stays[label, active] + 1) * target.holds(
                ensemble.states[active]
            )
            arrived = active & (stays[label] >= (_STAY if target.period else _STAY_APERIODIC))
            labels[arrived], active[arrived] = label, False
        if not active.any():
            break
    return labels, targets


def _discover(
    setting: Setting,
    candidates: Real,
    targets: list[Target],
    extent: Real,
    period: float,
    periods: int,
) -> None:
    """Follow motions to their ends and add the new attractors, until a few bring nothing new."""
    misses = 0
    for state in candidates:
        if misses == _MISSES or len(targets) == MAX_ATTRACTORS:
            return
        if any(known.holds(state[None])[0] for known in targets):
            continue
        found = settle(setting, state, extent, period, periods)
        if found is None or any(found.is_same(known) for known in targets):
            misses += 1
        else:
            targets.append(found)
