"""What every report of a fit says, before it is laid out as text, CSV or a page."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ..identification.result import Fit
    from ..identification.statistics import Estimate

STRONG = 0.95
"""The size from which a correlation is pointed out."""
HEADINGS = ("value", "std. error", "95 % interval", "unit", "")
COMPARISON = ("model", "free", "misfit", "ΔAIC", "ΔBIC", "F", "p", "against", "")
_LABELS = {
    "f0_hz": "f0",
    "Q": "Q (small amplitude)",
    "critical_drive": "critical drive",
    "frequency_shift_hz": "shift at the peak",
}
_UNITS = {"f0_hz": "Hz", "frequency_shift_hz": "Hz", "phase_offset": "rad"}


@dataclass(frozen=True)
class Row:
    """One estimate.

    Attributes:
        status: fitted, fixed, undetermined, untrusted or "not converged".
        remark: what the number means, in a word or two.
    """

    name: str
    label: str
    estimate: "Estimate"
    unit: str
    status: str
    remark: str

    @property
    def doubtful(self) -> bool:
        """Whether the number must not be quoted as it stands."""
        return self.status not in ("fitted", "fixed")

    def cells(self) -> tuple[str, str, str, str, str]:
        """The text under each of `HEADINGS`. Brackets and question marks show doubt."""
        value, error, interval = self.estimate.value, self.estimate.stderr, self.estimate.interval
        if self.status == "fixed":
            return f"{value:.8g}", "fixed", "", self.unit, self.remark
        if self.status == "not converged":
            return f"({value:.8g})", "not converged", "", self.unit, ""
        if interval is None:
            return f"({value:.6g})", "undetermined", "", self.unit, self.remark
        # Enough digits to show two of the error.
        width = error or min(abs(end - value) for end in interval) or math.inf
        digits = min(max(math.ceil(math.log10(min(abs(value) / width, 1e15) + 1)) + 2, 3), 15)
        ends = (f"{end:.{digits}g}" if math.isfinite(end) else "no limit" for end in interval)
        mark = " ?" * self.doubtful
        spread = f"{error:.2g}{mark}" if error else ""
        return f"{value:.{digits}g}", spread, " to ".join(ends) + mark, self.unit, self.remark


def sections(fit: "Fit") -> dict[str, list[Row]]:
    """The estimates under their titles, what a reader wants most first."""
    # The shift says which way the backbone bends, so it comes before the drive that it causes.
    features = dict(sorted(fit.features.items(), key=lambda item: "shift" not in item[0]))
    groups: dict[str, Mapping[str, Estimate]] = {
        "Resonance": {**fit.resonance, **features},
        "Parameters": fit.parameters,
        "Combinations": fit.combinations,
        "Measurement chain": fit.nuisance,
    }
    return {
        title: [_row(fit, name, each, title) for name, each in group.items()]
        for title, group in groups.items()
        if group
    }


def _row(fit: "Fit", name: str, estimate: "Estimate", title: str) -> Row:
    # A model may have a parameter named like one of ours.
    ours = title in ("Resonance", "Measurement chain")
    label = _LABELS.get(name, name) if ours else name
    unit = estimate.unit or (_UNITS.get(name.partition("[")[0], "") if ours else "")
    status, remark, interval = _status(fit, estimate), "", estimate.interval
    if ours and name == "frequency_shift_hz":
        remark = fit.nonlinearity
    elif title == "Parameters" and name == "Q" and _differs(estimate, fit.resonance.get("Q")):
        remark = "the model's own, not the Q above"
    elif status != "fixed" and interval and interval[0] < 0 < interval[1]:
        remark = "may be zero" if title in ("Parameters", "Combinations") else ""
        remark = "poorly determined" if title == "Resonance" else remark
    return Row(name, label, estimate, unit, status, remark)


def _differs(estimate: "Estimate", other: "Estimate | None") -> bool:
    return other is not None and not math.isclose(estimate.value, other.value, rel_tol=0.01)


def _status(fit: "Fit", estimate: "Estimate") -> str:
    if estimate.fixed or estimate.stderr == 0:
        return "fixed"
    if not fit.converged:
        return "not converged"
    if estimate.interval is None:
        return "undetermined"
    return "fitted" if fit.trusted else "untrusted"


def verdict(fit: "Fit") -> str:
    """What must be known before any number is read; empty for a sound fit."""
    if not fit.converged:
        return "NOT CONVERGED: the values in brackets are the best point found, not estimates."
    if not fit.trusted:
        return "NOT TO BE TRUSTED: the errors marked ? do not hold, and the values may be biased."
    return ""


def heading(fit: "Fit") -> str:
    """The model, and what it was fitted to."""
    start = f"{fit.model} fitted to {fit.points} points"
    if not fit.sweeps:
        return start
    directions = [each.direction for each in fit.sweeps]
    counts = [f"{directions.count(each)} {each}" for each in ("up", "down") if each in directions]
    has_phase = any(each.phase is not None for each in fit.sweeps)
    return (
        f"{start} (sweeps: {', '.join(counts)}), {fit.chain.measures} amplitude"
        f"{' and phase' if has_phase else ' only'}"
        f"{' (sign reversed)' if fit.chain.phase_sign < 0 else ''}"
    )


def quality(fit: "Fit") -> str:
    """The misfit and the noise."""
    unit = next((each.unit for each in fit.sweeps or getattr(fit, "traces", ())), "")
    level = f"noise {fit.sigma:.3g} {unit}" if fit.sweeps else f"residual {fit.sigma:.3g} {unit}"
    parts = [f"misfit {fit.misfit:.3g}", level.rstrip() + " rms" * (not fit.sweeps)]
    if aside := np.count_nonzero(~fit.used):
        parts.append(f"{aside} point{'s' * bool(aside > 1)} set aside")
    if fit.converged:
        widened = f" widened {fit.widening:.2g} times" * bool(fit.widening > 1)
        parts.append(f"{fit.interval_method} intervals{widened}")
    return ", ".join(parts)


def premises(fit: "Fit") -> list[str]:
    """What the numbers rest on that these data cannot check."""
    found = []
    if len({each.direction for each in fit.sweeps}) == 1:
        found.append(
            "With sweeps one way only, a lag of the lock-in cannot show. It would shift f0 and "
            "mimic a nonlinearity."
        )
    if fit.resonance and not (getattr(fit, "time_unit", "s") or fit.manifest["hertz"]):
        found.append("The time has no unit, so f0 is in Hz only if that is seconds.")
    return found


def strong_correlations(fit: "Fit") -> list[tuple[str, str, float]]:
    """The pairs of fitted values that are strongly correlated, the strongest first."""
    matrix = np.triu(np.nan_to_num(fit.correlations), 1)
    pairs = np.argwhere(np.abs(matrix) >= STRONG) if fit.converged else ()
    found = [(fit.labels[i], fit.labels[j], float(matrix[i, j])) for i, j in pairs]
    return sorted(found, key=lambda pair: -abs(pair[2]))


def comparison(fit: "Fit") -> list[tuple[str, ...]]:
    """The text under each of `COMPARISON`, for each model. Δ is from the least of all."""

    def number(value: float | None, form: str) -> str:
        return "" if value is None or not math.isfinite(value) else format(value, form)

    def excess(value: float | None, name: str) -> str:
        others = [v for each in fit.comparison if (v := getattr(each, name)) is not None]
        return number(None if value is None else value - min(others), ".1f")

    return [
        (
            *(each.model, number(each.free, "d"), number(each.misfit, ".3g")),
            *(excess(each.aic, "aic"), excess(each.bic, "bic")),
            *(number(each.F, ".4g"), number(each.p, ".2g"), each.against or ""),
            "chosen" if each.chosen else f"failed: {each.failure}" if each.failure else "",
        )
        for each in fit.comparison
    ]
