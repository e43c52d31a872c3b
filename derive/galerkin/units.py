"""Quantities with units, such as "350 µm"."""

import re
from functools import cache
from typing import Any

# Pint evaluates arithmetic and skips some punctuation ("m,m" is a millimetre), so it is only
# shown products of names with one-digit powers.
_FACTOR = r"\(?[^\W\d_¹²³⁴-⁹]+(?:_[a-zA-Z]+)*(?:(?:\^|\*\*)-?[0-9]|⁻?[¹²³⁴-⁹])?\)?"
_QUANTITY = re.compile(
    r"(?P<number>[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*"
    rf"(?P<unit>{_FACTOR}(?:(?:\s*[*/·]\s*|\s+){_FACTOR})*)"
)
MAX_LENGTH = 80
# In SI units. Within this range no product of the beam's quantities overflows.
SMALLEST, LARGEST = 1e-20, 1e20


def to_si(text: object, example: str, *, signed: bool = False) -> float:
    """The value in SI units of a quantity with the dimension of `example`. Raises ValueError."""
    fix = f'Write a number and its unit in quotes, as in "{example}".'
    short = isinstance(text, str) and len(text) <= MAX_LENGTH
    match = _QUANTITY.fullmatch(str(text).strip().replace("−", "-")) if short else None
    if match is None:
        raise ValueError(f"{text!r:.60} is not a quantity with a unit. {fix}")
    number = float(match["number"])
    if number <= 0 and not signed:
        raise ValueError(f"must be positive, not {text!r}.")
    registry = _registry()
    try:
        given = registry.Quantity(number, registry.parse_units(match["unit"]))
    except Exception:  # Pint passes on whatever its tokenizer and evaluator raise.
        raise ValueError(f"{match['unit']!r} is not a known unit. {fix}") from None
    wanted = registry.Quantity(example).dimensionality
    if given.dimensionality != wanted:
        raise ValueError(
            f"wrong unit: {match['unit']!r} measures {given.dimensionality}, not {wanted}. {fix}"
        )
    value = float(given.to_base_units().magnitude)
    if number != 0 and not SMALLEST <= abs(value) <= LARGEST:
        raise ValueError(
            f"{text!r} is outside the range from {SMALLEST:g} to {LARGEST:g} in SI units. "
            "Check the number and the unit."
        )
    return value


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
