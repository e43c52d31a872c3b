"""A fit as a table of text."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..identification.result import Fit
    from ..identification.statistics import Estimate

_LABELS = {"f0_hz": "f0 (Hz)", "Q": "Q (small amplitude)", "phase_offset": "phase offset (rad)"}


def format_fit(fit: "Fit") -> str:
    """What was read, each estimate with its error and interval, and the misfit."""
    derived = [*fit.resonance.items(), *fit.nuisance.items()]
    groups = [
        [("", "value", "std. error", "95 % interval")]
        + [(name, *_cells(each)) for name, each in fit.parameters.items()],
        [(_LABELS.get(name, name), *_cells(each)) for name, each in derived],
    ]
    widths = [max(len(row[column]) for rows in groups for row in rows) for column in range(4)]
    tables = [
        "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        for rows in groups
        if rows
    ]
    footer = f"misfit {fit.misfit:.3g}, noise {fit.sigma:.3g} {fit.sweeps[0].unit}".rstrip()
    return "\n\n".join([_heading(fit), *tables, footer])


def _heading(fit: "Fit") -> str:
    directions = [each.direction for each in fit.sweeps]
    counts = [f"{directions.count(each)} {each}" for each in ("up", "down") if each in directions]
    has_phase = any(each.phase is not None for each in fit.sweeps)
    return (
        f"{fit.model} {'fitted' if fit.converged else 'NOT CONVERGED when fitted'} to "
        f"{fit.points} points (sweeps: {', '.join(counts)}), {fit.chain.measures} amplitude"
        f"{' and phase' if has_phase else ' only'}"
        f"{' (sign reversed)' if fit.chain.phase_sign < 0 else ''}"
    )


def _cells(estimate: "Estimate") -> tuple[str, str, str]:
    value, error = estimate.value, estimate.stderr
    if estimate.fixed or error == 0:
        return f"{value:.8g}", "fixed", ""
    if error is None or estimate.interval is None:
        return f"{value:.6g}", "undetermined", ""
    # Enough digits to show two of the error.
    digits = min(max(math.ceil(math.log10(abs(value) / error + 1)) + 2, 3), 15)
    low, high = estimate.interval
    return f"{value:.{digits}g}", f"{error:.2g}", f"{low:.{digits}g} to {high:.{digits}g}"
