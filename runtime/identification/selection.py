"""Taking up the parts of the chain that the data call for, and dropping the rest."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from ..arrays import Real
from .chain import MEASURES, TERMS
from .layout import HELD
from .optimum import FIRM, Optimum
from .problem import Problem
from .scales import Plan

FALSE_ALARM = 0.005
"""How often a term that is absent is taken up."""
_LIKELY = 0.05
"""The same for an instrument's feedthrough: it is common, and leaving it out biases the rest."""
_SHARED = ("gain", "frequency_scale")
_NEAR_THE_FLOOR = 5.0

Terms = frozenset[str]


def freed(problem: Problem, terms: Iterable[str]) -> Problem:
    """The problem with these terms fitted too: the scales once, and the others for each channel."""
    channels = np.full(len(problem.layout.table), HELD)
    channels[problem.points.sweep] = problem.points.channel
    for term in terms:
        groups = 0 if term in _SHARED else channels
        problem = problem.with_layout(problem.layout.grouped(problem.columns(term), groups))
    return problem


def select_terms(optimum: Optimum, plan: Plan) -> Optimum:
    """Choose among the optional terms on the linearised problem, and confirm by fitting."""
    tried = set[Terms]()
    for _ in range(3 * bool(plan.optional)):
        now = frozenset(filter(optimum.problem.fits, plan.optional))
        tried.add(now)
        judge = _Judge(optimum, plan)
        best = min(_subsets(plan.optional), key=lambda terms: judge.score(judge.loss(terms), terms))
        if best in tried:
            break
        tried.add(best)
        trial = optimum.posed(with_only(optimum, best, plan), FIRM).descended(FIRM, 0.3)
        trial = trial.posed(trial.problem.with_layout(trial.layout)).descended()
        if judge.score(trial.loss, best) >= judge.score(optimum.loss, now):
            break
        optimum = trial
    return optimum


def likelier_sensor(optimum: Optimum, plan: Plan) -> str | None:
    """Velocity or acceleration, if a fit that took the signal for displacement points to one.

    The power of the frequency shows only in a wide sweep, and mostly as a feedthrough.
    """
    problem, judge = optimum.problem, _Judge(optimum, plan)
    view, points, matches = problem.view(optimum.best.theta), problem.points, optimum.best.matches
    change = matches.signal - view.chain.background(points.frequency, points.drive)
    change *= np.log(points.frequency / problem.chain.centre) * points.weight * optimum.best.used
    change = np.where(
        points.has_phase, change, (change * np.exp(-1j * np.angle(matches.signal))).real
    )
    tilt = np.column_stack([change.real, change.imag, 0 * change.real]).ravel()
    scores = [
        min(judge.score(judge.loss(each, order * tilt), each) for each in _subsets(plan.optional))
        + bool(order) * chdtri(1, FALSE_ALARM)
        for order in range(len(MEASURES))
    ]
    return MEASURES[best] if (best := int(np.argmin(scores))) else None


def _subsets(optional: tuple[str, ...]) -> Iterator[Terms]:
    for count in range(len(optional) + 1):
        for terms in map(frozenset, combinations(optional, count)):
            # A floor and a background raise the amplitude alike.
            doubled = "noise_floor" in terms and terms & {"feedthrough", "offset"}
            bare = "feedthrough_slope" in terms and "feedthrough" in set(optional) - terms
            if not (doubled or bare):
                yield terms


def with_only(optimum: Optimum, terms: Terms, plan: Plan) -> Problem:
    """The problem at the optimum, with these optional terms free and the others neutral."""
    problem, layout = optimum.problem, optimum.layout
    dropped = [i for term in plan.optional if term not in terms for i in problem.columns(term)]
    table = layout.table.copy()
    table[:, dropped] = _neutral(problem, plan)[dropped]
    return freed(problem.with_layout(replace(layout, table=table).grouped(dropped, HELD)), terms)


def _neutral(problem: Problem, plan: Plan) -> Real:
    return np.hstack([problem.unknowns.start, plan.chain.vector])


def near_the_floor(optimum: Optimum) -> bool:
    """Whether amplitudes sink to where the noise of two quadratures biases them upwards."""
    points = optimum.problem.points
    lowest = np.abs(optimum.best.matches.signal * points.weight)[optimum.best.used].min()
    rectified = not points.has_phase.any() and points.signal.real.min() >= 0
    return bool(rectified and lowest < _NEAR_THE_FLOOR * optimum.sigma)


class _Judge:
    """An information criterion for sets of terms, with the loss of each by linear algebra."""

    def __init__(self, optimum: Optimum, plan: Plan) -> None:
        problem = optimum.problem.with_layout(optimum.layout)
        absent = [term for term in plan.optional if not problem.fits(term)]
        full = optimum.posed(freed(problem, absent))
        layout, points = full.problem.layout, problem.points[optimum.best.used]
        self._entries = {
            term: np.isin(layout.columns, problem.columns(term)) for term in plan.optional
        }
        self._to_neutral = _neutral(problem, plan)[layout.columns] - full.best.theta
        self._jacobian = full.jacobian
        self._miss = (full.best.matches.miss * full.best.used[:, None]).ravel()
        self._free_floor, self._measured = near_the_floor(optimum), not plan.own_units
        self._slight = points.values * plan.faintest**2
        # Residuals that follow each other are worth fewer independent numbers.
        left = self._residual(frozenset(plan.optional)).reshape(-1, 3)[optimum.best.used]
        correlation = points.correlation(left[:, 0] + 1j * left[:, 1])
        correlation *= correlation > 2 / np.sqrt(points.values)
        self._count = optimum.freedom * (1 - correlation) / (1 + correlation)

    def _residual(self, terms: Terms, added: Real | float = 0.0) -> Real:
        pinned = np.zeros(len(self._to_neutral), dtype=bool)
        for term in self._entries.keys() - terms:
            pinned |= self._entries[term]
        miss = self._miss + added + self._jacobian[:, pinned] @ self._to_neutral[pinned]
        columns = self._jacobian[:, ~pinned]
        columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
        return np.asarray(miss - columns @ np.linalg.lstsq(columns, miss, rcond=1e-9)[0])

    def loss(self, terms: Terms, added: Real | float = 0.0) -> float:
        """The least loss with these optional terms free, and the others neutral."""
        return float(np.sum(self._residual(terms, added) ** 2))

    def score(self, loss: float, terms: Terms) -> float:
        """n·log(loss), plus for each term the χ² that it must gain."""
        prices = {
            term: chdtri(
                self._entries[term].sum() or len(TERMS[term]),
                _LIKELY if term == "feedthrough" and self._measured else FALSE_ALARM,
            )
            for term in terms
        }
        if self._free_floor and "noise_floor" in terms:
            prices["noise_floor"] = -1.0
        return float(self._count * np.log(loss + self._slight) + sum(prices.values()))
