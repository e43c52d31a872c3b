"""Scaling and naming the terms of a projected equation.

The projection measures deflection in lengths; the reduced equation measures it in thicknesses.
With eps = (thickness/length)², a term of degree n is written eps^(n // 2) × parameter × monomial,
with one more eps if it holds the drive.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import sympy as sp

from ..errors import ModelError
from ..model.symbols import TIME, as_text, state, symbol
from .projection import Projection

EPS = symbol("eps")
# The quadrature's last digits differ between machines, and generated modules must not.
DIGITS = 12
# The powers of z' and z'' in each family of terms.
_STIFFNESS, _DAMPING = (0, 0), (1, 0)
_FAMILIES = (_STIFFNESS, (2, 0), (0, 1), _DAMPING)


@dataclass(frozen=True)
class Term:
    """One term of a reduced equation.

    Attributes:
        expression: the term as it stands in the equation.
        coefficient: its coefficient before scaling, in constants and mode integrals.
        parameter: the name of its parameter. The linear inertia and stiffness have none.
        value: the value of that parameter, or of the bare coefficient.
    """

    expression: sp.Expr
    coefficient: sp.Expr
    parameter: str | None
    value: float


def rounded(value: float) -> float:
    """`value` to `DIGITS` significant digits."""
    return float(f"{value:.{DIGITS}g}")


def reduced_terms(projection: Projection, slenderness: float) -> tuple[Term, ...]:
    """The terms of a one-mode equation, by rising degree. `slenderness` is √eps."""
    (equation,) = projection.equations
    motion = z, velocity, acceleration = state(projection.coordinates)
    values = projection.values
    inertial = (f"nu{number}" for number in count(1))
    names: dict[tuple[int, sp.Expr], str] = {}
    terms = []
    for monomial, coefficient in _collect(equation, set(values), motion):
        number = float(coefficient.xreplace(values))
        if monomial in (z, acceleration):
            bare = rounded(number)
            terms.append(Term(sp.Rational(str(bare)) * monomial, coefficient, None, bare))
            continue
        if monomial == velocity:
            quality = rounded(slenderness**2 / number)
            terms.append(Term(EPS / symbol("Q") * monomial, coefficient, "Q", quality))
            continue
        degree = sum(_powers(monomial, motion))
        if (degree, coefficient) not in names:
            names[degree, coefficient] = _name(monomial, motion, inertial)
        name = names[degree, coefficient]
        power = degree // 2 + monomial.has(TIME)
        # The direct force is quoted as it stands on the right-hand side.
        sign = -1 if degree == 0 else 1
        value = rounded(sign * number * slenderness ** (degree - 1 - 2 * power))
        terms.append(Term(sign * EPS**power * symbol(name) * monomial, coefficient, name, value))
    return tuple(terms)


def _collect(
    equation: sp.Expr, numbers: set[sp.Symbol], motion: tuple[sp.Symbol, ...]
) -> list[tuple[sp.Expr, sp.Expr]]:
    """Pairs of monomial and coefficient: free terms before driven ones, then by degree."""
    coefficients: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in sp.Add.make_args(equation):
        coefficient, monomial = term.as_independent(*term.free_symbols - numbers, as_Add=False)
        coefficients[monomial] += coefficient

    def rank(monomial: sp.Expr) -> tuple[bool, int, int]:
        powers = _powers(monomial, motion)
        return monomial.has(TIME), sum(powers), _FAMILIES.index(powers[1:])

    for monomial in coefficients:
        if _powers(monomial, motion)[1:] not in _FAMILIES:
            raise ModelError(f"no rule names the term {as_text(monomial)}.")
    return [(monomial, coefficients[monomial]) for monomial in sorted(coefficients, key=rank)]


def _powers(monomial: sp.Expr, motion: tuple[sp.Symbol, ...]) -> tuple[int, ...]:
    exponents = monomial.as_powers_dict()
    return tuple(int(exponents.get(each, 0)) for each in motion)


def _name(monomial: sp.Expr, motion: tuple[sp.Symbol, ...], inertial: Iterator[str]) -> str:
    powers = _powers(monomial, motion)
    degree = sum(powers)
    if monomial.has(TIME):
        return f"lambda{degree}" if degree else "eta1"
    if powers[1:] == _STIFFNESS:
        return f"k{degree}"
    if powers[1:] == _DAMPING:
        return f"gamma{degree}"
    return "beta" if degree == 3 else next(inertial)
