"""The closed forms of averaging as text, from plain data, so that printing needs no SymPy."""

from collections.abc import Iterator, Mapping
from typing import Any


def sections(found: Mapping[str, Any]) -> Iterator[str]:
    """A title and its indented lines for each entry of `Averaged.to_dict` that has a value."""

    def stated(left: str, key: str, number: str = "") -> list[str]:
        value = f" = {found[number]:.7g}" if found.get(number) else ""
        return [f"{left} = {found[key]}{value}"] if found.get(key) else []

    drive = found.get("drive", "")
    by_title = {
        "Slow flow": found.get("flow"),
        "Amplitude and phase": found.get("amplitude_phase"),
        "Steady amplitudes": stated("0", "amplitude_polynomial"),
        "Backbone": stated("Omega", "backbone"),
        "Critical drive, with linear damping only": stated(
            drive, "critical_drive", "critical_value"
        ),
        "Critical drive, with cubic damping": stated(
            drive, "critical_drive_damped", "critical_value_damped"
        ),
        "The parameters appear as": found.get("combinations"),
        "Without effect on the flow at this order": found.get("neglected"),
    }
    return ("\n  ".join([f"{title}:", *lines]) for title, lines in by_title.items() if lines)
