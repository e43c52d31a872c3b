"""The course of a fit: choose a start, approach the data robustly, then refine."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Flags, Real
from ..errors import ConvergenceError
from .descent import Iterate, descend
from .matching import match, rematch
from .oscillator import Oscillator
from .problem import Problem
from .start import starts

# How many peak amplitudes of distance one linewidth of frequency counts as.
_LOOSE, _FIRM, _STIFF = 1.0, 30.0, 1000.0
_ROBUST_SCALE = 0.05
_MOST_OSCILLATORS = 3
_LONGEST_JUMP = 5


def search(problem: Problem, oscillators: Sequence[Oscillator]) -> tuple[Problem, Iterate]:
    """The best fit from the oscillators' starts, and the problem with that start's phase sign."""
    results: list[tuple[Problem, Iterate]] = []
    for oscillator in oscillators[:_MOST_OSCILLATORS]:
        if (chosen := _best_start(problem, oscillator, nominal=not results)) is None:
            continue
        results.append((chosen[0], _refine(*chosen)))
        if _is_final(*results[-1]) or _agree([each for _, each in results]):
            break
    if not results:
        raise ConvergenceError(
            "the model has no steady state near the data at any start. Check that it is driven, "
            "and give rough values with --set NAME=VALUE."
        )
    return min(results, key=lambda result: _total_loss(result[1]))


def _total_loss(iterate: Iterate) -> float:
    return replace(iterate, used=np.ones_like(iterate.used)).loss(_ROBUST_SCALE)


def _is_final(problem: Problem, iterate: Iterate) -> bool:
    """Whether all that is left is noise, so that no other start could do better."""
    miss = iterate.matches.miss[:, 0] + 1j * iterate.matches.miss[:, 1]
    white = problem.points.correlation(miss) < 0.3 or np.abs(miss).max() < 1e-4
    return iterate.converged and bool(iterate.used.all() and white)


def _agree(iterates: Sequence[Iterate]) -> bool:
    losses = sorted(_total_loss(each) for each in iterates if each.converged)
    return len(losses) > 1 and losses[1] < 1.01 * losses[0]


def _best_start(
    problem: Problem, oscillator: Oscillator, *, nominal: bool
) -> tuple[Problem, Iterate] | None:
    """The first start that no later one clearly beats."""
    best, everything = None, np.ones(len(problem.points), dtype=bool)
    for start in starts(problem, oscillator, nominal=nominal):
        matches = match(start.problem, start.theta, start.seeds, _LOOSE)
        iterate = Iterate(start.theta, matches, everything)
        if matches.found.mean() > 0.5 and (
            best is None or _total_loss(iterate) < 0.8 * _total_loss(best[1])
        ):
            best = start.problem, iterate
    return best


def _refine(problem: Problem, now: Iterate) -> Iterate:
    def rematched(stiffness: float) -> Iterate:
        return replace(now, matches=rematch(problem, now.theta, now.matches, stiffness))

    for _ in range(2):
        now = descend(
            problem, rematched(_LOOSE), _LOOSE, scale=_ROBUST_SCALE, tolerance=1, trials=15
        )
    now = replace(now, used=_on_a_branch(now.matches.distance, now.matches.found))
    now = descend(problem, rematched(_FIRM), _FIRM, tolerance=0.3, trials=15)
    now = rematched(_STIFF)
    for _ in range(3):
        now = descend(problem, now, _STIFF)
        before, now = now, rematched(_STIFF)
        matches = now.matches
        used = _on_a_branch(np.hypot(matches.distance, 0.1 * matches.saddle), matches.found)
        moved = np.abs(matches.states - before.matches.states)[used].max() > 1e-3
        if not now.converged or (not moved and (used == before.used).all()):
            return now
        now = replace(now, used=used)
    return descend(problem, now, _STIFF)


def _on_a_branch(distance: Real, found: Flags) -> Flags:
    """All but the few points far from every branch.

    If many are far, or many in a row, the model is at fault and they must count against it.
    """
    near = distance < max(8 * float(np.median(distance)), 0.05)
    runs = np.cumsum(np.diff(near, prepend=near[0]))
    near |= found & (np.bincount(runs)[runs] > _LONGEST_JUMP)
    return np.asarray(near if near.mean() >= 0.9 else found | (not found.any()))
