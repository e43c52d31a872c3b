"""The automatic stop: a term is kept if it explains more than noise could."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import chdtri

from ..arrays import Real
from ..errors import ConvergenceError
from ..identification.statistics import Estimate, correlation_time
from .balance import Balance
from .library import Candidate, Term, stiffness
from .outcome import Outcome
from .projection import Projection
from .selection import Subsets, regress
from .sensor import ORIGIN, Sensor

FALSE_ALARM = 0.01
"""How often noise alone brings any term of the whole library in."""
_AMPLE = -np.log(0.8)
"""A term that takes a fifth off the sum of squares counts, however the residuals correlate."""
_PASSES = 16
_TIE = 4.0
_FINEST = 1e-4
"""The least noise that is believed, relative to a channel's peak, so that exact data stop too."""


def select_by_noise(balance: Balance, candidates: Sequence[Candidate], sensor: Sensor) -> Outcome:
    """Select, move the states to the model, measure the noise, and repeat with less slack."""
    data = balance.orbits
    sizes = np.abs(sensor.displacement)
    natural = data.omega[sizes[:, : len(data.names)].argmax(axis=0)]
    model = {
        each: float(natural[each.equation] ** 2)
        for each in candidates
        if each.term == stiffness(each.equation)
    }
    force = next(c for c in candidates if (c.equation, c.term) == (sensor.reference, Term((), 1)))
    candidates = [c for c in candidates if c[:2] != (sensor.reference, Term((), 1, sine=True))]
    labels: list[Candidate | str] = [*candidates, *sensor.shapes]
    held = [index for index, each in enumerate(labels) if each in (*model, force, ORIGIN)]
    threshold = float(chdtri(1, FALSE_ALARM / len(labels)))
    costs = threshold + np.array([c.oddity for c in candidates] + [2.0] * len(sensor.shapes))
    usual = [i for i, each in enumerate(candidates) if each.oddity < 4]
    chosen = [labels.index(name) for name in sensor.values]

    sigma = np.maximum(data.noise / np.abs(data.sensing), 10 * _finest(sensor))
    x, slack = balance.state(sensor.displacement), float(np.ptp(data.omega**2)) / 2
    now, correlation, history = Projection(balance, model, sensor, x, sigma, slack), 1.0, []
    for number in range(_PASSES):
        table = now.rows(candidates)
        if number:
            # A point in mid-jump counts as no more than five times the usual error.
            table /= np.maximum(now.distance / max(5 * np.median(now.distance), 3), 1)[
                :, None, None
            ]
        rows = table.reshape(-1, table.shape[-1])
        if not np.isfinite(rows).all():
            raise ConvergenceError("a term overflows on these data. Lower --degree, or rescale.")
        count = len(rows)
        worth = count / min(correlation, max(count * _AMPLE / threshold, 1))

        def loss(squares: Real, count: int = count, worth: float = worth) -> Real:
            return np.asarray(worth * np.log(squares / count + 0.02))

        subsets, before = Subsets(rows), chosen
        starts = [chosen, [], [*usual, *(each for each in chosen if each >= len(candidates))]]
        starts = [each for each in starts if len(each) + len(held) < count / 2] or [[]]
        chosen = sorted(min(subsets.stepwise(each, held, costs, loss) for each in starts)[1])
        values = dict(zip((labels[i] for i in chosen), subsets.values(chosen), strict=True))
        model = {each: value for each, value in values.items() if not isinstance(each, str)}
        chain = {each: value for each, value in values.items() if isinstance(each, str)}
        least = 0.05 * np.abs(model[force] * data.drive).max() / sizes[:, 0 : len(data.names)].max()
        tight, noise = now.slack < 1.5 * least, now.sigma
        now = replace(now, model=model, sensor=replace(now.sensor, values=chain))
        now = replace(now, slack=max(now.slack / 4, least)).settled()
        now = replace(now, sigma=_noise(now))
        correlation = correlation_time(_clipped(now), data.run)
        history.append(chosen)
        steady = chosen == before or history.count(chosen) > 3
        if tight and steady and np.abs(np.log(now.sigma / noise).mean(axis=0)).max() < 0.1:
            break

    names = [each if isinstance(each, str) else each.name for each in labels]
    regression = regress(rows, chosen, [names[index] for index in chosen])
    kept = [index for index in chosen if index < len(candidates)]
    others = [index for index in range(len(candidates)) if index not in kept]
    given = chosen[len(kept) :]
    steps = [*subsets.forward(kept, given), *islice(subsets.forward(others, chosen), 1)]
    swapped = loss(subsets.neighbours(chosen)) - loss(np.array(subsets.squares(chosen)))
    return Outcome(
        {candidates[i]: _widened(regression.estimates[names[i]], correlation) for i in kept},
        [(candidates[i], float(np.sqrt(left / subsets.squares([])))) for i, left in steps],
        {
            candidates[index]: [candidates[j] for j in others if swapped[place, j] < _TIE]
            for place, index in enumerate(kept)
            if index not in held
        },
        [],
        now.sensor,
        now.x,
        np.sqrt(np.mean((now.sigma * np.abs(data.sensing)) ** 2, axis=0)),
        regression.condition,
        correlation=correlation,
        score=float(2 * count * np.log(now.sigma).mean() + costs[chosen].sum()),
    )


def _finest(sensor: Sensor) -> Real:
    """(points, channels). A silent harmonic is known no better than the loudest one above 1."""
    data, peaks = sensor.orbits, np.abs(sensor.displacement).max(axis=0)
    least = max(peaks[data.harmonic > 1].max(initial=0), _FINEST * peaks.max())
    sensing = np.abs(data.sensing)
    return np.asarray(_FINEST * np.maximum(peaks, least) * sensing.mean(axis=0) / sensing)


def _noise(now: Projection) -> Real:
    """Each channel's σ: a constant, and a part that follows the signal if there clearly is one."""
    sensing, share = np.abs(now.balance.orbits.sensing), now.share + 1e-12
    power = (np.abs(now.balance.phasors(now.x)) * sensing) ** 2
    ratios = np.append(0, 10.0 ** np.arange(0, 3.1, 0.5))[:, None, None]
    shapes = 1 + ratios * power / (power.max(axis=0) + 1e-300)
    squares = (np.abs(now.miss) * sensing) ** 2 / shapes
    squares = np.minimum(squares, 8 * np.quantile(squares, 0.9, axis=1, keepdims=True))
    levels = squares.sum(axis=1) / share.sum(axis=0) + 1e-300
    deviance = np.sum(share * np.log(levels[:, None] * shapes), axis=1) + 12 * (ratios[:, 0] > 0)
    best, channels = deviance.argmin(axis=0), np.arange(share.shape[1])
    sigma = np.sqrt(levels[best, channels] * shapes[best, :, channels].T) / sensing
    return np.asarray(np.maximum(sigma, _finest(now.sensor)))


def _clipped(now: Projection) -> np.ndarray:
    """The first channel's misses, with those under the finest noise counted as none."""
    miss = now.miss[:, 0] / now.sigma[:, 0]
    if not now.balance.orbits.locked:
        miss = (miss * np.exp(-1j * np.angle(now.sensor.displacement[:, 0]))).real
    return miss / np.maximum(np.abs(miss) / 4, 1) * (np.mean(np.abs(miss) ** 2) > 0.02)


def _widened(estimate: Estimate, correlation: float) -> Estimate:
    if estimate.stderr is None or estimate.interval is None:
        return estimate
    value, factor = estimate.value, correlation**0.5
    half = (estimate.interval[1] - value) * factor
    return Estimate(value, estimate.stderr * factor, (value - half, value + half))
