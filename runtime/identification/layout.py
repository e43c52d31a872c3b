"""Which values are fitted, and which sweeps share each."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Indices, Real

HELD = -1


@dataclass(frozen=True, eq=False)
class Layout:
    """A table of values, a row for each sweep, and the vector θ of its free entries.

    In a column, the rows with one number in `groups` share an entry of θ. θ runs by column.

    Attributes:
        bounds: (2, columns), the least and the greatest value allowed.
    """

    table: Real
    groups: Indices
    bounds: Real

    @classmethod
    def of(cls, row: Real, sweeps: int, bounds: Real) -> "Layout":
        """The same values for every sweep, all held."""
        return cls(np.tile(row, (sweeps, 1)), np.full((sweeps, len(row)), HELD), bounds)

    @cached_property
    def index(self) -> Indices:
        """For each value of the table, its place in θ, or `HELD`."""
        free = self.groups != HELD
        keys = self.groups + np.arange(self.groups.shape[1]) * (self.groups.max() + 1)
        index = np.full(self.groups.shape, HELD)
        index[free] = np.unique(keys[free], return_inverse=True)[1]
        return index

    @cached_property
    def columns(self) -> Indices:
        """The column of each entry of θ."""
        columns = np.empty(self.index.max() + 1, dtype=int)
        columns[self.index[self.index != HELD]] = np.nonzero(self.index != HELD)[1]
        return columns

    @property
    def theta(self) -> Real:
        """The table's free values."""
        theta = np.empty(len(self.columns))
        theta[self.index[self.index != HELD]] = self.table[self.index != HELD]
        return theta

    def values(self, theta: Real) -> Real:
        """The table with θ in place."""
        return np.where(self.index == HELD, self.table, np.append(theta, 0)[self.index])

    def clipped(self, theta: Real) -> Real:
        """The nearest θ within the bounds."""
        return np.asarray(np.clip(theta, *self.bounds[:, self.columns]))

    def at(self, theta: Real) -> "Layout":
        """The layout whose table holds θ."""
        return replace(self, table=self.values(theta))

    def grouped(self, columns: Iterable[int], groups: Indices | int) -> "Layout":
        """The layout with these columns shared by other groups of sweeps, or `HELD`."""
        changed = self.groups.copy()
        changed[:, list(columns)] = np.reshape(groups, (-1, 1))
        return replace(self, groups=changed)

    def holding(self, entry: int) -> "Layout":
        """The layout without one entry of θ, which keeps the table's value."""
        return replace(self, groups=np.where(self.index == entry, HELD, self.groups))

    def sweeps(self, entry: int) -> Indices:
        """The sweeps that share an entry of θ."""
        return np.flatnonzero((self.index == entry).any(axis=1))
