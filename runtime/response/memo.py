"""Remembering what has been computed at the points of curves."""

from collections.abc import Callable

import numpy as np

from ..arrays import Complex, Indices, Real


class Memo:
    """A row of values for each point that was asked about. Points must not change afterwards."""

    def __init__(self) -> None:
        self._places: dict[bytes, int] = {}
        self._values: list[Complex] = []
        self._answers: list[tuple[Real, Complex]] = []

    def values(self, y: Real, compute: Callable[[Indices | slice], Complex]) -> Complex:
        """Those of points (count, unknowns). `compute` is given the indices of the new ones."""
        for asked, answer in self._answers:
            if asked is y:
                return answer
        keys = np.ascontiguousarray(y).view(f"V{8 * y.shape[1]}").ravel().tolist()
        known = sum(map(len, self._values))
        if self._places.keys().isdisjoint(keys):
            self._values.append(answer := compute(slice(None)))
            self._places.update(zip(keys, range(known, known + len(y)), strict=True))
        else:
            index = np.array([self._places.get(key, -1) for key in keys], dtype=np.intp)
            if len(new := np.flatnonzero(index < 0)):
                self._values.append(compute(new))
                index[new] = np.arange(known, known + len(new))
                self._places.update(zip(keys, index.tolist(), strict=True))
            self._values = [np.concatenate(self._values)]
            answer = self._values[0][index]
        self._answers = [*self._answers[-3:], (y, answer)]
        return answer
