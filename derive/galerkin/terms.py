"""Scaling and naming the terms of projected equations.

The projection measures deflection in lengths; the reduced equations measure it in thicknesses.
Where eps = (thickness/length)² orders them, a term of degree n is written
eps^(n // 2) × parameter × monomial, with one more eps if it holds a load.

Terms of one kind share a parameter, whose value is the coefficient of the first of them. The others
carry their ratio to it as a number, so that changing the parameter keeps the couplings in step.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import sympy as sp

from ..model.symbols import state, symbol
from .projection import Projection

EPS = symbol("eps")
# The quadrature's last digits differ between machines, and generated modules must not.
DIGITS = 12
# A sum this much smaller than its parts is zero, as orthogonality makes many of them.
_CANCELLED = 1e-9
# The numbers of velocities and accelerations in each family of terms.
_STIFFNESS, _VELOCITIES, _INERTIA, _DAMPING = _FAMILIES = ((0, 0), (2, 0), (0, 1), (1, 0))


@dataclass(frozen=True)
class Term:
    """One term of a reduced equation.

    Attributes:
        expression: the term as it stands in the equation.
        coefficient: its coefficient before scaling, in constants and mode integrals.
        parameter: the name of its parameter. Linear inertia, the first mode's linear stiffness
            and linear couplings have none.
        value: the value of that parameter, or of the bare coefficient.
        equation: the index of its equation. The first term with a parameter defines it.
    """

    expression: sp.Expr
    coefficient: sp.Expr
    parameter: str | None
    value: float
    equation: int = 0


class _Found(NamedTuple):
    """A projected term. `load` is 0 without one, and else counts the loads from 1."""

    equation: int
    load: int
    degree: int
    family: tuple[int, int]
    coordinates: tuple[int, ...]
    monomial: sp.Expr
    coefficient: sp.Expr
    number: float


def rounded(value: float) -> float:
    """`value` to `DIGITS` significant digits."""
    return float(f"{value:.{DIGITS}g}")


def number(value: float) -> sp.Expr:
    """`value` as it is written in an equation: rounded, and exact if that makes it whole."""
    value = rounded(value)
    return sp.Integer(value) if value.is_integer() and abs(value) < 1e6 else sp.Float(value)


def reduced_terms(
    projection: Projection,
    slenderness: float,
    labels: Sequence[str],
    loads: Sequence[Mapping[str, float]],
    *,
    ordered: bool,
) -> tuple[Term, ...]:
    """The terms of every equation, by rising degree.

    Args:
        projection: on orthonormal modes, in the time of the first.
        slenderness: √eps.
        labels: what follows `Q` and `w` in each mode's parameters.
        loads: the amplitudes of each load.
        ordered: whether powers of eps are written out.
    """
    found = sorted(_collect(projection, loads), key=_rank)
    small, size = (EPS, slenderness**2) if ordered else (sp.S.One, 1.0)
    linear = [each for each in found if each.degree == 1 and not each.load]
    terms = list(_linear_terms(linear, labels, small, size))
    suffixes = ["", "", *(f"_{next(iter(load))}" for load in loads[1:])]
    leading: dict[str, float] = {}
    for each in (each for each in found if each.degree != 1 or each.load):
        name = _name(each) + suffixes[each.load]
        power = each.degree // 2 + bool(each.load)
        # The direct force is quoted as it stands on the right-hand side.
        sign = -1 if each.degree == 0 else 1
        value = sign * each.number * slenderness ** (each.degree - 1) / size**power
        ratio = number(value / leading.setdefault(name, value))
        expression = sign * ratio * small**power * symbol(name) * each.monomial
        terms.append(
            Term(expression, each.coefficient, name, rounded(leading[name]), each.equation)
        )
    return tuple(sorted(terms, key=lambda term: term.equation))


def _linear_terms(
    found: Sequence[_Found], labels: Sequence[str], small: sp.Expr, size: float
) -> Iterator[Term]:
    """z'' + eps/Q z' + w² z for each mode, and the damping that couples modes."""
    own = {(e.family, e.equation): e.number for e in found if e.coordinates == (e.equation,)}
    for each in found:
        row, (column,) = each.equation, each.coordinates
        name, value, factor = None, 1.0, sp.S.One
        if each.family == _DAMPING and row == column:
            name, value = f"Q{labels[row]}", size / each.number
            factor = small / symbol(name)
        elif each.family == _DAMPING:
            value = each.number / math.sqrt(own[_DAMPING, row] * own[_DAMPING, column])
            qualities = symbol(f"Q{labels[row]}") * symbol(f"Q{labels[column]}")
            factor = number(value) * small / sp.sqrt(qualities)
        elif row != column:
            continue  # The modes are orthogonal in mass and stiffness.
        elif each.family == _STIFFNESS and row > 0:
            name, value = f"w{labels[row]}", math.sqrt(each.number)
            factor = symbol(name) ** 2
        yield Term(factor * each.monomial, each.coefficient, name, rounded(value), row)


def summed(
    equation: sp.Expr, values: Mapping[sp.Symbol, float]
) -> Iterator[tuple[sp.Expr, sp.Expr, float]]:
    """Each monomial of an expanded sum, with its coefficient and that coefficient's value."""
    groups: dict[sp.Expr, list[list[sp.Expr]]] = defaultdict(list)
    for term in sp.Add.make_args(equation):
        factors = sp.Mul.make_args(term)
        known = [each for each in factors if each.free_symbols <= values.keys()]
        groups[sp.Mul(*(each for each in factors if each not in known))].append(known)
    for monomial, products in groups.items():
        parts = [math.prod(float(f.xreplace(values)) for f in each) for each in products]
        if abs(total := math.fsum(parts)) > _CANCELLED * max(map(abs, parts)):
            yield monomial, sp.Add(*(sp.Mul(*each) for each in products)), total


def _collect(projection: Projection, loads: Sequence[Mapping[str, float]]) -> Iterator[_Found]:
    motion, values = state(projection.coordinates), projection.values
    owners = {symbol(name): index for index, load in enumerate(loads, start=1) for name in load}
    for index, equation in enumerate(projection.equations):
        for monomial, coefficient, value in summed(equation, values):
            exponents = monomial.as_powers_dict()
            powers = [int(exponents.get(each, 0)) for each in motion]
            load = max(owners.get(each, 0) for each in monomial.free_symbols)
            family = sum(powers[1::3]), sum(powers[2::3])
            held = tuple(at // 3 for at, power in enumerate(powers) for _ in range(power))
            yield _Found(index, load, len(held), family, held, monomial, coefficient, value)


def _rank(term: _Found) -> tuple[object, ...]:
    family = _FAMILIES.index(term.family)
    return term.equation, term.load, term.degree, family, term.coordinates, str(term.monomial)


def _name(term: _Found) -> str:
    if term.load:
        return f"lambda{term.degree}" if term.degree else "eta1"
    if term.family == _STIFFNESS:
        return f"k{term.degree}"
    if term.family == _DAMPING:
        return f"gamma{term.degree}"
    return "beta" if term.degree == 3 else f"nu{term.degree - 4 + (term.family == _INERTIA)}"
