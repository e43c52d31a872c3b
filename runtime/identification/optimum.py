"""A problem together with its best point: what the statistics start from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Complex, Real
from .descent import ROUNDING, Iterate, descend
from .layout import Layout
from .matching import match, rematch
from .problem import Problem

# How many peak amplitudes of distance one linewidth of frequency counts as.
LOOSE, FIRM, STIFF = 1.0, 30.0, 1000.0
_EXACT_FREQUENCY = 1e4
"""A stiffness at which a branch that ends short of a point no longer explains it."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """The least loss that was found.

    Attributes:
        scale: of the Cauchy loss, or infinite for plain least squares.
        rivals: other minima of the same problem that describe the data about as well.
        sets_aside: whether points far from every branch may be left out.
        notes: warnings about how the problem was posed.
    """

    problem: Problem
    best: Iterate
    scale: float = np.inf
    rivals: tuple["Optimum", ...] = ()
    sets_aside: bool = True
    notes: tuple[str, ...] = ()

    @property
    def layout(self) -> Layout:
        """The layout, with the best values in its table."""
        return self.problem.layout.at(self.best.theta)

    @property
    def loss(self) -> float:
        """What was minimised, over the points in use."""
        return self.best.loss(self.scale)

    @property
    def freedom(self) -> int:
        """The numbers measured and used, less those fitted."""
        return max(self.problem.points[self.best.used].values - len(self.best.theta), 1)

    @cached_property
    def sigma(self) -> float:
        """The noise in each weighted number. For a robust loss, Huber's equivalent of it."""
        used = self.best.used
        squares = self.best.matches.distance[used] ** 2
        share = 1 / (1 + squares / self.scale**2)
        numbers = 1 + self.problem.points.has_phase[used]
        slope = (numbers * share - 2 * share * (1 - share)).sum() / numbers.sum()
        return max(float(np.sqrt(share**2 @ squares / self.freedom) / slope), ROUNDING)

    @cached_property
    def jacobian(self) -> Real:
        """(3·points, θ): the slopes of the misses that inform the errors.

        A point within the noise of a fold bounds the fold on one side only. Its huge slope would
        claim to fix the fold on both.
        """
        matches = self.best.matches
        regular = matches.steepness < np.clip(0.1 / self.sigma, 10, 300)
        slopes = matches.slopes * (self.best.used & regular)[:, None, None]
        return np.asarray(slopes.reshape(-1, len(self.best.theta)))

    @property
    def miss(self) -> Complex:
        """Model minus data at each point, weighted; zero for points set aside."""
        miss = self.best.matches.miss
        return np.asarray((miss[:, 0] + 1j * miss[:, 1]) * self.best.used)

    @cached_property
    def predicted(self) -> Complex:
        """The model's signal at the measured frequency of each point."""
        best = self.best
        return rematch(self.problem, best.theta, best.matches, _EXACT_FREQUENCY, penalty=10).signal

    def posed(self, problem: Problem, stiffness: float = STIFF) -> "Optimum":
        """The same states, matched to the same points in another problem, at its layout's θ."""
        theta = problem.layout.clipped(problem.layout.theta)
        matches = match(problem, theta, self.best.matches.states, stiffness)
        return replace(self, problem=problem, best=replace(self.best, theta=theta, matches=matches))

    def descended(self, stiffness: float = STIFF, tolerance: float = 1e-2) -> "Optimum":
        """The nearest minimum, with every point on the branch it is on now."""
        best = descend(self.problem, self.best, stiffness, scale=self.scale, tolerance=tolerance)
        return replace(self, best=best)
