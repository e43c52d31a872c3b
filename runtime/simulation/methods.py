"""One step of each method, as CasADi expressions: the change of state, and its error.

`weigh` turns a vector of errors into one number, which is 1 at the tolerance.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
from scipy.integrate import DOP853

from .flow import Flow

Weigh = Callable[[Any, Any], Any]
"""Takes an error and the new state."""

ORDER = 8
_SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16)


def explicit(flow: Flow, t: Any, y: Any, h: Any, law: Any, weigh: Weigh) -> tuple[Any, Any]:
    """Dormand and Prince's Runge-Kutta method of order 8, with SciPy's coefficients."""
    stages: list[Any] = []

    def combined(weights: Any) -> Any:
        terms = (float(w) * stage for w, stage in zip(weights, stages, strict=False) if w)
        return h * sum(terms, ca.SX.zeros(flow.size))

    for row, node in zip(DOP853.A, DOP853.C, strict=True):
        stages.append(flow.function(t + float(node) * h, y + combined(row), law))
    new = y + combined(DOP853.B)
    fifth, third = weigh(combined(DOP853.E5), new), weigh(combined(DOP853.E3), new)
    return new, fifth**2 / ca.sqrt(fifth**2 + 0.01 * third**2 + 1e-300)


def stiff(flow: Flow, t: Any, y: Any, h: Any, law: Any, weigh: Weigh) -> tuple[Any, Any]:
    """The linearly implicit Euler method, extrapolated to order 8."""
    slopes = flow.slopes(t, y, law)
    drift = ca.jacobian(flow.function(t, y, law), t)
    row: list[Any] = []
    for level, count in enumerate(_SUBSTEPS):
        small, change = h / count, ca.SX.zeros(flow.size)
        inverse = _inverse(ca.SX.eye(flow.size) - small * slopes)
        for index in range(count):
            rates = flow.function(t + index * small, y + change, law)
            change += inverse @ (small * (rates + small * drift))
        above, row = row, [change]
        for back, coarse in enumerate(above, start=1):
            row.append(row[-1] + (row[-1] - coarse) / (count / _SUBSTEPS[level - back] - 1))
    new = y + row[-1]
    return new, weigh(row[-1] - row[-2], new)


def _inverse(matrix: Any) -> Any:
    """Gauss-Jordan elimination on the diagonal, which unlike QR is indifferent to units.

    A pivot of 1 − hJ that vanishes spoils the step, which is then tried again, shorter.
    """
    size = matrix.size1()
    rows = ca.vertsplit(ca.horzcat(matrix, ca.SX.eye(size)))
    for pivot in range(size):
        unit = rows[pivot] / rows[pivot][pivot]
        rows = [unit if i == pivot else row - row[pivot] * unit for i, row in enumerate(rows)]
    return ca.vcat(rows)[:, size:]
