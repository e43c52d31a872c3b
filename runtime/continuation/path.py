"""A traced curve: interpolating it, filling it in and finding special points on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Indices, Real
from .newton import Problem, correct

_SAME_POINT = 1e-5
_NEIGHBOUR = 1e-4
SINGULAR = "singular"
"""The label of a point where two branches cross. No other test can be trusted next to it."""


@dataclass(frozen=True)
class Path:
    """Points in order along a curve. Position i + u is the fraction u from point i to the next.

    Attributes:
        tangent: of unit length after division by `scale`.
        label: the kind of each special point, and "" for the others.
        stops: where and why the curve ends short of its bounds, if it does.
    """

    problem: Problem
    y: Real
    tangent: Real
    scale: Real
    label: np.ndarray
    stops: tuple[tuple[float, str], ...] = ()

    @classmethod
    def through(cls, problem: Problem, y: Real, tangent: Real, scale: Real) -> "Path":
        """Ordinary points."""
        return cls(problem, y, tangent, scale, np.full(len(y), "", dtype=object))

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: slice | Indices | Flags) -> "Path":
        fields = (self.y, self.tangent, self.scale, self.label)
        y, tangent, scale, label = (each[index] for each in fields)
        return Path(self.problem, y, tangent, scale, label, self.stops)

    def __add__(self, other: "Path") -> "Path":
        return Path(
            self.problem,
            np.concatenate([self.y, other.y]),
            np.concatenate([self.tangent, other.tangent]),
            np.concatenate([self.scale, other.scale]),
            np.concatenate([self.label, other.label]),
            tuple(dict.fromkeys(self.stops + other.stops)),
        )

    @property
    def is_closed(self) -> bool:
        """Whether the path is a loop, whose last point repeats its first."""
        return len(self) > 2 and bool((self.y[0] == self.y[-1]).all())

    def with_neighbour(self, index: int) -> "Path":
        """A point, and the nearest along the path whose Jacobian is clearly different."""
        distance = np.linalg.norm((self.y - self.y[index]) / self.scale[index], axis=1)
        steps = np.abs(np.arange(len(self)) - index) + len(self) * (distance < _NEIGHBOUR)
        return self[np.array([index, np.where(distance > 0, steps, np.inf).argmin()])]

    def reversed(self) -> "Path":
        """The same curve from its other end."""
        return replace(self[::-1], tangent=-self.tangent[::-1])

    def _cubics(self, segment: Indices) -> tuple[Real, Real]:
        """Hermite coefficients (4, segments, unknowns) in u, and the scale of each segment."""
        scale = np.maximum(self.scale[segment], self.scale[segment + 1])
        chord = self.y[segment + 1] - self.y[segment]
        ends = np.array([self.tangent[segment], self.tangent[segment + 1]])
        length = np.linalg.norm(chord / scale, axis=1) / np.linalg.norm(ends / scale, axis=2)
        first, last = ends * length[:, :, None]
        powers = [self.y[segment], first, 3 * chord - 2 * first - last, first + last - 2 * chord]
        return np.array(powers), scale

    def interpolated(self, segment: int, u: float) -> "Path":
        """A point of the Hermite cubic itself, for where Newton's method is singular."""
        cubics, scale = self._cubics(np.array([segment]))
        slope = cubics[1] + u * (2 * cubics[2] + 3 * u * cubics[3])
        tangent = slope / np.linalg.norm(slope / scale)
        return Path.through(self.problem, _polynomial(cubics, np.array(u)), tangent, scale)

    def _refine(self, segment: Indices, u: Real, held: Real | None = None) -> tuple["Path", Flags]:
        cubics, scale = self._cubics(segment)
        guess = _polynomial(cubics, u[:, None])
        chord = self.y[segment + 1] - self.y[segment]
        floor = np.minimum(self.scale[segment], self.scale[segment + 1])
        if held is not None:
            guess[:, -1] = held
        found = correct(self.problem, guess, chord if held is None else None, floor, iterations=20)
        along = np.sum(found.tangent * chord / found.scale**2, axis=1, keepdims=True)
        tangent = np.where(along < 0, -found.tangent, found.tangent)
        # Beside a singular point, Newton's method can land on quite another part of the curve.
        strayed = np.linalg.norm((found.y - guess) / scale, axis=1)
        near = strayed <= np.linalg.norm(chord / scale, axis=1) / 2 + _SAME_POINT
        good = found.converged & near & np.isfinite(tangent).all(axis=1)
        return Path.through(self.problem, found.y, tangent, found.scale)[good], good

    def at(self, positions: Real) -> tuple["Path", Real]:
        """Points of the curve, and the positions of those that could be found."""
        segment = np.minimum(positions.astype(np.intp), len(self) - 2)
        points, good = self._refine(segment, positions - segment)
        return points, positions[good]

    def insert(self, positions: Real, label: str = "") -> "Path":
        """The path with more points."""
        if not len(positions):
            return self
        points, positions = self.at(positions)
        points.label[:] = label
        order = np.argsort(np.concatenate([np.arange(len(self)), positions]), kind="stable")
        return (self + points)[order]

    def crossings(self, values: Real) -> tuple["Path", Indices, Indices]:
        """Where the last unknown takes the values: the points, their value's index and segment."""
        start, end = self.y[:-1, -1], self.y[1:, -1]
        order = np.argsort(values)
        first = np.searchsorted(values[order], np.minimum(start, end), side="left")
        beyond = np.searchsorted(values[order], np.maximum(start, end), side="right")
        segment, rank = _ranks(beyond - first)
        which = order[first[segment] + rank]
        # A value on a point belongs to one of the two segments that meet there.
        once = (values[which] != start[segment]) | (segment == 0)
        segment, which = segment[once], which[once]
        cubics = self._cubics(segment)[0][:, :, -1]
        rising, u = np.sign(end - start)[segment], np.full(len(segment), 0.5)
        for halving in range(2, 36):
            u += np.sign(values[which] - _polynomial(cubics, u)) * rising * 0.5**halving
        points, good = self._refine(segment, u, values[which])
        return points, which[good], segment[good]

    def contains(self, y: Real) -> Flags:
        """Which of these solutions (points, unknowns) lie on the path."""
        ends = np.abs(y[:, None] - self.y[[0, -1]]) / self.scale[[0, -1]]
        found = np.asarray((ends.max(axis=2) < _SAME_POINT).any(axis=1))
        points, which, _ = self.crossings(y[:, -1])
        found[which[(np.abs(points.y - y[which]) / points.scale).max(axis=1) < _SAME_POINT]] = True
        return found

    def filled(self, count: int) -> "Path":
        """At least `count` points, dense where a linear plot or a logarithmic one needs them."""
        if not (len(self) < count and self._regular().any()):
            return self
        chords = np.diff(self.y, axis=0)
        linear = np.linalg.norm(chords / self.scale.max(axis=0), axis=1)
        relative = np.linalg.norm(chords / self.scale[1:], axis=1)
        linear, relative = linear * self._regular(), relative * self._regular()
        share = 0.75 * linear / linear.sum() + 0.25 * relative / relative.sum()
        pieces = np.ceil(share * count).astype(np.intp)
        segment, rank = _ranks(np.maximum(pieces - 1, 0))
        return self.insert(segment + (rank + 1) / pieces[segment])

    def marked(self, test: Callable[["Path"], Real], label: str, noise: float = 0.0) -> "Path":
        """The path with a labelled point at each zero of `test` that rises above its noise."""
        path = self.insert(self._dips(test, noise))
        values = test(path)
        loud = np.maximum(np.abs(values[:-1]), np.abs(values[1:])) > noise
        brackets = np.flatnonzero(((values[:-1] > 0) != (values[1:] > 0)) & loud & path._regular())
        return path.insert(
            np.array([path._zero(test, i, values) for i in brackets.tolist()]), label
        )

    def _regular(self) -> Flags:
        """Which segments have no singular end."""
        return np.asarray((self.label[:-1] != SINGULAR) & (self.label[1:] != SINGULAR))

    def _value(self, test: Callable[["Path"], Real], position: float) -> float:
        points, _ = self.at(np.array([position]))
        # Newton's method fails only at a singular point, and that is the point being sought.
        return float(test(points)[0]) if len(points) else 0.0

    def _zero(self, test: Callable[["Path"], Real], segment: int, values: Real) -> float:
        from scipy.optimize import brentq

        ends = {0.0: values[segment], 1.0: values[segment + 1]}
        u = brentq(
            lambda u: ends[u] if u in ends else self._value(test, segment + u), 0, 1, xtol=1e-9
        )
        return float(segment + np.clip(u, 1e-9, 1 - 1e-9))

    def _dips(self, test: Callable[["Path"], Real], noise: float) -> Real:
        """Positions where `test` crosses zero and returns between two points, as near a cusp."""
        from scipy.optimize import minimize_scalar

        values = test(self)
        sign = np.sign(values[1:-1])
        before, here, after = values[:-2] * sign, values[1:-1] * sign, values[2:] * sign
        dips = (here <= np.minimum(before, after)) & (2 * here + noise < np.maximum(before, after))
        positions = []
        for i in np.flatnonzero(dips & self._regular()[:-1] & self._regular()[1:]):
            lowest = minimize_scalar(
                lambda u, i=i: sign[i] * self._value(test, i + u),
                bounds=(0, 2),
                options={"xatol": 1e-7},
            )
            if lowest.fun < -noise:
                positions.append(i + lowest.x)
        return np.array(positions)


def turning(path: Path) -> Real:
    """The test for a fold: the slope of the last unknown along the curve."""
    return path.tangent[:, -1] / path.scale[:, -1]


def _polynomial(coefficients: Real, u: Real) -> Real:
    a, b, c, d = coefficients
    return np.asarray(a + u * (b + u * (c + u * d)))


def _ranks(counts: Indices) -> tuple[Indices, Indices]:
    """For items counted group by group: the group of each, and its rank in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
