"""Records cut into segments, each integrated from a node of its own: the shooting problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Indices, Real
from .banded import Banded, triangle
from .stepping import Dynamics, Grid

_RIDGE = 1e-7
"""Keeps a node that no sample sees where it is."""
_PIN = 1e8


@dataclass(frozen=True, eq=False)
class Track:
    """One unbroken motion.

    Attributes:
        data, weights: (samples, outputs). A weight of 0 leaves a sample out, and weighted data
            are of order 1.
        states: a first guess at each sample.
        values: the p of the dynamics.
        entries: for each varied p, its place in θ; or −1 to hold it at its value.
        length: the samples in a segment.
        rate: the fastest motion, in radians in a unit of time.
        pinned: whether the first state is known, rather than guessed.
        share: how much of the samples' spectrum the noise fills; less than 1 within a band.
    """

    time: Real
    data: Real
    weights: Real
    states: Real
    inputs: Callable[[Real], Real]
    values: Real
    entries: Indices
    length: int
    rate: float
    pinned: bool = False
    share: float = 1.0

    @property
    def starts(self) -> Indices:
        """The samples at which segments start."""
        return np.arange(0, len(self.time), self.length)

    def at(self, theta: Real) -> Real:
        """p for this θ."""
        values, free = self.values.copy(), np.flatnonzero(self.entries >= 0)
        values[free] = theta[self.entries[free]]
        return values


@dataclass(frozen=True, eq=False)
class Point:
    """θ and the nodes, with what `Grid.run` gives for each track.

    Attributes:
        miss, gaps: the sums of squares of the weighted residuals, and of the scaled gaps.
    """

    theta: Real
    nodes: Real
    outputs: list[Real]
    ends: list[Real]
    miss: float
    gaps: float

    def cost(self, stiffness: float) -> float:
        """What is minimised while the gaps have this weight."""
        total = self.miss + stiffness**2 * self.gaps
        return total if np.isfinite(total) else np.inf


class Segments:
    """The residuals of all tracks, and the gaps between their segments in units of `scale`.

    `fineness` divides the steps.
    """

    def __init__(
        self, dynamics: Dynamics, tracks: Sequence[Track], scale: Real, fineness: float = 1.0
    ) -> None:
        self.dynamics, self.tracks, self.scale, self.fineness = dynamics, tracks, scale, fineness
        self._grids = [
            Grid(dynamics, t.time, t.inputs, t.starts, t.rate * fineness) for t in tracks
        ]
        self._edges = np.cumsum([len(each.starts) for each in tracks])[:-1]
        self.count = sum(int(np.count_nonzero(each.weights)) for each in tracks)

    @property
    def guess(self) -> Real:
        """The nodes that the data suggest."""
        return np.vstack([each.states[each.starts] for each in self.tracks])

    def split(self, nodes: Real) -> list[Real]:
        """The nodes of each track."""
        return np.split(nodes, self._edges)

    def point(self, theta: Real, nodes: Real, derivatives: bool = True) -> Point:
        """Integrate every segment."""
        outputs, ends, miss, gaps = [], [], 0.0, 0.0
        for track, grid, own in zip(self.tracks, self._grids, self.split(nodes), strict=True):
            seen, end = grid.run(own, track.at(theta), derivatives)
            miss += float(np.sum(((seen[..., 0] - track.data) * track.weights) ** 2))
            gaps += float(np.sum(((end[:-1, :, 0] - own[1:]) / self.scale) ** 2))
            miss += 0 * float(seen.sum() + end.sum())  # A derivative can overflow on its own.
            outputs.append(seen)
            ends.append(end)
        return Point(theta, nodes, outputs, ends, miss, gaps)

    def beside(self, point: Point) -> Point:
        """A point of nearly the same segments on these ones, with the derivatives that it had."""
        moved = self.point(point.theta, point.nodes, derivatives=False)
        outputs, ends = (
            [np.dstack([new, old[..., 1:]]) for new, old in zip(news, olds, strict=True)]
            for news, olds in ((moved.outputs, point.outputs), (moved.ends, point.ends))
        )
        return replace(moved, outputs=outputs, ends=ends)

    def residuals(self, point: Point) -> list[Real]:
        """Weighted, for each track."""
        pairs = zip(self.tracks, point.outputs, strict=True)
        return [(seen[..., 0] - track.data) * track.weights for track, seen in pairs]

    def linearised(self, point: Point, stiffness: float) -> Banded:
        """The Gauss-Newton problem in the change of θ, and of the nodes in units of `scale`."""
        n, links = self.dynamics.size, []
        parts = zip(self.tracks, point.outputs, point.ends, self.split(point.nodes), strict=True)
        for track, seen, end, nodes in parts:
            rows = np.zeros((len(nodes) * track.length, *seen.shape[1:]))
            rows[: len(seen)] = np.roll(seen, -1, axis=-1)
            rows[: len(seen), :, -1] -= track.data
            rows[: len(seen)] *= track.weights[..., None]
            gaps = np.roll(end, -1, axis=-1)
            gaps[:-1, :, -1] -= nodes[1:]
            gaps *= (stiffness / self.scale)[:, None]
            gaps[-1] = 0
            # The heavy rows go first, which keeps QR accurate.
            own = np.hstack([gaps, triangle(rows.reshape(len(nodes), -1, seen.shape[-1]))])
            link = np.zeros((len(nodes), own.shape[1] + n, 2 * n + len(point.theta) + 1))
            free = np.flatnonzero(track.entries >= 0)
            link[:, :-n, :n] = own[..., :n] * self.scale
            link[:, :-n, 2 * n + track.entries[free]] = own[..., n + free]
            link[:, :-n, -1] = own[..., -1]
            link[:-1, :n, n : 2 * n] = -stiffness * np.eye(n)
            link[:, -n:, :n] = _RIDGE * np.eye(n)
            link[0, -n:, :n] += _PIN * track.pinned * np.eye(n)
            links.append(link)
        # The chain needs a node beyond its last segment.
        links[-1][-1, :n, n : 2 * n] = np.eye(n)
        return Banded(np.concatenate(links), n)

    def gaps_after(self, point: Point, banded: Banded, change: Real) -> float:
        """The sum of the squared gaps that a step would leave, were the problem linear."""
        moves, total = self.split(banded.nodes(change)[:-1] * self.scale), 0.0
        parts = zip(self.tracks, point.ends, self.split(point.nodes), moves, strict=True)
        for track, end, nodes, move in parts:
            own = np.tile(np.append(change, 0)[track.entries], (len(move), 1))
            reached = end[..., 0] + np.einsum("ijk,ik->ij", end[..., 1:], np.hstack([move, own]))
            total += float(np.sum(((reached[:-1] - (nodes + move)[1:]) / self.scale) ** 2))
        return total

    def response(self, point: Point, banded: Banded, change: Real) -> list[Real]:
        """How the weighted outputs of each track move with θ, while the nodes follow it."""
        moves, found = self.split(banded.nodes(change, 0)[:-1] * self.scale), []
        for track, seen, nodes in zip(self.tracks, point.outputs, moves, strict=True):
            n, own = nodes.shape[1], np.append(change, 0)[track.entries]
            moved = np.repeat(nodes, track.length, axis=0)[: len(seen)]
            total = np.einsum("ijk,ik->ij", seen[..., 1 : 1 + n], moved) + seen[..., 1 + n :] @ own
            found.append(total * track.weights)
        return found
