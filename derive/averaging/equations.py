"""The averaged equations as a steady-state kernel: the residual is the slow flow, x' = R."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import sympy as sp

from ..kernel.builder import Builder
from ..kernel.expression import Atom
from ..kernel.lowering import arguments, derivative, lower_together
from ..kernel.record import Routine, SteadyState
from ..model.record import Model
from ..model.symbols import OMEGA, symbol
from ..model.terms import Term
from ..model.waves import waves
from ..progress import report
from .analysis import summarise, unknowns_of
from .cartesian import quadratures
from .expansion import Expansion, expand
from .perturbation import perturbation

_NOT_NOTED = ("order", "neglected", "amplitude", "phase")


def averaged_equations(model: Model, terms: Sequence[Term], order: int) -> SteadyState:
    """Average the equations to first or second order."""
    report("averaging the equations")
    problem = perturbation(model, terms, order)
    expansion = expand(problem)
    harmonics = sorted({problem.period, *(h for motion in expansion.motion for h in motion)})
    report("differentiating the slow flow")
    return SteadyState(
        method="averaging",
        period=problem.period,
        harmonics=tuple(harmonics),
        unknowns=tuple(
            (name, *wave)
            for name, oscillator in zip(model.coordinates, problem.oscillators, strict=True)
            for wave in waves([oscillator.harmonic])
        ),
        equations=_equations(expansion),
        fourier=_fourier(expansion, harmonics),
        notes=_notes(expansion),
    )


def _arguments(builder: Builder, model: Model) -> dict[sp.Symbol, Atom]:
    names, unknowns = arguments(builder, list(model.parameters)), unknowns_of(model)
    local = builder.unpack("Unknowns", "x", [each.name for each in unknowns])
    return {**names, **dict(zip(unknowns, local, strict=True))}


def _equations(expansion: Expansion) -> Routine:
    """R, ∂R/∂x, ∂R/∂Ω and ∂R/∂p."""
    model, meanings = expansion.problem.model, expansion.meanings
    unknowns, builder = unknowns_of(model), Builder()
    rates = [r.xreplace(meanings) for flow in expansion.flow for r in quadratures(flow, unknowns)]
    variables = [*unknowns, OMEGA, *map(symbol, model.parameters)]
    table = [each for r in rates for each in (r, *(derivative(r, v) for v in variables))]
    names = _arguments(builder, model)
    code = iter(lower_together(builder, "Parts that are used more than once", table, names))
    rows, size = [list(islice(code, 1 + len(variables))) for _ in rates], len(unknowns)
    return builder.routine(
        [row[0] for row in rows],
        [row[1 : size + 1] for row in rows],
        [row[size + 1] for row in rows],
        [row[size + 2 :] for row in rows],
    )


def _fourier(expansion: Expansion, harmonics: Sequence[int]) -> Routine:
    model, meanings = expansion.problem.model, expansion.meanings
    unknowns, builder = unknowns_of(model), Builder()
    values = [
        value.xreplace(meanings)
        for motion in expansion.motion
        for h in harmonics
        for value in quadratures(motion.get(h, {}), unknowns)[: 2 if h else 1]
    ]
    names = _arguments(builder, model)
    return builder.routine(lower_together(builder, "The near-identity correction", values, names))


def _notes(expansion: Expansion) -> dict[str, Any]:
    problem = expansion.problem
    model = problem.model
    analysis = summarise(expansion).to_dict() if len(model.coordinates) == 1 else {}
    return {
        "neglected": list(expansion.neglected),
        "frequencies": [problem.resonance(index) for index in range(len(model.coordinates))],
        "analysis": {key: value for key, value in analysis.items() if key not in _NOT_NOTED},
    }
