"""Which parameters are fitted, and the variables in which they are searched."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Flags, Indices, Real
from ..errors import InputError, unknown_name
from ..system.steady import SteadyState
from .points import Points


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The free parameters p, searched as u = p, or as u = 1/p if the model is linear in that.

    A quality factor is such a one: its reciprocal can pass through zero.

    Attributes:
        nominal: the controls (Ω, p), with fixed values and guesses in place.
        columns: where the free parameters are among the controls.
        drive: where the drive parameter is, if there is one.
        linear: a set of unknowns in which the residual is jointly linear.
        bounds: (2, unknowns), the least and the greatest u.
    """

    names: tuple[str, ...]
    nominal: Real
    columns: tuple[int, ...]
    drive: int | None
    powers: Indices
    linear: Flags
    bounds: Real

    @classmethod
    def choose(
        cls,
        system: SteadyState,
        fix: Mapping[str, float | None],
        guess: Mapping[str, float],
        bounds: Mapping[str, tuple[float, float]] | None = None,
        *,
        driven: bool = False,
    ) -> "Unknowns":
        """Free every parameter that is not fixed, known or the drive.

        `driven` says that the data give the drive level.
        """
        equations = system.equations
        for name in fix:
            if name not in equations.nominal:
                raise unknown_name(name, "parameter", equations.nominal)
        given = {name: value for name, value in fix.items() if value is not None}
        if driven and equations.drive in {*guess, *given}:
            raise InputError(
                f"{equations.drive} is given both a value and a drive column. Drop the value, or "
                "skip the column with - in --columns."
            )
        nominal = equations.controls(1.0, {**guess, **given})
        held = {*fix, *equations.manifest["known"], equations.drive}
        names = tuple(name for name in equations.nominal if name not in held)
        if not names:
            raise InputError("every parameter is fixed or known. Leave at least one to fit.")
        if not np.isfinite(equations.coefficients(nominal)).all():
            raise InputError(
                "the model divides by zero or is undefined at the given values. Change them."
            )
        columns = tuple(map(equations.control_names.index, names))
        drive = equations.control_names.index(equations.drive) if equations.drive else None
        powers, linear = _structure(system, nominal, columns)
        limits = np.array([(bounds or {}).get(name, (-np.inf, np.inf)) for name in names]).T
        # A range that holds zero is two ranges of the reciprocal.
        split = (powers < 0) & (limits[0] < 0) & (limits[1] > 0) & np.isfinite(limits).any(axis=0)
        powers[split], linear[split] = 1, False
        inverted = (powers < 0) & np.isfinite(limits).any(axis=0)
        with np.errstate(divide="ignore"):
            limits[:, inverted] = np.sort(1 / limits[:, inverted], axis=0)
        return cls(names, nominal, columns, drive, powers, linear, limits)

    @property
    def start(self) -> Real:
        """The nominal values, as u."""
        return self.values(self.nominal[list(self.columns)])

    def values(self, u: Real) -> Real:
        """p from u, or u from p."""
        return np.asarray(u**self.powers)

    def slopes(self, u: Real) -> Real:
        """dp/du."""
        return np.asarray(self.powers * u ** (self.powers - 1))

    def controls(self, u: Real, points: Points) -> Real:
        """(Ω, p) at each point."""
        controls = np.tile(self.nominal, (len(points), 1))
        controls[:, self.columns] = self.values(u)
        controls[:, 0] = points.omega
        if points.drive is not None:
            controls[:, self.drive] = points.drive
        return controls


def _structure(
    system: SteadyState, nominal: Real, columns: tuple[int, ...]
) -> tuple[Indices, Flags]:
    """Powers and a linear set, from how ∂R/∂p changes with each p at an arbitrary state."""
    count, factor = len(columns), 1.0625
    controls = np.tile(np.where(nominal == 0, 0.5, nominal), (count + 1, 1))
    controls[np.arange(count), columns] *= factor
    _, slopes = system.evaluate(np.cos(1.0 + np.arange(system.size)), controls, (0, *columns))
    moved, base = slopes[:-1, :, -count:], slopes[-1, :, -count:]

    def same(values: Real) -> Flags:
        return np.asarray(np.abs(values - base).max(axis=-2) <= 1e-9 * np.abs(base).max(axis=0))

    independent, reciprocal = same(moved), same(moved * factor**2).diagonal()
    linear = independent.diagonal() | reciprocal
    powers = np.where(reciprocal & ~independent.diagonal(), -1, 1)
    # Of parameters that multiply each other, the one in most products is the one to give up.
    while products := [
        pair for pair in combinations(np.flatnonzero(linear), 2) if not independent[pair]
    ]:
        linear[np.bincount(np.ravel(products)).argmax()] = False
    return powers, linear
