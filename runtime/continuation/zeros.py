"""Where tests that are evaluated along a path change sign. All are located at once."""

from collections.abc import Callable, Generator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Flags, Real

if TYPE_CHECKING:
    from .path import Path

Tests = Callable[["Path"], Real]
"""The values (points, tests) on a path."""
_PRECISION = 1e-9  # Of a segment.
_GRID = np.linspace(0, 1, 9)


def marked(path: "Path", tests: Tests, labels: Sequence[str], noise: Sequence[float]) -> "Path":
    """The path with a labelled point at each zero of a test that rises above its noise."""
    values, quiet = tests(path), np.array(noise)
    if len(hidden := _dips(path, tests, values, quiet)):
        path = path.insert(hidden)
        values = tests(path)
    positive, loud = values > 0, np.abs(values) > quiet
    crossed = (positive[:-1] != positive[1:]) & (loud[:-1] | loud[1:]) & path.regular[:, None]
    # A test is NaN where it cannot be told.
    segment, test = np.nonzero(crossed & ~np.isnan(values[:-1] + values[1:]))
    if not len(segment):
        return path
    ends = zip(values[segment, test].tolist(), values[segment + 1, test].tolist(), strict=True)
    searches = [_search(*each) for each in ends]
    u = np.array([next(each) for each in searches])
    active, parts, positions = np.arange(len(u)), [], []
    while len(active):
        points, good = path.refined(segment[active], u[active])
        # Newton's method fails only at a singular point, and that is the point being sought.
        active = active[good]
        if not len(active):
            break
        found, going = tests(points)[np.arange(len(active)), test[active]].tolist(), []
        for i, value in zip(active.tolist(), found, strict=True):
            try:
                u[i] = searches[i].send(0.0 if np.isnan(value) else value)
                going.append(True)
            except StopIteration:
                going.append(False)
        if not all(going):
            ended = ~np.array(going)
            parts.append(points[ended])
            parts[-1].label[:] = [labels[i] for i in test[active[ended]]]
            positions.append((segment + u)[active[ended]])
            active = active[~ended]
    return path.merged(sum(parts[1:], parts[0]), np.concatenate(positions)) if parts else path


def zero(function: Callable[[float], float], first: float, last: float) -> float:
    """A zero in (0, 1) of a function with these values, of opposite signs, at the ends."""
    search = _search(first, last)
    u = next(search)
    while True:
        try:
            u = search.send(function(u))
        except StopIteration:
            return u


def _search(first: float, last: float) -> Generator[float, float, None]:
    """Yield places and receive their values, until the last place is a zero.

    Inverse interpolation, with bisection whenever the steps fail to halve, as in Brent's method.
    SciPy's cannot share an evaluation among brackets, and is slow to import.
    """
    low, high, u, steps = 0.0, 1.0, first / (first - last), [2.0, 2.0]
    seen = sorted([(0.0, first), (1.0, last)], key=lambda each: -abs(each[1]))
    while True:
        u = min(max(u, _PRECISION), 1 - _PRECISION) if u == u else 0.5
        value = yield u
        low, high = (u, high) if (value > 0) == (first > 0) else (low, u)
        if value == 0 or high - low < 2 * _PRECISION:
            return
        converging = abs(value) < 0.01 * min(abs(each) for _, each in seen)
        seen = [*(each for each in seen[-3:] if each[1] != value), (u, value)]
        step = _inverse(seen) - u
        if abs(step) < _PRECISION:
            if converging:
                return
            step = _PRECISION if u == low else -_PRECISION
        if not (low < u + step < high and abs(step) < steps[-2] / 2):
            step = (low + high) / 2 - u
        steps.append(abs(step))
        u += step


def _inverse(points: list[tuple[float, float]]) -> float:
    """u at f = 0 on the polynomial u(f) through points (u, f), by Neville's scheme."""
    u, f = map(list, zip(*points, strict=True))
    for order in range(1, len(u)):
        for i in range(len(u) - order):
            u[i] += (u[i + 1] - u[i]) * f[i] / (f[i] - f[i + order])
    return float(u[0])


def _dips(path: "Path", tests: Tests, values: Real, noise: Real) -> Real:
    """Positions where a test crosses zero and returns between two points, as near a cusp."""
    sign = np.sign(values[1:-1])
    dips = _may_cross(values[:-2] * sign, values[1:-1] * sign, values[2:] * sign, noise)
    first, test = np.nonzero(dips & (path.regular[:-1] & path.regular[1:])[:, None])
    if not len(first):
        return np.zeros(0)
    sign, low, width, positions = sign[first, test], first.astype(float), 2.0, []
    while len(low) and width > 1e-7:
        grid = low[:, None] + width * _GRID
        segment = np.minimum(grid.astype(np.intp), len(path) - 2).ravel()
        points, good = path.refined(segment, grid.ravel() - segment)
        found, each = np.zeros(grid.size), np.arange(len(low))
        if len(points):
            found[good] = tests(points)[np.arange(len(points)), test.repeat(len(_GRID))[good]]
        found = found.reshape(grid.shape) * sign[:, None]
        best = found[:, 1:-1].argmin(axis=1) + 1
        before, here, after = (found[each, best + offset] for offset in (-1, 0, 1))
        crossed = here < -noise[test]
        positions.append(grid[each, best][crossed])
        going = ~crossed & (2 * here + noise[test] < np.maximum(before, after))
        low, sign, test = grid[each, best - 1][going], sign[going], test[going]
        width *= 2 * _GRID[1]
    return np.array(sorted(set(np.concatenate(positions).tolist())))


def _may_cross(before: Real, here: Real, after: Real, noise: Real) -> Flags:
    """Whether a convex function with these evenly spaced values has a minimum that can be < 0."""
    return (here <= np.minimum(before, after)) & (2 * here + noise < np.maximum(before, after))
