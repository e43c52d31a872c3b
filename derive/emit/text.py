"""Equations for a terminal, in the notation of model files, so that they can be read back."""

from collections.abc import Sequence

import sympy as sp

from ..model.symbols import as_text, state
from .layout import Layout, decimal


def equations_text(residuals: Sequence[sp.Expr], coordinates: Sequence[str]) -> str:
    """One line for each equation, whose left side minus its right is the residual."""
    lines = []
    for own, residual in zip(coordinates, residuals, strict=True):
        layout = Layout(state([own, *(name for name in coordinates if name != own)]))
        lines.append(" = ".join(_sum(side, layout) for side in layout.sides(residual)))
    return "\n".join(lines)


def _sum(expression: sp.Expr, layout: Layout) -> str:
    text = ""
    for term in layout.terms(expression):
        negative, above, below = layout.factors(term)
        text += (" - " if negative else " + ") if text else "-" * negative
        text += "*".join(_factor(each, layout) for each in above) or "1"
        divisor = "*".join(_factor(each, layout) for each in below)
        text += f"/({divisor})" if len(below) > 1 else f"/{divisor}" if below else ""
    return text


def _factor(factor: sp.Expr, layout: Layout) -> str:
    if factor.is_Number:
        return decimal(factor) or str(factor)
    if factor.is_Add or factor.is_Mul:
        return f"({_sum(factor, layout)})"
    if factor.is_Pow and factor.exp == sp.S.Half:
        return f"sqrt({_sum(factor.base, layout)})"
    if factor.is_Pow:
        return "^".join(_operand(part, layout) for part in factor.args)
    if factor.is_Function:
        name = "abs" if factor.func is sp.Abs else factor.func.__name__
        return f"{name}({', '.join(_sum(part, layout) for part in factor.args)})"
    return as_text(factor)


def _operand(part: sp.Expr, layout: Layout) -> str:
    bare = part.is_Symbol or part.is_Function or (part.is_Integer and part > 0)
    return _factor(part, layout) if bare else f"({_sum(part, layout)})"
