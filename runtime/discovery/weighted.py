"""The automatic stop: a term is kept if it explains more than noise could."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import chdtri

from ..arrays import Real
from ..errors import ConvergenceError
from ..identification.statistics import Estimate, correlation_time
from .balance import Balance
from .library import PLAIN, Candidate, Term, stiffness
from .noise import NEGLIGIBLE, doubted, finest, noise, scaled_misses
from .outcome import Outcome
from .projection import Projection
from .selection import Subsets, regress
from .sensor import ORIGIN, Sensor
from .suggestions import advice, outsiders

FALSE_ALARM = 0.01
"""How often noise alone brings any term of the whole library in."""
_AMPLE = -np.log(0.8)
"""A term that takes a fifth off the sum of squares counts, however the residuals correlate."""
_PASSES = 14
_TIE = 6.0
_LEAST_SLACK = 0.05
"""Of the dynamic stiffness at the peak. What is left keeps the weights finite at a fold."""


class _Search:
    """The candidates, then the sensor's unknowns, as numbered columns with a cost in χ² each."""

    def __init__(self, candidates: Sequence[Candidate], sensor: Sensor) -> None:
        cosine, sine = ((sensor.reference, Term((), 1, each)) for each in (False, True))
        # The time origin stands for the phase of one force.
        self.candidates = [each for each in candidates if each[:2] != sine]
        self.force = next(each for each in candidates if each[:2] == cosine)
        self.springs = [each for each in candidates if each.term == stiffness(each.equation)]
        self.labels: list[Candidate | str] = [*self.candidates, *sensor.shapes]
        always = (*self.springs, self.force, ORIGIN)
        self.held = [index for index, each in enumerate(self.labels) if each in always]
        self.threshold = float(chdtri(1, FALSE_ALARM / len(self.labels)))
        self.oddity = np.array([c.oddity for c in self.candidates] + [2.0] * len(sensor.shapes))
        self.costs = self.threshold + self.oddity

    def rows(self, now: Projection, chosen: Sequence[int] | None = None) -> Real:
        """Of all the columns, or of some in rising order."""
        count = len(self.candidates)
        if chosen is None:
            table = now.rows(self.candidates)
        else:
            terms = [self.candidates[index] for index in chosen if index < count]
            columns = [*range(len(terms)), *(i - count + len(terms) for i in chosen if i >= count)]
            table = now.rows(terms)[..., [*columns, -1]]
        table /= np.maximum(now.distance / _cap(now), 1)[:, None, None]
        if not np.isfinite(table).all():
            raise ConvergenceError("a term overflows on these data. Lower --degree, or rescale.")
        return table.reshape(-1, table.shape[-1])

    def loss(self, count: int, correlation: float) -> Callable[[Real], Real]:
        """χ² from a sum of squares, less a constant, for noise of unknown size."""
        worth = count / min(correlation, max(count * _AMPLE / self.threshold, 1))
        return lambda squares: np.asarray(worth * np.log(squares / count + NEGLIGIBLE))

    def fitted(self, now: Projection, chosen: Sequence[int], values: Real) -> Projection:
        """With these columns: at their values, and then after another regression."""
        for again in (True, False):
            named = list(zip((self.labels[index] for index in chosen), values, strict=True))
            model = {each: value for each, value in named if not isinstance(each, str)}
            chain = {each: value for each, value in named if isinstance(each, str)}
            now = replace(now, model=model, sensor=replace(now.sensor, values=chain)).settled()
            if again and np.isfinite(now.distance).all():
                values = Subsets(self.rows(now, chosen)).values(range(len(chosen)))
        return now

    def improved(
        self, now: Projection, before: list[int], correlation: float, *, plain: bool = False
    ) -> tuple[Projection, list[int]]:
        """The best set that the linear problem proposes from several starts, judged by fitting.

        The proposals need that check: an even term also moves the mean, which is not measured.
        """
        rows = self.rows(now)
        subsets, loss, cap = Subsets(rows), self.loss(len(rows), correlation), _cap(now)
        costs = np.where(plain & (self.oddity > PLAIN), np.inf, self.costs)
        usual = np.flatnonzero(self.oddity[: len(self.candidates)] <= PLAIN).tolist()
        starts = [before, [], usual + [each for each in before if each >= len(self.candidates)]]
        proposals = {tuple(before)} | {
            tuple(sorted(subsets.stepwise(each, self.held, costs, loss)))
            for each in starts
            if len(each) < len(rows) / 2
        }
        trials = {each: self.fitted(now, each, subsets.values(each)) for each in sorted(proposals)}

        def score(chosen: tuple[int, ...]) -> float:
            distance = np.nan_to_num(trials[chosen].distance, nan=1e100)
            squares = np.sum(np.minimum(distance, cap) ** 2)
            return float(loss(squares) + self.costs[list(chosen)].sum())

        best = min(trials, key=score)
        return trials[best], list(best)


def _cap(now: Projection) -> float:
    """The most that one point's error counts for, so that a few in mid-jump do no harm."""
    usual, high = np.quantile(now.distance, [0.5, 0.95])
    return float(max(5 * usual, high, 3))


def select_by_noise(balance: Balance, candidates: Sequence[Candidate], sensor: Sensor) -> Outcome:
    """Select, move the states to the model, measure the noise, and repeat with less slack."""
    data, search = balance.orbits, _Search(candidates, sensor)
    sizes = np.abs(sensor.displacement[:, : len(data.names)])
    model = dict(zip(search.springs, data.omega[sizes.argmax(axis=0)] ** 2, strict=True))
    sigma = np.maximum(data.noise / np.abs(data.sensing), 10 * finest(sensor))
    x, slack = balance.state(sensor.displacement), float(np.ptp(data.omega**2)) / 2
    now = Projection(balance, model, sensor, x, doubted(data, sigma), slack)
    chosen = sorted({*search.held, *map(search.labels.index, sensor.values)})
    # Plain terms come first, to supply the harmonics that were not measured.
    now, chosen = search.improved(now, chosen, 1, plain=True)
    seen = [chosen]
    for _ in range(_PASSES):
        now, chosen = search.improved(now, chosen, 1)
        before, now = now.sigma, replace(now, sigma=noise(now))
        least = _LEAST_SLACK * np.abs(now.model[search.force] * data.drive).max() / sizes.max()
        if now.slack > 1.5 * least:
            now = replace(now, slack=max(now.slack / 5, least)).settled()
        elif chosen in seen and np.abs(np.log(now.sigma / before).mean(axis=0)).max() < 0.1:
            break
        seen.append(chosen)
    # Errors of the model are not independent, and so are worth fewer terms than as many of noise.
    for _ in range(4):
        if (correlation := correlation_time(scaled_misses(now), data.run)) == 1:
            break
        previous, (now, chosen) = chosen, search.improved(now, chosen, correlation)
        if chosen == previous:
            break
    outcome = _outcome(search, now, chosen, correlation_time(scaled_misses(now), data.run))
    return _with_outsiders_tried(outcome, search, now, chosen)


def _with_outsiders_tried(
    outcome: Outcome, search: _Search, now: Projection, chosen: list[int]
) -> Outcome:
    """With a warning if terms outside the library would serve, judged on the linear problem."""
    data, before = now.balance.orbits, [search.labels[index] for index in chosen]
    if not (extra := outsiders(data.names, search.candidates)):
        return outcome
    few = [c for c in search.candidates if c in before or c.oddity <= PLAIN] + extra
    trial = _Search(sorted(few, key=lambda each: each.equation), now.sensor)
    now = replace(now, balance=Balance(data, now.balance.basis.harmonics, few))
    rows, costs = trial.rows(now), search.threshold + trial.oddity
    subsets, loss = Subsets(rows), search.loss(len(rows), outcome.correlation)
    own, added = ([*map(trial.labels.index, each)] for each in (before, extra))

    def score(columns: list[int]) -> float:
        return float(loss(np.array(subsets.squares(columns))) + costs[columns].sum())

    plain = [index for index in own if trial.oddity[index] <= PLAIN]
    starts = own + added, plain + added
    best = min((subsets.stepwise(each, trial.held, costs, loss) for each in starts), key=score)
    if not (helpful := [c for c, index in zip(extra, added, strict=True) if index in best]):
        return outcome
    gain = score(own) - score(best)
    if gain > _TIE:
        return replace(outcome, objections=(advice(data.names, helpful, better=True),))
    if gain > -_TIE:
        return replace(outcome, warnings=(advice(data.names, helpful, better=False),))
    return outcome


def _outcome(search: _Search, now: Projection, chosen: list[int], correlation: float) -> Outcome:
    candidates, rows, data = search.candidates, search.rows(now), now.balance.orbits
    subsets, loss = Subsets(rows), search.loss(len(rows), correlation)
    names = [each if isinstance(each, str) else each.name for each in search.labels]
    regression = regress(rows, chosen, [names[index] for index in chosen])
    kept = [index for index in chosen if index < len(candidates)]
    others = [index for index in range(len(candidates)) if index not in kept]
    steps = [
        *subsets.forward(kept, chosen[len(kept) :]),
        *islice(subsets.forward(others, chosen), 1),
    ]
    swapped = loss(subsets.neighbours(chosen)) - loss(np.array(subsets.squares(chosen)))
    return Outcome(
        {candidates[i]: _widened(regression.estimates[names[i]], correlation) for i in kept},
        [(candidates[i], float(np.sqrt(left / subsets.squares([])))) for i, left in steps],
        {
            candidates[index]: [candidates[j] for j in others if swapped[place, j] < _TIE]
            for place, index in enumerate(kept)
            if index not in search.held
        },
        [],
        now.sensor,
        now.balance.basis,
        now.x,
        np.sqrt(np.mean((now.sigma * np.abs(data.sensing))[~data.jumping] ** 2, axis=0)),
        regression.condition,
        correlation=correlation,
        score=float(2 * len(rows) * np.log(noise(now)).mean() + search.costs[chosen].sum()),
    )


def _widened(estimate: Estimate, correlation: float) -> Estimate:
    if estimate.stderr is None or estimate.interval is None:
        return estimate
    value, factor = estimate.value, correlation**0.5
    half = (estimate.interval[1] - value) * factor
    return Estimate(value, estimate.stderr * factor, (value - half, value + half))
