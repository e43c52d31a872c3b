"""Mode integrals: a symbol, a definition and a value for each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy as sp

from ..errors import ModelError
from . import span
from .span import Samples

S = sp.Symbol("s")
Kind = Literal["span", "running", "point"]
# A trial function: its values at the given places, after the given number of derivatives.
Shape = Callable[[Samples, int], Samples]


@dataclass(frozen=True)
class ModeIntegral:
    """A number that the projection needs, or a function of s inside the integrand of one.

    Attributes:
        kind: "span" is ∫₀¹ integrand ds, "running" is ∫₀ˢ integrand ds, and "point" is the
            integrand at s = `place`.
        integrand: a product of derivatives of trial functions (`Psi1''`), earlier running
            integrals and functions of s.
        value: None for a running integral.
    """

    symbol: sp.Symbol
    kind: Kind
    integrand: sp.Expr
    value: float | None
    place: float | None = None


class IntegralTable:
    """Replaces integrals along the span by symbols. Equal integrals get the same symbol."""

    def __init__(self) -> None:
        self._samples: dict[sp.Symbol, Samples] = {S: span.POINTS}
        self._found: dict[tuple[str, sp.Expr, float | None], ModeIntegral] = {}

    @property
    def integrals(self) -> tuple[ModeIntegral, ...]:
        """All integrals so far, each after those that it uses."""
        return tuple(self._found.values())

    def varies(self, expression: sp.Expr) -> bool:
        """Whether an expression depends on s."""
        return not expression.free_symbols.isdisjoint(self._samples)

    def shape(self, name: str, shape: Shape, derivative: int) -> sp.Symbol:
        """The symbol for a derivative of a trial function."""
        symbol = sp.Symbol(name + "'" * derivative)
        if symbol not in self._samples:
            self._samples[symbol] = shape(span.POINTS, derivative)
        return symbol

    def apply(self, kind: Kind, density: sp.Expr, place: float | None = None) -> sp.Expr:
        """Integrate an expanded sum term by term, or take its value at `place`."""
        terms = []
        # Sorted, so that the numbering of the symbols does not depend on the hash seed.
        for term in density.as_ordered_terms() if density != 0 else ():
            constant, integrand = term.as_independent(*self._samples, as_Add=False)
            key = (kind, integrand, place)
            if key not in self._found:
                self._found[key] = self._evaluate(kind, integrand, place)
            terms.append(constant * self._found[key].symbol)
        return sp.Add(*terms)

    def _evaluate(self, kind: Kind, integrand: sp.Expr, place: float | None) -> ModeIntegral:
        symbol = sp.Symbol(f"I{len(self._found) + 1}")
        values = np.prod([self._sample(factor) for factor in sp.Mul.make_args(integrand)], axis=0)
        if kind == "running":
            self._samples[symbol] = span.running_integral(values)
            return ModeIntegral(symbol, kind, integrand, None)
        value = span.integral(values) if place is None else span.value_at(values, place)
        return ModeIntegral(symbol, kind, integrand, value, place)

    def _sample(self, factor: sp.Expr) -> Samples:
        base, exponent = factor.as_base_exp()
        if base in self._samples and exponent.is_Integer:
            return self._samples[base] ** int(exponent)
        if not factor.free_symbols <= {S}:
            raise ModelError(
                f"cannot integrate {factor} along the span. Give its constants values."
            )
        return np.array([float(factor.subs(S, place)) for place in span.POINTS])
