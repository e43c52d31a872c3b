"""Tracing generated code into CasADi, and calling the result on many points at once."""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from ..arrays import Real

_RENAMED = {"arcsin": "asin", "arctan": "atan", "abs": "fabs"}
_SAME = ("cos", "sin", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "sign")

MATHS = SimpleNamespace(
    **{name: getattr(ca, name) for name in _SAME},
    **{name: getattr(ca, theirs) for name, theirs in _RENAMED.items()},
    array=lambda values: ca.DM(np.ravel(values)),
    mean=lambda values, _axis: ca.sum1(values) / values.numel(),
)
"""NumPy's names for CasADi's functions: the namespace in which generated code is traced."""


def _flatten(values: Any) -> list[Any]:
    if isinstance(values, list | tuple):
        return [leaf for value in values for leaf in _flatten(value)]
    return [values]


class Batched:
    """A function of vectors, traced once and then evaluated for a batch in one CasADi call.

    `body` takes one list of scalars for each entry of `sizes` and returns nested lists, which
    are flattened in row-major order.
    """

    def __init__(self, body: Callable[..., Any], sizes: Sequence[int]) -> None:
        self._edges = np.cumsum([0, *sizes]).tolist()
        packed = ca.SX.sym("u", self._edges[-1])
        scalars = ca.vertsplit(packed)
        values = _flatten(body(*(scalars[part] for part in self._parts())))
        self.size = len(values)
        self._function = ca.Function("f", [packed], [ca.densify(ca.SX(ca.vcat(values)))])
        self._buffer = lru_cache(maxsize=32)(self._new_buffer)
        self._lock = threading.Lock()

    def _parts(self) -> list[slice]:
        return list(map(slice, self._edges, self._edges[1:]))

    def _new_buffer(self, count: int) -> tuple[Any, Any, Any]:
        function = self._function.map(count) if count > 1 else self._function
        return function, *function.buffer()

    def __call__(self, *inputs: Real) -> Real:
        """Inputs of shape (..., size), broadcast together, to values of shape (..., self.size)."""
        shape = np.broadcast_shapes(*(each.shape[:-1] for each in inputs))
        packed = np.empty((*shape, self._edges[-1]))
        for part, each in zip(self._parts(), inputs, strict=True):
            packed[..., part] = each
        return self.packed(packed.reshape(-1, self._edges[-1])).reshape(*shape, self.size)

    def packed(self, inputs: Real) -> Real:
        """The same, for a C-contiguous array with all the inputs of one point in each row."""
        values = np.empty((len(inputs), self.size))
        if values.size:
            with self._lock:
                _, buffer, run = self._buffer(len(inputs))
                buffer.set_arg(0, inputs.reshape(-1).data)
                buffer.set_res(0, values.reshape(-1).data)
                run()
        return values
