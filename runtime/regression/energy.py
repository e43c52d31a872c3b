"""The energy balance of Mann and Khasawneh: ∫ q' r dt = 0 between any two times."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Indices, Real
from .pieces import Piece


@dataclass(frozen=True)
class Energy:
    """Each equation times its own coordinate's velocity, integrated over sliding intervals.

    Inertia and restoring terms become changes of energy, and the others work done. Two Gauss
    points in each cell integrate the kinetic energy of a cubic spline exactly.
    """

    interval: float
    name: ClassVar[str] = "energy"
    setting: ClassVar[str] = "interval"
    weighted: ClassVar[bool] = True

    @classmethod
    def candidates(cls, period: float, step: float, length: float) -> list["Energy"]:
        """Intervals from a quarter of a period to half the longest piece."""
        shortest = min(period / 4, length / 8)
        count = int(np.clip(np.log2(length / shortest), 3, 7))
        return [cls(float(each)) for each in np.geomspace(shortest, length / 2, count)]

    @property
    def value(self) -> float:
        return self.interval

    def _ends(self, piece: Piece) -> tuple[Indices, Indices]:
        # A spline's slope is several times noisier at its ends than elsewhere.
        edge = min(int(np.ceil(3 / piece.cutoff)) + 1, piece.cells // 8)
        inner = piece.cells - 2 * edge
        length = int(np.clip(round(self.interval / piece.width), 1, inner // 2))
        starts = edge + np.arange(0, inner - length + 1, max(1, min(int(1 / piece.cutoff), length)))
        return starts, starts + length

    def apply(self, piece: Piece, values: Real) -> Real:
        """(nodes, k) to (rows, k)."""
        starts, ends = self._ends(piece)
        work = np.zeros((piece.cells + 1, values.shape[1]))
        np.cumsum(values[::2] + values[1::2], axis=0, out=work[1:])
        return np.asarray((work[ends] - work[starts]) * (piece.width / 2))

    def transpose(self, piece: Piece, rows: Real) -> Real:
        """(rows, k) to (nodes, k)."""
        starts, ends = self._ends(piece)
        changes = np.zeros((piece.cells + 1, rows.shape[1]))
        changes[starts] += rows
        changes[ends] -= rows
        return np.repeat(np.cumsum(changes[:-1], axis=0) * (piece.width / 2), 2, axis=0)

    def transients(self, piece: Piece) -> Real:
        """(rows, 0): a difference of energies does not depend on the initial state."""
        return np.empty((len(self._ends(piece)[0]), 0))
