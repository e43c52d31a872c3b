"""The course of a fit: choose a start, approach the data robustly, then refine."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Flags, Real
from ..errors import ConvergenceError
from .descent import Iterate, descend
from .matching import match, rematch
from .optimum import FIRM, LOOSE, STIFF, Optimum
from .oscillator import Oscillator
from .problem import Problem
from .scales import Plan
from .selection import select_terms
from .start import Start, starts

_ROBUST_SCALE = 0.05
_MOST_OSCILLATORS = 4
_LONGEST_JUMP = 5


def oscillator_starts(
    problem: Problem, plan: Plan, oscillators: Sequence[Oscillator]
) -> Iterator[Iterable[Start]]:
    """For each of the closest oscillators, the starts that it gives."""
    for number, oscillator in enumerate(oscillators[:_MOST_OSCILLATORS]):
        yield starts(problem, plan, oscillator, nominal=number == 0)


def search(families: Iterable[Iterable[Start]], plan: Plan) -> Optimum:
    """Refine the best start of each family, until only noise is left or two agree."""
    results: list[Optimum] = []
    for family in families:
        if (chosen := _best_start(family)) is None:
            continue
        results.append(settled(select_terms(refined(chosen), plan)))
        if _is_final(results[-1]) or _agree(results):
            break
    if not results:
        raise ConvergenceError(
            "the model has no steady state near the data at any start. Check that it is driven, "
            "and give rough values with --set NAME=VALUE."
        )
    return min(results, key=total_loss)


def total_loss(optimum: Optimum) -> float:
    """A robust loss over all the points, in a unit that does not depend on the start."""
    points = optimum.problem.points
    distance = optimum.best.matches.distance / (points.weight * points.spread)
    return float(np.log1p((distance / _ROBUST_SCALE) ** 2).sum())


def _is_final(optimum: Optimum) -> bool:
    """Whether all that is left is noise, so that no other start could do better."""
    points, miss = optimum.problem.points, optimum.miss
    white = points.correlation(miss) < min(0.3, 2.5 / len(points) ** 0.5)
    return optimum.best.converged and bool(
        optimum.best.used.all() and (white or np.abs(miss).max() < 1e-3)
    )


def _agree(results: Sequence[Optimum]) -> bool:
    losses = sorted(total_loss(each) for each in results if each.best.converged)
    return len(losses) > 1 and losses[1] < 1.01 * losses[0]


def begun(start: Start) -> Optimum:
    """A start, with its points matched."""
    theta = start.problem.layout.clipped(start.problem.layout.theta)
    matches = match(start.problem, theta, start.seeds, LOOSE)
    return Optimum(start.problem, Iterate(theta, matches, np.ones(len(start.seeds), dtype=bool)))


def _best_start(family: Iterable[Start]) -> Optimum | None:
    """The first start that no later one clearly beats."""
    best = None
    for each in map(begun, family):
        if each.best.matches.found.mean() > 0.5 and (
            best is None or total_loss(each) < 0.8 * total_loss(best)
        ):
            best = each
    return best


def refined(start: Optimum) -> Optimum:
    """From far away to the least squares: first with a robust loss, then ever stiffer."""
    problem, now = start.problem, start.best
    for _ in range(2):
        now = _rematched(problem, now, LOOSE)
        now = descend(problem, now, LOOSE, scale=_ROBUST_SCALE, tolerance=1, trials=15)
    now = replace(now, used=_on_a_branch(now.matches.distance, now.matches.found))
    now = descend(problem, _rematched(problem, now, FIRM), FIRM, tolerance=0.3, trials=15)
    return settled(replace(start, best=replace(now, converged=False)))


def settled(optimum: Optimum) -> Optimum:
    """The minimum at which no point would rather be on another branch, or set aside."""
    problem, now = optimum.problem, optimum.best
    for _ in range(4):
        before, now = now, _rematched(problem, now, STIFF)
        matches = now.matches
        used = _on_a_branch(np.hypot(matches.distance, 0.1 * matches.saddle), matches.found)
        moved = np.abs(matches.states - before.matches.states)[used].max() > 1e-3
        if before.converged and not moved and (used == before.used).all():
            break
        now = descend(problem, replace(now, used=used), STIFF, scale=optimum.scale)
        if not now.converged:
            break
    return replace(optimum, best=now)


def _rematched(problem: Problem, now: Iterate, stiffness: float) -> Iterate:
    return replace(now, matches=rematch(problem, now.theta, now.matches, stiffness))


def _on_a_branch(distance: Real, found: Flags) -> Flags:
    """All but the few points far from every branch.

    If many are far, or many in a row, the model is at fault and they must count against it.
    """
    near = distance < max(8 * float(np.median(distance)), 0.05)
    runs = np.cumsum(np.diff(near, prepend=near[0]))
    near |= found & (np.bincount(runs)[runs] > _LONGEST_JUMP)
    return np.asarray(near if near.mean() >= 0.9 else found | (not found.any()))
