"""Matching each measured point to its nearest steady state.

The distance counts the signal and, times a stiffness, the frequency. A point whose branch ends
just short of it is then matched to the fold, so the distance is continuous in the parameters.
As the stiffness grows, the distance becomes the output error at the measured frequency.
"""

from dataclasses import dataclass, fields

import numpy as np

from ..arrays import Complex, Flags, Indices, Real
from ..system.linear import solve
from .problem import Local, Problem, View

_ITERATIONS = 25
_TOLERANCE = 3e-3
"""On the last step at a stiffness of 1, and less at more. The error left is about its square."""
_PROBE = 1e-4
_PINNED = 15.0
_LOST = 3.0
"""The distance given to a point for which no steady state was found."""
_FOLD_STEEPNESS = 100.0
_BESIDE = np.array([-5, -1, 1, 5])
_FAN = np.exp(1j * np.pi * (np.arange(8) + 0.5) / 4)


@dataclass(frozen=True, eq=False)
class Matches:
    """One entry a point.

    Attributes:
        miss: (points, 3), from the data to the curve and at right angles to it.
        slopes: (points, 3, θ), the derivatives of the miss, by the implicit function theorem.
        unseen: (points, θ), how fast the state moves where there is no phase to show all of it.
        steepness: |dx/dΩ| of the curve, in peak amplitudes a linewidth; infinite at a fold.
        saddle: the state is between two folds, and there is no phase to prove it was observed.
    """

    states: Real
    signal: Complex
    miss: Real
    slopes: Real
    unseen: Real
    steepness: Real
    saddle: Flags
    found: Flags

    @property
    def distance(self) -> Real:
        """The length of each miss, in units of the largest signal."""
        return np.asarray(np.linalg.norm(self.miss, axis=1))

    def scales(self, weights: Real) -> Real:
        """How strongly each entry of θ acts, which is the metric in which steps are measured.

        An amplitude can be stationary in a parameter that moves the state a great deal, and a
        point at a fold would outweigh all the others.
        """
        acts = np.maximum(np.linalg.norm(self.slopes, axis=1), self.unseen)
        share = weights * np.nan_to_num(1 / np.hypot(1, self.steepness / 3))
        norms = np.linalg.norm(acts * share[:, None], axis=0)
        return np.where(norms > 0, norms, np.inf)

    def with_rows(self, rows: Indices, other: "Matches", chosen: Indices) -> "Matches":
        """These matches, with `rows` replaced by the `chosen` ones of `other`."""
        columns = {each.name: getattr(self, each.name).copy() for each in fields(self)}
        for name, column in columns.items():
            column[rows] = getattr(other, name)[chosen]
        return Matches(**columns)


@np.errstate(all="ignore")
def match(
    problem: Problem, theta: Real, seeds: Real, stiffness: float, rows: Indices | None = None
) -> Matches:
    """The match that is reached from each seed. `rows` are the seeds' points; by default, all."""
    whole, weights = problem.view(theta, rows), np.array([1, 1, stiffness])
    states, found = seeds.copy(), np.zeros(len(seeds), dtype=bool)
    active, view = np.arange(len(seeds)), whole
    tolerance = _TOLERANCE / stiffness**0.8
    for _ in range(_ITERATIONS):
        step = _step(view, states[active], weights)
        states[active] += step
        length = np.linalg.norm(step, axis=1)
        found[active] = length < tolerance
        if not (active := active[length >= tolerance]).size:
            break
        if len(active) < len(length):
            view = whole[active]
    states[~found] = seeds[~found]
    return _describe(whole, states, weights, found)


def rematch(
    problem: Problem, theta: Real, matches: Matches, stiffness: float, penalty: float = 0.1
) -> Matches:
    """Look on other branches for the points that are far from their match, or on a saddle.

    `penalty` is the distance that a saddle counts as.
    """
    matches = match(problem, theta, matches.states, stiffness)

    def score(each: Matches) -> Real:
        return np.where(each.found, np.hypot(each.distance, penalty * each.saddle), np.inf)

    scores = score(matches)
    far = scores > np.clip(5.5 * np.median(matches.distance), 1e-4, 0.09)
    if problem.fits("feedthrough"):
        # On a background, the amplitudes of two branches can cross, and points stray there.
        leaps = np.linalg.norm(np.diff(matches.states[:, :-1], axis=0), axis=1) > 0.2
        near_a_leap = np.convolve(np.append(leaps, False), np.ones(5), "same") > 0
        far |= near_a_leap & ~problem.points.has_phase & (scores > 1.5 * np.median(scores))
    if not (rows := np.flatnonzero(far)).size:
        return matches
    view = problem.view(theta, rows)
    observed = np.abs(view.chain.motion(view.points))[:, None]
    anywhere = np.tile([0, *problem.size * _FAN[::2]], (len(rows), 1))
    # If many points are far, the model is at fault and a fine search for each is wasted.
    sparse = 1 + (len(rows) > max(len(scores) // 5, 20))
    motion: Complex = np.hstack([observed * _FAN[::sparse], anywhere[:, :: sparse**2]])
    seeds = view[np.repeat(np.arange(len(rows)), motion.shape[1])].states(motion.ravel())
    neighbours = matches.states.take(np.add.outer(rows, _BESIDE), axis=0, mode="clip")
    seeds = np.hstack([seeds.reshape(*motion.shape, -1), neighbours])
    count = seeds.shape[1]
    others = match(problem, theta, np.concatenate(seeds), stiffness, np.repeat(rows, count))
    best = score(others).reshape(-1, count).argmin(axis=1) + np.arange(len(rows)) * count
    better = score(others)[best] < scores[rows]
    # Within the noise of a fold it matters little which side a point is on, and a fit that must
    # stop a point at the fold crawls.
    change = np.abs(others.signal[best] - matches.signal[rows]) * view.points.weight
    better &= ~(matches.saddle[rows] & (change < min(10 * np.median(matches.distance), 0.15)))
    return matches.with_rows(rows[better], others, best[better])


def _frame(local: Local) -> tuple[Real, Real]:
    """The curve's unit tangent, and the least-norm inverse of the residual's Jacobian."""
    n = local.residual.shape[1]
    jacobian = local.residual_slopes[..., : n + 1]
    norms = np.abs(jacobian).max(axis=2, keepdims=True)
    basis, triangle = np.linalg.qr(np.nan_to_num(jacobian / norms).mT, mode="complete")
    return basis[..., -1], basis[..., :-1] @ solve(triangle[:, :-1].mT, np.eye(n) / norms)


def _apply(matrices: Real, vectors: Real) -> Real:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _step(view: View, states: Real, weights: Real) -> Real:
    """Newton's step onto the curve, and along it towards the data.

    The curvature is needed at a fold, where the tangent alone would overshoot.
    """
    here = view.local(states)
    tangent, inverse = _frame(here)
    onto = -_apply(inverse, here.residual)
    miss = weights * (here.miss + _apply(here.miss_slopes, onto))
    first = weights * _apply(here.miss_slopes, tangent)
    bend, second = np.zeros_like(tangent), np.zeros_like(first)
    # Where the frequency alone pins the point, the curvature plays no part.
    if (curved := np.abs(first[:, 2]) < _PINNED).any():
        along, slopes = tangent[curved], here.miss_slopes[curved]
        ahead = (view if curved.all() else view[curved]).local(states[curved] + _PROBE * along)
        change = _apply(ahead.residual_slopes - here.residual_slopes[curved], along)
        bend[curved] = -_apply(inverse[curved], change) / _PROBE
        second[curved] = weights * (
            _apply(slopes, bend[curved]) + _apply(ahead.miss_slopes - slopes, along) / _PROBE
        )
    curvature = np.vecdot(first, first) + np.maximum(np.vecdot(miss, second), 0)
    along = -np.vecdot(miss, first) / curvature

    reach = 0.4 * np.linalg.norm(states[:, :-1], axis=1) + 0.02
    limit = np.fmin(
        reach / np.linalg.norm(tangent[:, :-1], axis=1),
        np.sqrt(reach / np.linalg.norm(bend[:, :-1], axis=1)),
    )
    along = np.clip(along, -limit, limit)[:, None]
    onto *= np.fmin(1, 2 * reach / np.linalg.norm(onto[:, :-1], axis=1))[:, None]
    return np.asarray(onto + along * tangent + along**2 / 2 * bend)


def _describe(view: View, states: Real, weights: Real, found: Flags) -> Matches:
    here, n = view.local(states, by_theta=True), view.problem.system.size
    tangent, inverse = _frame(here)
    by_state = weights[:, None] * here.miss_slopes[..., : n + 1]
    along = _apply(by_state, tangent)
    across = np.eye(3) - along[:, :, None] * (along / np.vecdot(along, along)[:, None])[:, None]
    miss = _apply(across, weights * here.miss - _apply(by_state @ inverse, here.residual))
    drift = -inverse @ here.residual_slopes[..., n + 1 :]
    slopes = across @ (here.miss_slopes[..., n + 1 :] + by_state @ drift)
    found = found & np.isfinite(miss).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
    miss[~found], slopes[~found] = (_LOST, 0, 0), 0

    # det ∂R/∂x changes sign at each fold, and most states of rest are stable.
    rest = view.problem.system.evaluate(np.zeros(n), view.controls[:: -(-len(states) // 16)])[1]
    sign, usual = (np.linalg.slogdet(each[..., :n])[0] for each in (here.residual_slopes, rest))
    steepness = np.linalg.norm(tangent[:, :-1], axis=1) / np.abs(tangent[:, -1])
    saddle = (sign * np.nansum(usual) < 0) & (steepness < _FOLD_STEEPNESS)
    saddle &= ~view.points.has_phase
    unseen = np.where((found & ~view.points.has_phase)[:, None], np.abs(drift).max(axis=1), 0)
    signal = np.where(found, here.signal, 0)
    return Matches(states, signal, miss, slopes, unseen, steepness, saddle, found)
