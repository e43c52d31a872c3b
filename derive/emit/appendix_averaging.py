"""The averaged equations as formulas, for the LaTeX target."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from ..averaging.analysis import analyse, unknowns_of
from ..averaging.record import Averaged
from ..model.ordering import Ordering
from ..model.record import Model
from ..model.symbols import OMEGA, TIME
from .lettering import number
from .mathematics import Notation


def averaging_parts(model: Model, order: int) -> dict[str, Any]:
    """What the template prints. Each list of formulas is empty where it does not apply."""
    found, unknowns = analyse(model, order), unknowns_of(model)
    ordering = model.averaging or Ordering()
    polar = [each for each in (found.amplitude, found.phase) if each is not None]
    names = [*model.coordinates, *model.parameters, *(each.name for each in (*unknowns, *polar))]
    notation = Notation(names, [*unknowns, *polar])

    def stated(left: sp.Expr, right: sp.Expr) -> str:
        return f"{notation.inline(left)} = {notation.formula(right)}"

    angles = [
        notation.inline(sp.Rational(ordering.multiple(name)) * OMEGA * TIME)
        for name in model.coordinates
    ]
    pairs = zip(model.coordinates, angles, unknowns[::2], unknowns[1::2], strict=True)
    polynomial = found.amplitude_polynomial
    return {
        "record": found,
        "orders": ordering.powers,
        "motion": [
            rf"{notation.symbol(name)} \approx {notation.inline(cosine)} \cos({angle})"
            rf" + {notation.inline(sine)} \sin({angle})"
            for name, angle, cosine, sine in pairs
        ],
        "flow": [stated(*each.args) for each in found.flow],
        "angle": angles[0],
        "polar": [notation.inline(each) for each in polar],
        "amplitude_phase": [stated(*each.args) for each in found.amplitude_phase or ()],
        "polynomial": [] if polynomial is None else [notation.equation(polynomial)],
        "backbone": [] if found.backbone is None else [stated(OMEGA, found.backbone)],
        "critical": list(_critical(found, notation)),
        "combinations": [notation.formula(each) for each in found.combinations or ()],
    }


def _critical(found: Averaged, notation: Notation) -> Iterator[list[str]]:
    """With linear damping alone, and then with cubic damping too."""
    for formula, value in (
        (found.critical_drive, found.critical_value),
        (found.critical_drive_damped, found.critical_value_damped),
    ):
        if formula is not None and found.drive:
            nominal = "" if value is None else f"\n= {number(value)}"
            yield [f"{notation.symbol(found.drive)} = {notation.formula(formula)}{nominal}"]
