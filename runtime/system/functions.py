"""Tracing generated code into CasADi, and calling the result on many points at once."""

import threading
from collections.abc import Callable, Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from ..arrays import Real

_RENAMED = {"arcsin": "asin", "arctan": "atan", "abs": "fabs"}
_SAME = ("cos", "sin", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "sign")
# Making a map costs more than running it, so every batch is cut into these few sizes.
_CHUNKS = (256, 32, 4, 1)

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
        edges = np.cumsum([0, *sizes]).tolist()
        self._parts, self._width = list(map(slice, edges, edges[1:])), edges[-1]
        packed = ca.SX.sym("u", self._width)
        scalars = ca.vertsplit(packed)
        values = _flatten(body(*(scalars[part] for part in self._parts)))
        self.size = len(values)
        self._function = ca.Function("f", [packed], [ca.densify(ca.SX(ca.vcat(values)))])
        self._buffer = cache(self._new_buffer)
        self._lock = threading.Lock()

    def _new_buffer(self, count: int) -> tuple[Any, Any, Any]:
        function = self._function.map(count) if count > 1 else self._function
        return function, *function.buffer()

    def __call__(self, *inputs: Real) -> Real:
        """Inputs of shape (..., size), broadcast together, to values of shape (..., self.size)."""
        shapes = {each.shape[:-1] for each in inputs}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        packed = np.empty((*shape, self._width))
        for part, each in zip(self._parts, inputs, strict=True):
            packed[..., part] = each
        return self.packed(packed.reshape(-1, self._width)).reshape(*shape, self.size)

    def packed(self, inputs: Real) -> Real:
        """The same, for a C-contiguous array with all the inputs of one point in each row."""
        values = np.empty((len(inputs), self.size))
        first, last = 0, len(inputs) * (self.size > 0)
        with self._lock:
            for count in _CHUNKS:
                while first + count <= last:
                    _, buffer, run = self._buffer(count)
                    buffer.set_arg(0, inputs[first : first + count].reshape(-1).data)
                    buffer.set_res(0, values[first : first + count].reshape(-1).data)
                    run()
                    first += count
        return values
