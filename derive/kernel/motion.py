"""The routines for the equations in time, which every steady-state method shares."""

from collections import defaultdict
from collections.abc import Sequence

import sympy as sp

from ..model.record import Model
from ..model.symbols import state
from ..model.terms import Term
from .builder import Builder
from .expression import Expression, total
from .lowering import arguments, lower
from .record import Matrix, Motion


def motion(model: Model, terms: Sequence[Term]) -> Motion:
    """The equations, their linearisation, and their terms and coefficients."""
    builder = Builder()
    names = arguments(builder, list(model.parameters))
    variables = state(model.coordinates)
    for order, comment in enumerate(["Coordinates", "Velocities", "Accelerations"]):
        hints = ["d" * order + name for name in model.coordinates]
        local = builder.unpack(comment, "d" * order + "q", hints)
        names.update(zip(variables[order::3], local, strict=True))

    slopes: defaultdict[tuple[int, int], list[Expression]] = defaultdict(list)
    for term in terms:
        for variable, power, rest in term.monomial.derivatives():
            slope = sp.Mul(power, term.coefficient, rest.expression(variables))
            slopes[term.equation, variable].append(lower(slope, names))
    size = range(len(model.coordinates))
    matrices: list[Matrix] = [
        [[total(slopes[row, 3 * column + order]) for column in size] for row in size]
        for order in range(3)
    ]
    return Motion(
        # Written as given, not from the terms, so that it is a check on their expansion.
        equation=builder.routine([lower(equation, names) for equation in model.equations]),
        linearisation=builder.routine(*matrices),
        terms=builder.routine([lower(t.monomial.expression(variables), names) for t in terms]),
        coefficients=builder.routine([lower(term.coefficient, names) for term in terms]),
    )
