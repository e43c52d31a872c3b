"""The harmonic-balance equations and their Jacobians.

With θ = Ωt, a term that holds n time derivatives is w(Ω, p)·T(x), where the weight is w = cΩⁿ and
T is the series of its monomial in derivatives with respect to θ. So R = Σ w T, and ∂R/∂Ω and ∂R/∂p
need only the derivatives of the weights.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import sympy as sp

from ..errors import ModelError
from ..kernel.builder import Builder
from ..kernel.expression import Atom, Element, Expression, polynomial
from ..kernel.lowering import arguments, derivative, lower
from ..kernel.record import Matrix, SteadyState, Vector
from ..model.record import Model
from ..model.symbols import OMEGA, state, symbol
from ..model.terms import Monomial, Term
from ..model.waves import Wave, waves
from .series import Monomials, Series

MAX_OPERATIONS = 1_000_000


def harmonic_balance(model: Model, terms: Sequence[Term], harmonics: Sequence[int]) -> SteadyState:
    """Project the equations on the harmonics, for a motion made of the same harmonics."""
    balance = _Balance(model, terms, harmonics)
    balance.check_terms()
    if (estimate := balance.estimate()) > MAX_OPERATIONS:
        raise ModelError(
            f"too large to derive: {len(harmonics)} harmonics of {len(terms)} terms take about "
            f"{estimate:,} operations, and the limit is {MAX_OPERATIONS:,}. Ask for fewer "
            "harmonics, or lower the model's order."
        )
    unknowns = tuple((name, *wave) for name in model.coordinates for wave in balance.basis)
    identity: Vector = [Element("x", index) for index in range(len(unknowns))]
    return SteadyState(
        method="harmonic balance",
        period=1,
        harmonics=tuple(harmonics),
        unknowns=unknowns,
        equations=balance.builder.routine(*balance.results()),
        fourier=Builder().routine(identity),
    )


class _Balance:
    def __init__(self, model: Model, terms: Sequence[Term], harmonics: Sequence[int]) -> None:
        self.model, self.terms, self.harmonics = model, terms, harmonics
        self.basis = waves(harmonics)
        self.variables = state(model.coordinates)
        self.builder = Builder()
        self.names = arguments(self.builder, list(model.parameters))
        hints = [f"{name}_{kind[0]}{k}" for name in model.coordinates for k, kind in self.basis]
        entries = iter(self.builder.unpack("Unknowns", "x", hints))
        unknowns = [{wave: next(entries) for wave in self.basis} for _ in model.coordinates]
        self.monomials = Monomials(self.builder, self.variables, harmonics, unknowns)

    def check_terms(self) -> None:
        """Refuse a term that the projection would lose altogether."""
        for term in self.terms:
            spectrum = self.monomials.spectrum(term.monomial)
            if not any(k in spectrum for k in self.harmonics):
                raise ModelError(
                    f"equation {term.equation + 1}: the term in "
                    f"{term.monomial.text(self.variables)} would have no effect with harmonics "
                    f"{','.join(map(str, self.harmonics))}. Include harmonic "
                    f"{spectrum.harmonics[0]}."
                )

    def estimate(self) -> int:
        """Roughly the operations, or the entries where they are more, of all four results."""
        top, size = max(self.harmonics), len(self.basis)
        slopes = [(t.equation, *each) for t in self.terms for each in t.monomial.derivatives()]
        wanted = [(term.monomial, top) for term in self.terms]
        wanted += [(rest, 2 * top) for *_, rest in slopes]
        varying = {(row, variable) for row, variable, _, rest in slopes if rest != Monomial(())}
        jacobian = 3 * len(varying) + len(self.model.coordinates) ** 2
        sums = 6 * len(self.terms) + 4 * len(slopes)
        sums += len(self.model.coordinates) * len(self.model.parameters)
        return self.monomials.cost(wanted) + jacobian * size**2 + sums * size

    def results(self) -> tuple[Vector, Matrix, Vector, Matrix]:
        """R, ∂R/∂x, ∂R/∂Ω and ∂R/∂p."""
        weights = [term.coefficient * OMEGA**term.monomial.rate for term in self.terms]
        named = self._name_weights(weights, "", "Weights: coefficient * omega^(time derivatives)")
        residual, jacobian = self._project(named), self._jacobian(named)
        by_omega, *by_parameters = (
            self._project(
                self._name_weights(
                    [derivative(weight, variable) for weight in weights],
                    f"_{variable.name}",
                    f"Derivatives of the weights with respect to {variable.name}",
                )
            )
            for variable in (OMEGA, *map(symbol, self.model.parameters))
        )
        rows = [[column[row] for column in by_parameters] for row in range(len(residual))]
        return residual, jacobian, by_omega, rows

    def _name_weights(self, weights: Sequence[sp.Expr], suffix: str, comment: str) -> list[Atom]:
        block = self.builder.block(comment)
        return [
            self.builder.let(block, f"weight{index}{suffix}", lower(weight, self.names))
            for index, weight in enumerate(weights)
        ]

    def _project(self, weights: Sequence[Atom]) -> Vector:
        """The Fourier coefficients of Σ w T, equation by equation."""
        sums: list[list[tuple[float, Atom, Series]]] = [[] for _ in self.model.equations]
        for term, weight in zip(self.terms, weights, strict=True):
            if weight != 0.0:
                sums[term.equation].append((1.0, weight, self.monomials[term.monomial]))
        return [_combination(parts, wave) for parts in sums for wave in self.basis]

    def _jacobian(self, weights: Sequence[Atom]) -> Matrix:
        """The column of the wave φ holds the coefficients of ∂r/∂q φ + ∂r/∂q' φ' + ∂r/∂q'' φ''."""
        slopes = self._slopes(weights)
        size = range(len(self.model.coordinates))
        columns = [
            (coordinate, [wave.derivative(order) for order in range(3)])
            for coordinate in size
            for wave in self.basis
        ]
        return [
            [
                polynomial(
                    (scale * weight, value)
                    for order, (scale, factor) in enumerate(derivatives)
                    if (slope := slopes.get((equation, 3 * coordinate + order)))
                    for weight, value in slope.times(factor, wave)
                )
                for coordinate, derivatives in columns
            ]
            for equation in size
            for wave in self.basis
        ]

    def _slopes(self, weights: Sequence[Atom]) -> dict[tuple[int, int], Series]:
        """The series of ∂r/∂v, for each equation r and each variable v that it holds."""
        sums: defaultdict[tuple[int, int], list[tuple[float, Atom, Series]]] = defaultdict(list)
        for term, weight in zip(self.terms, weights, strict=True):
            for variable, power, rest in term.monomial.derivatives():
                sums[term.equation, variable].append((power, weight, self.monomials[rest]))
        return {
            (equation, variable): Series(
                self.builder,
                f"{'KCM'[variable % 3]}{equation}_{variable // 3}",
                f"Series of the derivative of r[{equation}] by {self.variables[variable].name}",
                partial(_combination, parts),
            )
            for (equation, variable), parts in sorted(sums.items())
        }


def _combination(parts: Sequence[tuple[float, Atom, Series]], wave: Wave) -> Expression:
    return polynomial((count, weight, series[wave]) for count, weight, series in parts)
