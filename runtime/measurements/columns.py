"""What each column of a table means: its role and its unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Real
from .table import Table

ROLES = ("frequency", "omega", "amplitude", "phase", "x", "y", "drive", "time", "-")
_UNUSED = ("time", "-")

_HEADING = re.compile(r"(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]])?", re.DOTALL)
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3}
_PREFIXED = re.compile(rf"([{''.join(_PREFIXES)}])(m|m/s|m/s\^?2|m/s²|N|Pa|T|[VA](?:rms|pp|pk)?)")
_HERTZ = {"": 1.0, "Hz": 1.0, "mHz": 1e-3, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
# Letter case is free, except where it tells milli from mega.
_ANGLES = dict.fromkeys(("deg", "degree", "degrees", "°"), math.pi / 180)
_FACTORS = {
    "frequency": {unit.lower(): size for unit, size in _HERTZ.items() if unit.lower() != "mhz"}
    | {"mHz": 1e-3, "MHz": 1e6, "rad/s": 1 / (2 * math.pi)},
    "omega": {"": 1.0, "-": 1.0, "1": 1.0, "rad/s": 1.0},
    "phase": _ANGLES | dict.fromkeys(("rad", "radian", "radians"), 1.0),
}


@dataclass(frozen=True)
class Column:
    """Values in Hz, in radians, or in `unit`, which has no prefix."""

    values: Real
    unit: str


def interpret(table: Table, columns: str | Sequence[str] | None) -> dict[str, Column]:
    """The columns in use, by role. `columns` overrides the header's names, and units if given."""
    found: dict[str, Column] = {}
    for index, (role, unit) in enumerate(_roles(table, columns)):
        if role in _UNUSED:
            continue
        if role in found:
            raise table.error(f"two columns are {role}. Skip one with - in --columns.")
        if index in table.text:
            raise table.error(table.text[index])
        found[role] = _convert(table, role, unit, table.values[:, index])
    return found


def _split(heading: str) -> tuple[str, str]:
    match = _HEADING.fullmatch(heading.strip())
    assert match is not None  # The pattern matches any text.
    return match[1].casefold(), match[2] or ""


def _roles(table: Table, columns: str | Sequence[str] | None) -> list[tuple[str, str]]:
    width = table.values.shape[1]
    header = [_split(each) for each in table.headings]
    advice = (
        f"Name the {width} columns in order with --columns, as in --columns frequency,amplitude; "
        f"the roles are {', '.join(ROLES[:-1])}, and - to skip."
    )
    if columns is None:
        if not header:
            raise table.error(f"there is no header. {advice}")
        roles = header
    else:
        given = [_split(each) for each in _names(columns)]
        if len(given) != width:
            raise table.error(f"--columns names {len(given)} columns. {advice}")
        units = [unit for _, unit in header] or [""] * width
        roles = [(role, unit or own) for (role, unit), own in zip(given, units, strict=True)]
    for role, _ in roles:
        if role not in ROLES:
            raise table.error(f"the column {role[:40]!r} is not understood. {advice}")
    return roles


def _names(columns: str | Sequence[str]) -> Sequence[str]:
    return columns.split(",") if isinstance(columns, str) else columns


def _convert(table: Table, role: str, unit: str, values: Real) -> Column:
    if role == "phase" and not unit:
        unit = _angle_unit(table, values)
    if role in _FACTORS:
        factor = _FACTORS[role].get(unit) or _FACTORS[role].get(unit.lower())
        if factor is None:
            usual = {"frequency": "Hz", "omega": "rad/s", "phase": "deg"}[role]
            raise table.error(
                f"{unit!r} is not a known unit of {role}. Give the unit in the header or in "
                f'--columns, as in "{role} ({usual})".'
            )
        return Column(values * factor, "")
    if unit.casefold().startswith("db"):
        raise table.error(f"{role} is in {unit}. Convert it to a linear scale.")
    if match := _PREFIXED.fullmatch(unit):
        return Column(values * _PREFIXES[match[1]], match[2])
    return Column(values, unit)


def _angle_unit(table: Table, values: Real) -> str:
    """A resonance turns the phase by about π or 180, so the size of the values tells the unit."""
    values = values[np.isfinite(values)]
    if values.size and np.ptp(values) > 8 * math.pi:
        return "deg"
    if np.abs(values).max(initial=0) < 2.1 * math.pi:
        return "rad"
    raise table.error(
        'the phase could be in degrees or radians. Write "phase (deg)" or "phase (rad)" in the '
        "header or in --columns."
    )
