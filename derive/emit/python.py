"""The Python target."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from ... import templates
from ..kernel.expression import Call, Element, Expression, Power, Product, Sum
from ..kernel.record import Matrix, Motion, SteadyState, Vector

INTERFACE = 1
# Python's compiler recurses once for each term of a sum, so long sums are bracketed in groups.
_LONGEST_SUM = 64
_WIDTH = 80


def python_module(manifest: Mapping[str, Any], motion: Motion, steady: SteadyState) -> str:
    """The text of a module that needs only NumPy."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(templates.__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(code=code, array=_array, literal=_literal, escaped=_escaped)
    template = environment.get_template("module.py.jinja")
    return template.render(interface=INTERFACE, manifest=manifest, motion=motion, steady=steady)


def code(expression: Expression) -> str:
    """An expression as Python, over the maths namespace `m`."""
    match expression:
        case str():
            return expression
        case Product(scale, factors, divisors):
            parts = [_operand(factor, Sum, Product) for factor in factors]
            if abs(scale) != 1 or not factors:
                parts.insert(0, repr(abs(scale)))
            below = (_operand(divisor, Sum, Product) for divisor in divisors)
            return "-" * (scale < 0) + "/".join(["*".join(parts), *below])
        case Sum(terms):
            return _sum([_operand(t, Sum) if isinstance(t, Sum) else code(t) for t in terms])
        case Power(base, exponent):
            whole = isinstance(exponent, float) and exponent.is_integer()
            power = _operand(exponent, Sum, Product, Power)
            return f"{_operand(base, Sum, Product, Power)}**{power.removesuffix('.0' * whole)}"
        case Call(function, argument):
            return f"m.{function}({code(argument)}{', 0' * (function == 'mean')})"
        case Element(array, index):
            return f"{array}[{index}]"
    return repr(expression)


def _operand(expression: Expression, *bracketed: type) -> str:
    text = code(expression)
    return f"({text})" if isinstance(expression, bracketed) or text[0] == "-" else text


def _sum(terms: list[str]) -> str:
    if len(terms) > _LONGEST_SUM:
        starts = range(0, len(terms), _LONGEST_SUM)
        return _sum([f"({_sum(terms[start : start + _LONGEST_SUM])})" for start in starts])
    return terms[0] + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in terms[1:])


def _array(entries: Vector | Matrix) -> str:
    return _bracket("[]", [_array(e) if isinstance(e, list) else code(e) for e in entries])


def _literal(value: object) -> str:
    """Plain data as a Python literal."""
    if isinstance(value, dict):
        return _bracket("{}", [f"{_literal(k)}: {_literal(v)}" for k, v in value.items()])
    if isinstance(value, list):
        return _bracket("[]", [_literal(item) for item in value])
    if not isinstance(value, str):
        return repr(value)
    lines = [f'"{_escaped(line)}"' for line in value.splitlines(keepends=True) or [""]]
    return lines[0] if len(lines) == 1 else "(\n    " + "\n    ".join(lines) + "\n)"


def _escaped(text: str) -> str:
    """Text on one line, safe between double quotes."""
    plain = (c if c.isprintable() and c != "\\" else ascii(c)[1:-1] for c in text)
    return "".join(plain).replace('"', '\\"')


def _bracket(pair: str, items: list[str]) -> str:
    line = ", ".join(items)
    if len(line) <= _WIDTH and "\n" not in line:
        return pair[0] + line + pair[1]
    body = "".join(f"\n{item}," for item in items).replace("\n", "\n    ")
    return f"{pair[0]}{body}\n{pair[1]}"
