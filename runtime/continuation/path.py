"""A traced curve: interpolating it, filling it in and finding special points on it."""

from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Flags, Indices, Real
from . import zeros
from .newton import Problem, correct, fast_form, lengths
from .rules import BISECTIONS, PATIENCE, SAME_POINT

_NEIGHBOUR = 1e-4
_BATCH = 1_000_000  # Entries of Jacobians in memory at once.
_BLANK = np.array([""], dtype=object)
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
        return cls(problem, y, tangent, scale, _BLANK.repeat(len(y)))

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: slice | Indices | Flags) -> "Path":
        y, tangent, scale = self.y[index], self.tangent[index], self.scale[index]
        return Path(self.problem, y, tangent, scale, self.label[index], self.stops)

    def __add__(self, other: "Path") -> "Path":
        return _joined([self, other])

    @property
    def is_closed(self) -> bool:
        """Whether the path is a loop, whose last point repeats its first."""
        return len(self) > 2 and bool((self.y[0] == self.y[-1]).all())

    def labelled(self, labels: Container[str]) -> list[int]:
        """The indices of the points with any of these labels."""
        return [i for i in self.label.nonzero()[0].tolist() if self.label[i] in labels]

    def with_neighbour(self, index: int) -> "Path":
        """A point, and the nearest along the path whose Jacobian is clearly different."""
        distance = np.linalg.norm((self.y - self.y[index]) / self.scale[index], axis=1)
        steps = np.abs(np.arange(len(self)) - index) + len(self) * (distance < _NEIGHBOUR)
        return self[np.array([index, np.where(distance > 0, steps, np.inf).argmin()])]

    def reversed(self) -> "Path":
        """The same curve from its other end."""
        return replace(self[::-1], tangent=-self.tangent[::-1])

    @cached_property
    def regular(self) -> Flags:
        """Which segments have no singular end."""
        ordinary = self.label != SINGULAR
        return np.asarray(ordinary[:-1] & ordinary[1:])

    @cached_property
    def _segments(self) -> Real:
        """(7, segments, unknowns): a Hermite cubic in u, the chord, the larger and lesser scale."""
        scale, chord = np.maximum(self.scale[:-1], self.scale[1:]), self.y[1:] - self.y[:-1]
        ends = np.array([self.tangent[:-1], self.tangent[1:]])
        first, last = ends * (lengths(chord / scale) / lengths(ends / scale))[:, :, None]
        cubic = [self.y[:-1], first, 3 * chord - 2 * first - last, first + last - 2 * chord]
        return np.array([*cubic, chord, scale, np.minimum(self.scale[:-1], self.scale[1:])])

    def interpolated(self, segment: int, u: float) -> "Path":
        """A point of the Hermite cubic itself, for where Newton's method is singular."""
        a, b, c, d, _, scale, _ = self._segments[:, [segment]]
        slope = b + u * (2 * c + 3 * u * d)
        y = a + u * (b + u * (c + u * d))
        return Path.through(self.problem, y, slope / lengths(slope / scale), scale)

    def refined(self, segment: Indices, at: Real, held: bool = False) -> tuple["Path", Flags]:
        """A point of the curve in each of these segments, and which of them could be found.

        `at` is a fraction of the segment or, if `held`, the value of the last unknown.
        """
        fast = fast_form(self.problem)
        compiled = fast and fast.fused.between(fast.constants, self._stack, segment, at, held)
        found, good = compiled or self._between(segment, at, held)
        points = Path.through(self.problem, *found)
        return points if good.all() else points[good], good

    @cached_property
    def _stack(self) -> Real:
        return np.array([self.y, self.tangent, self.scale])

    def _between(self, segment: Indices, at: Real, held: bool) -> tuple[Real, Flags]:
        if len(at) > (most := max(1, _BATCH // self.y.shape[1] ** 2)):
            cuts = [slice(first, first + most) for first in range(0, len(at), most)]
            stacks, flags = zip(
                *(self._between(segment[i], at[i], held) for i in cuts), strict=True
            )
            return np.concatenate(stacks, axis=1), np.concatenate(flags)
        a, b, c, d, chord, scale, floor = parts = self._segments.take(segment, axis=1)
        u = (_reaching(parts[:5, :, -1], at) if held else at)[:, None]
        guess = a + u * (b + u * (c + u * d))
        if held:
            guess[:, -1] = at
        found = correct(self.problem, guess, None if held else chord, floor, PATIENCE)
        with np.errstate(all="ignore"):
            along = np.vecdot(found.tangent, chord / found.scale**2)
            # Beside a singular point, Newton's method can land on quite another part of the curve.
            near = lengths((found.y - guess) / scale) <= lengths(chord / scale) / 2 + SAME_POINT
        found.tangent[along < 0] *= -1
        return np.array(found[:3]), found.converged & near & np.isfinite(along)

    def merged(self, points: "Path", positions: Real) -> "Path":
        """The path with these points at their positions."""
        order = np.concatenate([np.arange(len(self)), positions]).argsort(kind="stable")
        return (self + points)[order]

    def insert(self, positions: Real) -> "Path":
        """The path with more points."""
        if not len(positions):
            return self
        segment = np.minimum(positions.astype(np.intp), len(self) - 2)
        points, good = self.refined(segment, positions - segment)
        return self.merged(points, positions[good])

    def crossings(self, values: Real) -> tuple["Path", Indices, Indices]:
        """Where the last unknown takes the values: the points, their value's index and segment."""
        start, end = self.y[:-1, -1], self.y[1:, -1]
        order = values.argsort()
        first = values[order].searchsorted(np.minimum(start, end), side="left")
        beyond = values[order].searchsorted(np.maximum(start, end), side="right")
        segment, rank = _ranks(beyond - first)
        which = order[first[segment] + rank]
        # A value on a point belongs to one of the two segments that meet there.
        once = (values[which] != start[segment]) | (segment == 0)
        segment, which = segment[once], which[once]
        points, good = self.refined(segment, values[which], held=True)
        return points, which[good], segment[good]

    def contains(self, y: Real) -> Flags:
        """Which of these solutions (points, unknowns) lie on the path."""
        ends = np.abs(y[:, None] - self.y[[0, -1]]) / self.scale[[0, -1]]
        found = np.asarray((ends.max(axis=2) < SAME_POINT).any(axis=1))
        if found.all():
            return found
        points, which, _ = self.crossings(y[:, -1])
        found[which[(np.abs(points.y - y[which]) / points.scale).max(axis=1) < SAME_POINT]] = True
        return found

    def filled(self, count: int) -> "Path":
        """At least `count` points, dense where a linear plot or a logarithmic one needs them."""
        if not (len(self) < count and self.regular.any()):
            return self
        chords = self.y[1:] - self.y[:-1]
        linear = lengths(chords / self.scale.max(axis=0))
        relative = lengths(chords / self.scale[1:])
        linear, relative = linear * self.regular, relative * self.regular
        share = 0.75 * linear / linear.sum() + 0.25 * relative / relative.sum()
        pieces = np.ceil(share * count).astype(np.intp)
        segment, rank = _ranks(np.maximum(pieces - 1, 0))
        return self.insert(segment + (rank + 1) / pieces[segment])

    def marked(self, test: Callable[["Path"], Real], label: str, noise: float = 0.0) -> "Path":
        """The path with a labelled point at each zero of `test` that rises above its noise."""
        return zeros.marked(self, lambda points: test(points)[:, None], [label], [noise])


def turning(path: Path) -> Real:
    """The test for a fold: the slope of the last unknown along the curve."""
    return path.tangent[:, -1] / path.scale[:, -1]


def _joined(paths: list[Path]) -> Path:
    """Paths of one problem, one after another."""
    fields = zip(*((each.y, each.tangent, each.scale, each.label) for each in paths), strict=True)
    y, tangent, scale, label = map(np.concatenate, fields)
    stops = tuple(dict.fromkeys(stop for each in paths for stop in each.stops))
    return Path(paths[0].problem, y, tangent, scale, label, stops)


def _reaching(segments: Real, values: Real) -> Real:
    """Where cubics take values, from rows of their four coefficients and of their chords."""
    cubics = np.array([segments[0] - values, *segments[1:4]]) * np.sign(segments[4])
    # Python's own floats are faster for a few.
    u = [_rise(*each) for each in cubics.T.tolist()] if len(values) < 20 else _rise(*cubics)
    return np.array(u)


def _rise(a: Any, b: Any, c: Any, d: Any) -> Any:
    """Where in (0, 1) cubics rise through zero, by bisection."""
    u, step = 0.5, 0.25
    for _ in range(BISECTIONS):
        u, step = u + step - 2 * step * (a + u * (b + u * (c + u * d)) > 0), step / 2
    return u


def _ranks(counts: Indices) -> tuple[Indices, Indices]:
    """For items counted group by group: the group of each, and its rank in the group."""
    group = np.arange(len(counts)).repeat(counts)
    return group, np.arange(len(group)) - (counts.cumsum() - counts)[group]
