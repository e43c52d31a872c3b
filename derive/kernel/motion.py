"""The routines for the equations in time, which every steady-state method shares."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import islice

import sympy as sp

from ..model.record import Model
from ..model.symbols import state
from ..model.terms import Term
from .builder import Builder
from .lowering import arguments, derivative, lower, lower_together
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

    values = [term.monomial.expression(variables) * term.factor for term in terms]
    slopes = _slopes(terms, variables)
    # The equations are written as given, not from the terms, so that each checks the other.
    lowered = [*model.equations, *values, *slopes.values()]
    if all(term.is_polynomial for term in terms):
        code = iter([lower(expression, names) for expression in lowered])
    else:
        code = iter(lower_together(builder, "Parts that are used more than once", lowered, names))
    equations, term_values = (list(islice(code, len(each))) for each in (model.equations, values))
    entries = dict(zip(slopes, code, strict=True))
    size = range(len(model.coordinates))
    matrices: list[Matrix] = [
        [[entries.get((row, 3 * column + order), 0.0) for column in size] for row in size]
        for order in range(3)
    ]
    return Motion(
        equation=builder.routine(equations),
        linearisation=builder.routine(*matrices),
        terms=builder.routine(term_values),
        coefficients=builder.routine([lower(term.coefficient, names) for term in terms]),
    )


def _slopes(
    terms: Sequence[Term], variables: Sequence[sp.Symbol]
) -> dict[tuple[int, int], sp.Expr]:
    """∂r/∂v, by the index of the equation r and of the variable v."""
    parts: defaultdict[tuple[int, int], list[sp.Expr]] = defaultdict(list)
    for term in terms:
        for variable, power, rest in term.monomial.derivatives():
            slope = sp.Mul(power, term.coefficient, rest.expression(variables), term.factor)
            parts[term.equation, variable].append(slope)
        for inner in term.inner:
            weight = term.coefficient * term.monomial.expression(variables)
            parts[term.equation, variables.index(inner)].append(
                weight * derivative(term.factor, inner)
            )
    return {place: sp.Add(*each) for place, each in parts.items()}
