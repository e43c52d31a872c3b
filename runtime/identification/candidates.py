"""The oscillators that could have given the data, under each guess about the background."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Flags
from .chain import Chain
from .interference import from_interference
from .oscillator import Oscillator
from .points import Points
from .regressions import background_shapes, from_amplitude, from_phase, moved_background

_MOST_POINTS, _MOST_SEARCHED = 400, 240
_NONLINEAR_SHARE = 0.3
_COST_OF_A_TERM = 1.25


def find_oscillators(points: Points, chain: Chain, allowed: Collection[str]) -> list[Oscillator]:
    """The closest first. Their chains use only the `allowed` terms."""
    points = points[points.levels != 0]
    if not points.signal.any():
        return []
    few = points.thinned(_MOST_POINTS)
    found = _ranked(list(from_amplitude(few, chain, ())), few)
    if points.has_phase.any():
        phased = points[points.has_phase].thinned(_MOST_POINTS)
        best = _ranked(
            [from_phase(phased, *each) for each in _guesses(phased, chain, allowed)], few
        )
        if best and best[0].terms:
            found += _ranked(list(from_amplitude(few, best[0].chain, best[0].terms)), few)
        found += best
    elif not (found and _is_close(found[0], points)):
        for term in _backgrounds(points, allowed):
            found += from_interference(points.thinned(_MOST_SEARCHED), chain, term, 0)
    return _ranked([each for each in found if set(each.terms) <= set(allowed)], few, each_kind=2)


def damped_otherwise(points: Points, chain: Chain) -> list[Oscillator]:
    """Oscillators on a feedthrough with partly nonlinear damping, which have their own minima."""
    few = points[points.levels != 0].thinned(_MOST_SEARCHED)
    found = from_interference(few, chain, "feedthrough", _NONLINEAR_SHARE)
    return [each for each in found if each.plausible and len(each.terms) == 1]


def _ranked(found: list[Oscillator], points: Points, each_kind: int = 3) -> list[Oscillator]:
    """By loss, with only the best few for each set of terms."""
    ranked: list[Oscillator] = []
    for one in sorted(
        (each for each in found if each.plausible),
        key=lambda each: each.loss(points) * _COST_OF_A_TERM ** len(each.terms),
    ):
        if sum(each.terms == one.terms for each in ranked) < each_kind:
            ranked.append(one)
    return ranked


def _is_close(oscillator: Oscillator, points: Points) -> bool:
    """Whether least squares can be left to find what remains of a background."""
    miss = np.abs(points.difference(oscillator.predict(points)))
    return bool(np.quantile(miss, 0.9) < max(0.02 * points.spread, 2 * points.noise))


def _backgrounds(points: Points, allowed: Collection[str]) -> list[str]:
    terms = ["feedthrough", "offset"] if points.several_levels else ["feedthrough"]
    return [term for term in terms if term in allowed]


def _guesses(
    points: Points, chain: Chain, allowed: Collection[str]
) -> Iterator[tuple[Chain, tuple[str, ...]]]:
    """Chains and their terms: with no background, or with the signal at the ends of the range."""
    kinds: list[tuple[str, ...]] = [(term,) for term in _backgrounds(points, allowed)]
    yield from ((chain, terms) for terms in [(), *kinds[:1]])
    if "feedthrough" in allowed and "feedthrough_slope" in allowed:
        kinds.append(("feedthrough", "feedthrough_slope"))
    guesses = [(chain, terms) for terms in kinds]
    if "delay" in allowed and (delay := _delay(points)):
        guesses += [(replace(chain, delay=delay), (*each, "delay")) for each in [(), *kinds]]
    ends = points[_outer(points, 0.08)]
    for each, terms in guesses:
        shapes = background_shapes(ends, each, terms)
        values = np.linalg.lstsq(shapes, ends.signal)[0]
        yield moved_background(each, terms, values), terms


def _outer(points: Points, share: float) -> Flags:
    low, high = np.quantile(points.omega, [share, 1 - share])
    return np.asarray((points.omega <= low) | (points.omega >= high))


def _delay(points: Points) -> float:
    """From the slope of the phase away from the resonance, if it amounts to much."""
    steps = np.diff(points.frequency)
    rows = _outer(points, 0.2)[1:] & (np.diff(points.sweep) == 0) & (steps != 0)
    turn = np.angle(points.signal[1:] * points.signal[:-1].conj())
    slope = float(np.median(turn[rows] / steps[rows])) if rows.any() else 0.0
    return -slope / (2 * np.pi) if abs(slope) * np.ptp(points.frequency) > 1 else 0.0
