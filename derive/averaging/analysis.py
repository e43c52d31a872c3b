"""Closed forms from the slow flow.

For one coordinate, Z = a e^{iφ} turns the flow into a' + iaφ' = Σ Cₘ(a) e^{imφ}.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import TypeAlias

import sympy as sp

from ..model.record import Model
from ..model.symbols import symbol
from ..model.terms import split
from ..options import Options
from .backbone import backbone, critical_drive, factored
from .cartesian import quadratures
from .expansion import Expansion, Polynomial, expand
from .perturbation import nominal, perturbation
from .record import Averaged

_Pair: TypeAlias = tuple[sp.Expr, sp.Expr]
_ZERO: _Pair = sp.S.Zero, sp.S.Zero


def analyse(model: Model, order: int = 1) -> Averaged:
    """A model's averaged equations of first or second order, and what follows from them."""
    Options.of(averaging=order)
    return summarise(expand(perturbation(model, split(model), order)))


def unknowns_of(model: Model) -> tuple[sp.Symbol, ...]:
    """The symbols for the cosine and sine of each coordinate."""
    return tuple(_unused(f"{name}_{kind}", model) for name in model.coordinates for kind in "cs")


def _unused(name: str, model: Model) -> sp.Symbol:
    while name in model.parameters or name in model.coordinates:
        name += "0"
    return symbol(name)


def summarise(expansion: Expansion) -> Averaged:
    """The formulas of an expansion, in the model's own parameters."""
    model = expansion.problem.model
    flows = [_in_parameters(flow, expansion) for flow in expansion.flow]
    unknowns = unknowns_of(model)
    rates = [rate for flow in flows for rate in quadratures(flow, unknowns)]
    equations = tuple(_rate(*each) for each in zip(unknowns, rates, strict=True))
    averaged = Averaged(expansion.problem.order, equations, expansion.neglected)
    if len(flows) > 1:
        return averaged
    a, phi = _unused("a", model), _unused("phi", model)
    polar = _polar(flows[0], a)
    return replace(
        averaged,
        amplitude=a,
        phase=phi,
        amplitude_phase=_amplitude_phase(polar, a, phi),
        amplitude_polynomial=_amplitude_polynomial(polar, a),
        backbone=backbone(expansion, a),
        combinations=_combinations(expansion),
        **critical_drive(expansion),
    )


def _in_parameters(flow: Polynomial, expansion: Expansion) -> Polynomial:
    """Substitute the meanings, and take out common factors while each detuning is one symbol."""
    meanings = expansion.readable
    fixed = {key: value for key, value in meanings.items() if key not in expansion.detunings}

    def tidy(value: sp.Expr) -> sp.Expr:
        return factored(value, fixed).xreplace(meanings)

    return {powers: (tidy(real), tidy(imaginary)) for powers, (real, imaginary) in flow.items()}


def _rate(variable: sp.Symbol, value: sp.Expr) -> sp.Eq:
    return sp.Eq(symbol(variable.name, 1), value, evaluate=False)


def _polar(flow: Polynomial, a: sp.Symbol) -> dict[int, _Pair]:
    """The real and imaginary parts of each Cₘ."""
    sums: defaultdict[int, _Pair] = defaultdict(lambda: _ZERO)
    for (plain, conjugate), (real, imaginary) in flow.items():
        m, size = plain - conjugate - 1, a ** (plain + conjugate)
        sums[m] = sums[m][0] + size * real, sums[m][1] + size * imaginary
    return {m: pair for m, pair in sums.items() if pair != _ZERO}


def _over(value: sp.Expr, divisor: sp.Expr) -> sp.Expr:
    return sp.Add(*(term / divisor for term in sp.Add.make_args(value)))


def _amplitude_phase(polar: dict[int, _Pair], a: sp.Symbol, phi: sp.Symbol) -> tuple[sp.Eq, ...]:
    growth = turning = sp.S.Zero
    for m, (real, imaginary) in polar.items():
        growth += real * sp.cos(m * phi) - imaginary * sp.sin(m * phi)
        turning += _over(real, a) * sp.sin(m * phi) + _over(imaginary, a) * sp.cos(m * phi)
    return _rate(a, growth), _rate(phi, turning)


def _amplitude_polynomial(polar: dict[int, _Pair], a: sp.Symbol) -> sp.Expr | None:
    """Eliminate the phase from L e^{−iψ} + M + U e^{iψ} = 0, if the flow has that form."""
    lowest = min(polar)
    step = math.gcd(*(m - lowest for m in polar))
    if not step or max(polar) > lowest + 2 * step:
        return None
    terms = [term for pair in polar.values() for v in pair for term in sp.Add.make_args(v) if term]
    common = a ** min(term.as_coeff_exponent(a)[1] for term in terms)
    (lr, li), (mr, mi), (ur, ui) = (
        [_over(value, common) for value in polar.get(lowest + n * step, _ZERO)] for n in range(3)
    )
    if (ur, ui) == _ZERO:
        return mr**2 + mi**2 - lr**2 - li**2
    # Cramer's rule for cos ψ and sin ψ, whose squares sum to one.
    cosine, sine = mr * (lr - ur) + mi * (li - ui), mr * (li + ui) - mi * (lr + ur)
    return cosine**2 + sine**2 - (ur**2 + ui**2 - lr**2 - li**2) ** 2


def _combinations(expansion: Expansion) -> tuple[sp.Expr, ...]:
    """ω², and each coefficient of the flow without the factors that are known or found before."""
    model = expansion.problem.model
    (frequency,), (detuning,) = expansion.frequencies, expansion.detunings
    unknown = [symbol(name) for name in model.parameters if name not in (model.drive, *model.known)]
    meanings = expansion.readable
    weights = {weight: meanings[weight] for weight in expansion.weights.values()}
    values = [v for _, pair in sorted(expansion.flow[0].items()) for v in pair]
    pieces = [value.coeff(detuning, n) for n in range(3) for value in values]
    groups: list[sp.Expr] = []
    for piece in [meanings[frequency] ** 2, *sorted(pieces, key=expansion.degree)]:
        found = {group.as_base_exp()[0] for group in groups}
        factors = [
            factor.xreplace(meanings)
            for factor in sp.Mul.make_args(factored(piece, weights))
            if factor.has(*unknown) and factor.as_base_exp()[0] not in found
        ]
        group = sp.Mul(*(-f if f.is_Add and nominal(f, model) < 0 else f for f in factors))
        if factors and group.as_base_exp()[0] not in found:
            groups.append(group)
    return tuple(groups)
