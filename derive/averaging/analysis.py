"""Closed forms from the slow flow.

For one coordinate, Z = a e^{iφ} turns the flow into a' + iaφ' = Σ Cₘ(a) e^{imφ}.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import TypeAlias

import sympy as sp

from ..model.record import Model
from ..model.symbols import OMEGA, symbol
from ..model.terms import split
from ..options import Options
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
    meanings = {key: _signed(value, model) for key, value in expansion.meanings.items()}
    flows = [_in_parameters(flow, meanings, expansion) for flow in expansion.flow]
    unknowns = unknowns_of(model)
    rates = [rate for flow in flows for rate in quadratures(flow, unknowns)]
    equations = tuple(_rate(*each) for each in zip(unknowns, rates, strict=True))
    averaged = Averaged(expansion.problem.order, equations, expansion.neglected)
    if len(flows) > 1:
        return averaged
    a, phi = _unused("a", model), _unused("phi", model)
    polar = _polar(flows[0], a)
    (frequency,), (detuning,) = expansion.frequencies, expansion.detunings
    resonance = meanings[frequency] / expansion.problem.multiple(0)
    tuned = {key: value.xreplace({OMEGA: resonance}) for key, value in meanings.items()}
    tuned[detuning] = sp.S.Zero
    shift = _frequency_shift(expansion, tuned, a)
    averaged = replace(
        averaged,
        amplitude=a,
        phase=phi,
        amplitude_phase=_amplitude_phase(polar, a, phi),
        amplitude_polynomial=_amplitude_polynomial(polar, a),
        backbone=resonance + shift / expansion.problem.multiple(0),
        combinations=_combinations(expansion, meanings),
    )
    at_resonance = _in_parameters(expansion.flow[0], tuned, expansion)
    return _with_critical_drive(averaged, at_resonance, shift.coeff(a, 2), model)


def _signed(expression: sp.Expr, model: Model) -> sp.Expr:
    """|w0| as w0, where the nominal value is positive."""
    return expression.replace(sp.Abs, lambda u: u if nominal(u, model) > 0 else sp.Abs(u))


def _in_parameters(
    flow: Polynomial, meanings: dict[sp.Symbol, sp.Expr], expansion: Expansion
) -> Polynomial:
    """Substitute the meanings, and take out common factors while each detuning is one symbol."""
    fixed = {key: value for key, value in meanings.items() if key not in expansion.detunings}

    def tidy(value: sp.Expr) -> sp.Expr:
        return sp.factor_terms(value.xreplace(fixed), clear=True).xreplace(meanings)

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


def _frequency_shift(
    expansion: Expansion, tuned: dict[sp.Symbol, sp.Expr], a: sp.Symbol
) -> sp.Expr:
    """φ' at zero detuning, without the forcing and the terms that dissipate."""
    free = dict(tuned)
    for part, weight in expansion.weights.items():
        monomial = part.term.monomial
        if monomial.tone.harmonic or (monomial.rate % 2 and len(monomial.factors) % 2):
            free[weight] = sp.S.Zero
    polar = _polar(_in_parameters(expansion.flow[0], free, expansion), a)
    return _over(polar.get(0, _ZERO)[1], a)


def _with_critical_drive(
    averaged: Averaged, flow: Polynomial, bending: sp.Expr, model: Model
) -> Averaged:
    """Add the cusp of a²[(μ + γa²)² + (αa² − δ)²] = f², where α is the `bending`.

    The three roots in a² meet at f² = 8μ³(α² + γ²) / (3√3 (|α| − √3γ)³).
    """
    damping, cubic = (-flow.get(powers, _ZERO)[0] for powers in ((1, 0), (2, 1)))
    force = sp.factor_terms(sum(part**2 for part in flow.get((0, 0), _ZERO)))
    others = damping.free_symbols | cubic.free_symbols | bending.free_symbols
    candidates = {symbol(model.drive)} if model.drive else force.free_symbols
    is_parametric = flow.get((0, 1), _ZERO) != _ZERO
    if is_parametric or 0 in (damping, bending, force) or len(candidates - others) != 1:
        return averaged
    (drive,) = candidates - others
    gain, power = force.as_coeff_exponent(drive)
    if gain.has(drive) or not power:
        return averaged

    def cusp(gamma: sp.Expr) -> tuple[sp.Expr, float | None]:
        margin = sp.Abs(bending) - sp.sqrt(3) * gamma
        shape = (bending**2 + gamma**2) / margin**3 if gamma != 0 else 1 / margin
        level = 8 * damping**3 * shape / (3 * sp.sqrt(3) * gain)
        value = nominal(level, model)
        return level ** (1 / power), value ** float(1 / power) if 0 < value < math.inf else None

    formula, value = cusp(sp.S.Zero)
    damped, value_damped = cusp(cubic) if cubic != 0 else (None, None)
    return replace(
        averaged,
        drive=drive.name,
        critical_drive=formula,
        critical_value=value,
        critical_drive_damped=damped,
        critical_value_damped=value_damped,
    )


def _combinations(expansion: Expansion, meanings: dict[sp.Symbol, sp.Expr]) -> tuple[sp.Expr, ...]:
    """ω², and each coefficient of the flow without its numeric and known factors."""
    model = expansion.problem.model
    (frequency,), (detuning,) = expansion.frequencies, expansion.detunings
    unknown = [symbol(name) for name in model.parameters if name not in (model.drive, *model.known)]
    values = [frequency**2]
    for _, pair in sorted(expansion.flow[0].items()):
        values += [value.coeff(detuning, n) for value in pair for n in range(3)]
    groups = []
    for value in values:
        tidy = sp.factor_terms(value.xreplace(meanings), clear=True)
        factors = [factor for factor in sp.Mul.make_args(tidy) if factor.has(*unknown)]
        groups.append(sp.Mul(*(-f if f.is_Add and nominal(f, model) < 0 else f for f in factors)))
    return tuple(group for group in dict.fromkeys(groups) if group != 1)
