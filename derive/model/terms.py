"""Splitting equations into terms c(p, Ω) · monomial(q, q', q'') · tone(kΩt).

`sympy.expand` would also multiply out the coefficients, and cannot be told when to give up.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import sympy as sp

from ..errors import ModelError
from .record import Model
from .symbols import OMEGA, TIME, as_text, state
from .waves import CONSTANT, Wave

MAX_PRODUCTS = 4_000
MAX_DEGREE = 60
MAX_HARMONIC = 500
_MAX_PRODUCTS_TO_CANCEL = 100


class Monomial(NamedTuple):
    """A product of state variables and one tone.

    Attributes:
        factors: ascending indices into `state(coordinates)`, repeated for a power.
        tone: a wave in Ωt.
    """

    factors: tuple[int, ...]
    tone: Wave = CONSTANT

    @property
    def rate(self) -> int:
        """The number of time derivatives taken, over all factors."""
        return sum(factor % 3 for factor in self.factors)

    def derivatives(self) -> Iterator[tuple[int, int, "Monomial"]]:
        """For each variable v present: v, and n and m such that ∂/∂v = n·m."""
        for variable, power in Counter(self.factors).items():
            at = self.factors.index(variable)
            yield variable, power, Monomial(self.factors[:at] + self.factors[at + 1 :], self.tone)

    def expression(self, variables: Sequence[sp.Symbol]) -> sp.Expr:
        tone = getattr(sp, self.tone.kind)(self.tone.harmonic * OMEGA * TIME)
        return sp.Mul(*(variables[factor] for factor in self.factors), tone)

    def text(self, variables: Sequence[sp.Symbol]) -> str:
        powers = Counter(self.factors).items()
        parts = [variables[v].name + (f"^{n}" if n > 1 else "") for v, n in powers]
        if k := self.tone.harmonic:
            parts.append(f"{self.tone.kind}({f'{k}*' if k > 1 else ''}Omega*t)")
        return "*".join(parts) or "1"


@dataclass(frozen=True)
class Term:
    """A summand of the equation with this index."""

    equation: int
    coefficient: sp.Expr
    monomial: Monomial


def is_symmetric(terms: Iterable[Term]) -> bool:
    """Whether −q(t + π/Ω) is a solution whenever q(t) is, so that odd harmonics are closed."""
    return all((len(t.monomial.factors) + t.monomial.tone.harmonic) % 2 for t in terms)


def split(model: Model) -> tuple[Term, ...]:
    """The terms of every equation, like ones merged, by rising degree with the forcing last."""
    variables = state(model.coordinates)
    check_size(model.equations, model.coordinates)
    terms = []
    for index, equation in enumerate(model.equations):
        try:
            found = _merge(_Expansion(variables).of(equation))
        except ModelError as error:
            raise ModelError(f"equation {index + 1}: {error}") from None
        order = sorted(found, key=lambda each: (not each.factors, len(each.factors), each))
        terms += [Term(index, found[monomial], monomial) for monomial in order]
    _check_cancellation(model, terms)
    return tuple(terms)


def check_size(expressions: Iterable[sp.Expr], coordinates: Sequence[str]) -> None:
    """Refuse expressions that would multiply out to too many terms, without multiplying."""
    varying = {*state(coordinates), TIME}
    size = sum(_size(each, lambda part: not part.has_xfree(varying)) for each in expressions)
    if size > MAX_PRODUCTS:
        about = f"up to {size:,}" if size < 10**9 else "more than a billion"
        raise ModelError(
            f"too large to derive: multiplied out, the model has {about} terms, and the limit is "
            f"{MAX_PRODUCTS:,}. Lower the powers, or use fewer coordinates."
        )


def _check_cancellation(model: Model, terms: Sequence[Term]) -> None:
    used = {factor for term in terms for factor in term.monomial.factors}
    for index, (name, order) in enumerate(zip(model.coordinates, model.orders, strict=True)):
        if not any(term.equation == index and term.monomial.factors for term in terms):
            raise ModelError(f"equation {index + 1}: every coordinate cancels. Check its signs.")
        if 3 * index + order not in used:
            highest = name + "'" * order
            raise ModelError(f"every term in {highest} cancels. Check their signs, or remove them.")


def _size(expression: sp.Expr, is_whole: Callable[[sp.Expr], bool]) -> int:
    """A bound on the terms that multiplying out gives, if parts that are whole stay as they are."""
    if expression.is_Atom or is_whole(expression):
        return 1
    sizes = [_size(part, is_whole) for part in expression.args]
    if expression.func in (sp.cos, sp.sin):
        return 2 * sizes[0]
    if expression.is_Pow and expression.exp.is_Number:
        # The caps keep nested powers from making the estimate itself slow.
        power = min(int(sp.ceiling(abs(expression.exp))), MAX_PRODUCTS)
        return min(math.comb(sizes[0] + power - 1, power), 10**9)
    return sum(sizes) if expression.is_Add else math.prod(sizes)


class _Product(NamedTuple):
    coefficient: sp.Expr
    factors: tuple[int, ...] = ()
    tones: tuple[Wave, ...] = ()


_Sum: TypeAlias = list[_Product]


class _Expansion:
    def __init__(self, variables: Sequence[sp.Symbol]) -> None:
        self.indices = {variable: index for index, variable in enumerate(variables)}
        self.varying = {*variables, TIME}

    def of(self, part: sp.Expr) -> _Sum:
        if not part.has_xfree(self.varying):
            return [_Product(part)]
        if part in self.indices:
            return [_Product(sp.S.One, (self.indices[part],))]
        if part.is_Add:
            return [product for term in part.args for product in self.of(term)]
        if part.is_Mul:
            return [_multiply(each) for each in itertools.product(*map(self.of, part.args))]
        if part.is_Pow and part.exp.is_Number and part.exp > 0 and (part.exp % 1).is_zero:
            _check_degree(int(part.exp))
            return list(_power(self.of(part.base), int(part.exp)))
        if part.has_xfree(set(self.indices)):
            raise ModelError(
                f"{as_text(part):.200} is not a polynomial in the coordinates and their "
                "derivatives. Replace it with its Taylor series, or multiply a denominator out."
            )
        return _tone(part)


def _check_degree(degree: int) -> None:
    if degree > MAX_DEGREE:
        raise ModelError(f"a term of degree {degree} is past the limit of {MAX_DEGREE}.")


def _multiply(products: Sequence[_Product], count: int = 1) -> _Product:
    factors = tuple(sorted(factor for each in products for factor in each.factors))
    tones = tuple(sorted(tone for each in products for tone in each.tones))
    _check_degree(max(len(factors), len(tones)))
    return _Product(sp.Mul(count, *(each.coefficient for each in products)), factors, tones)


def _power(base: _Sum, exponent: int) -> Iterator[_Product]:
    """The multinomial theorem."""
    for chosen in itertools.combinations_with_replacement(range(len(base)), exponent):
        repeats = math.prod(map(math.factorial, Counter(chosen).values()))
        yield _multiply([base[index] for index in chosen], math.factorial(exponent) // repeats)


def _tone(part: sp.Expr) -> _Sum:
    """cos(kΩt + φ) or sin(kΩt + φ), in terms of cos kΩt and sin kΩt."""
    multiple = part.args[0].diff(TIME) / OMEGA if part.func in (sp.cos, sp.sin) else sp.nan
    if not (multiple.is_Number and multiple.is_finite and (multiple % 1).is_zero):
        raise ModelError(
            f"{as_text(part):.200} is not a harmonic of the drive. Time can appear only as "
            "cos(k*Omega*t + phase) or sin(k*Omega*t + phase) with k a whole number, so let "
            "Omega be the frequency of which every tone is a multiple."
        )
    k, phase = abs(int(multiple)), part.args[0].subs(TIME, 0)
    if k > MAX_HARMONIC:
        raise ModelError(f"{as_text(part):.200} is past the limit of harmonic {MAX_HARMONIC}.")
    even, odd = part.func(phase), -sp.sin(phase) if part.func is sp.cos else sp.cos(phase)
    pair = [(even, Wave(k, "cos")), (sp.sign(multiple) * odd, Wave(k, "sin"))]
    return [_Product(weight, (), (wave,)) for weight, wave in pair if weight != 0]


@lru_cache(maxsize=4096)
def _product_to_sum(tones: tuple[Wave, ...]) -> dict[Wave, sp.Rational]:
    if not tones:
        return {CONSTANT: sp.S.One}
    result: defaultdict[Wave, sp.Rational] = defaultdict(int)
    for wave, weight in _product_to_sum(tones[:-1]).items():
        for half, product in wave.times(tones[-1]):
            result[product] += weight * sp.Rational(half)
    return dict(result)


def _merge(products: _Sum) -> dict[Monomial, sp.Expr]:
    like: defaultdict[Monomial, list[sp.Expr]] = defaultdict(list)
    for coefficient, factors, tones in products:
        for tone, weight in _product_to_sum(tones).items():
            like[Monomial(factors, tone)].append(weight * coefficient)
    sums = {monomial: sp.Add(*parts) for monomial, parts in like.items()}
    return {monomial: value for monomial, value in sums.items() if not _vanishes(value)}


def _vanishes(coefficient: sp.Expr) -> bool:
    """Whether like terms cancel, as gyroscopic ones do in Lagrange's equations."""
    if coefficient.is_Add and _size(coefficient, lambda _: False) <= _MAX_PRODUCTS_TO_CANCEL:
        coefficient = sp.expand(coefficient)
    return bool(coefficient.is_Number and coefficient.is_zero)
