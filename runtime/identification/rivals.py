"""Other solutions: along directions that the data hardly determine, and mirror images."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .descent import HARDLY, descend
from .mirror import height, mirrored
from .optimum import FIRM, LOOSE, Optimum
from .scales import Plan
from .search import begun, refined, settled
from .selection import select_terms, with_only
from .statistics import decompose

RIVAL = 16.0
"""The excess of χ² up to which another minimum is reported."""
_RIDGE = 150.0
"""The excess of χ² past which a valley is not followed."""
_HOPELESS = 3.0
"""The ratio of losses past which a solution is not explored."""
_UNRELATED = 100.0
"""How many times a nominal value may be missed before it says nothing of the data."""
_SLOPE = "feedthrough_slope"
_STRIDES, _STRIDE = 12, 0.1


def with_rivals(optimum: Optimum, plan: Plan) -> Optimum:
    """The best of the solutions that are akin to this one, with those that come close."""
    if optimum.problem.points.has_phase.any():
        return optimum
    best = _explored(optimum)
    if best.problem.fits(_SLOPE) and _SLOPE in plan.optional:
        level = with_only(
            optimum, frozenset(filter(optimum.problem.fits, plan.optional)) - {_SLOPE}, plan
        )
        other = refined(optimum.posed(level, LOOSE))
        if other.loss < _HOPELESS * best.loss:
            other = _explored(other)
            best = other if other.loss < best.loss + RIVAL * best.sigma**2 else best
    # A linear test undervalues the feedthrough, which has been judged by now.
    if best.problem.fits("feedthrough"):
        plan = replace(
            plan, optional=tuple(t for t in plan.optional if t in (_SLOPE, "offset", "gain"))
        )
    other_terms = select_terms(best, plan)
    return best if other_terms is best else _explored(replace(other_terms, rivals=()))


def nearer_nominal(optimum: Optimum, plan: Plan) -> Optimum:
    """The minimum nearest to the nominal values along such directions, if it is the better one."""
    problem, theta = optimum.problem, optimum.best.theta
    columns, count = problem.layout.columns, len(problem.unknowns.names)
    _, singular, right, norms = decompose(optimum.jacobian)
    weak, own = (right / norms)[singular < HARDLY], columns < count
    nominal = problem.unknowns.start[columns[own]]
    sizes = np.where(nominal == 0, np.inf, np.abs(nominal))
    away = (theta[own] - nominal) / sizes
    if not weak.size or np.abs(away).max() > _UNRELATED:
        return optimum
    step = weak.T @ ((weak * norms**2)[:, own] @ (nominal - theta[own]))
    excess = np.sum((optimum.jacobian @ step) ** 2) / optimum.sigma**2
    if np.abs(step[own] / sizes).max() < 0.5 or excess < RIVAL * len(weak):
        return optimum
    layout = problem.layout.at(theta + step).holding(int(np.abs(step * norms)[own].argmax()))
    pinned = refined(optimum.posed(problem.with_layout(layout), LOOSE))
    released = problem.with_layout(replace(problem.layout, table=pinned.layout.table))
    other = select_terms(settled(pinned.posed(released).descended()), plan)
    extra = len(other.best.theta) - len(theta)
    gain = (optimum.loss - other.loss) / optimum.sigma**2 - 4 * extra
    kept = other.best.converged and other.best.used.sum() >= optimum.best.used.sum()
    return other if kept and gain > 1 else optimum


def _explored(optimum: Optimum) -> Optimum:
    if not optimum.problem.fits("feedthrough"):
        return optimum

    def merit(each: Optimum) -> float:
        common = replace(each.best, used=optimum.best.used | each.best.used)
        return common.loss(each.scale) / optimum.sigma**2

    found = [optimum]
    for image in map(begun, mirrored(optimum)):
        if np.median(image.best.matches.distance) < 0.1:
            found.append(refined(replace(optimum, problem=image.problem, best=image.best)))
    for each in found.copy():
        if merit(each) < _HOPELESS * min(map(merit, found)):
            found += _along_the_valley(each)
    found = [each for each in found if each.best.converged] or found
    # Of two equally good solutions, the smaller resonance is the likelier.
    least = min(map(merit, found))
    kept = [min((each for each in found if merit(each) < least + 0.5), key=height)]
    for each in sorted(found, key=merit):
        apart = all(abs(height(each) / height(one) - 1) > optimum.sigma / 30 for one in kept)
        if apart and merit(each) < least + RIVAL:
            kept.append(each)
    return replace(kept[0], rivals=tuple(kept[1:]))


def _along_the_valley(optimum: Optimum) -> Iterator[Optimum]:
    """The minima beyond a rise, in the direction that moves the state most for its cost."""
    matches, count = optimum.best.matches, len(optimum.problem.unknowns.names)
    jacobian = matches.slopes[optimum.best.used].reshape(-1, len(optimum.best.theta))
    norms = matches.scales(optimum.best.used.astype(float))
    weakest = np.linalg.svd(jacobian / norms, full_matrices=False)[2][-1]
    entry = int(np.abs(weakest * (optimum.problem.layout.columns < count)).argmax())
    stride = weakest / norms * _STRIDE * np.sqrt(len(matches.unseen)) / 2
    for step in (stride, -stride):
        now, losses, theta = optimum, list[float](), optimum.best.theta
        for _ in range(_STRIDES):
            layout = optimum.problem.layout.at(theta + step)
            now = now.posed(optimum.problem.with_layout(layout.holding(entry)), FIRM)
            best = descend(now.problem, now.best, FIRM, scale=now.scale, tolerance=0.5, trials=6)
            now, ahead = (
                replace(now, best=best),
                replace(layout, table=now.problem.layout.values(best.theta)).theta,
            )
            step, theta = ahead - theta, ahead
            losses.append((now.loss - optimum.loss) / optimum.sigma**2)
            if not losses[-1] < _RIDGE:
                break
            if len(losses) > 1 and losses[-1] < losses[-2] - 0.1:
                released = now.posed(optimum.problem.with_layout(layout.at(theta)), FIRM)
                yield settled(
                    replace(released, best=replace(released.descended(FIRM).best, converged=False))
                )
                break
