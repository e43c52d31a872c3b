"""Running a CasADi function's operations on whole NumPy arrays, one operation at a time.

On thousands of points this is several times faster than CasADi's interpreter. Only operations
that round as the interpreter's do are listed, so the size of a batch does not change its values.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..arrays import Real

_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_INV: np.reciprocal,
    ca.OP_SQRT: np.sqrt,
    ca.OP_FABS: np.abs,
    ca.OP_SIGN: np.sign,
    ca.OP_FMAX: np.fmax,
    ca.OP_LT: lambda a, b: (a < b) * 1.0,
    ca.OP_EQ: lambda a, b: (a == b) * 1.0,
    ca.OP_NOT: lambda a: (a == 0) * 1.0,
    ca.OP_IF_ELSE_ZERO: lambda a, b: np.where(a, b, 0.0),
    ca.OP_SIN: np.sin,
    ca.OP_COS: np.cos,
}
_INPUT, _OUTPUT, _CONSTANT = ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST
Program = Callable[[Sequence[Any] | Real, Real], None]
"""Takes one array for each input, and fills one row for each output. They broadcast."""


def vectorised(function: Any) -> Program | None:
    """The program of a function from one vector to one, or None if NumPy lacks an operation."""
    steps: list[tuple[Any, int, Any, int | None]] = []
    for k in range(function.n_instructions()):
        code, source = function.instruction_id(k), function.instruction_input(k)
        target = function.instruction_output(k)[-1]
        if code == _CONSTANT:
            steps.append((code, target, np.array(function.instruction_constant(k)), -1))
        elif code in (_INPUT, _OUTPUT):
            steps.append((code, target, source[-1], -1))
        elif code in _OPERATIONS:
            steps.append((_OPERATIONS[code], target, source[0], [*source, None][1]))
        else:
            return None
    slots = function.sz_w()

    def run(inputs: Sequence[Any] | Real, outputs: Real) -> None:
        work: list[Any] = [None] * slots
        with np.errstate(all="ignore"):
            for operation, target, first, second in steps:
                if second is None:
                    work[target] = operation(work[first])
                elif second >= 0:
                    work[target] = operation(work[first], work[second])
                elif operation == _OUTPUT:
                    outputs[target] = work[first]
                else:
                    work[target] = inputs[first] if operation == _INPUT else first

    return run
