"""The uncertainty of a shot, allowing for residuals that are not white noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..arrays import Flags, Real
from ..identification.identifiability import Identifiability
from ..identification.statistics import Estimate, Finding, Uncertainty, natural
from .shooting import Shot

_BINS = (49, 13)
"""Two widths of the residual spectrum's smoothing. A fit empties the few bins that matter most."""
_COLOURED = 2.0
"""The ratio of variances that chance does not give white noise, with the broader one."""
_EXACT = 1e-5


class Errors:
    """The estimates of the `active` entries of θ, which holds each value to its power in `powers`.

    A value moves with the noise by Σ gₖeₖ, where g is its response, so its variance is
    Σ |G(f)|² S(f) for noise of spectrum S. The widening is the largest ratio of that, with the
    residuals' own spectrum, to what white noise gives. Neighbours alone would not show it: an
    error at the resonance oscillates, and its correlations sum to nothing.

    Two causes of colour are known beforehand, and widen the errors without a doubt of the model:
    a band, and the inputs' noise, whose effect on the active entries is drawn in `shifts`.
    """

    def __init__(
        self,
        shot: Shot,
        labels: Sequence[str],
        powers: Real,
        active: Flags,
        own: Flags,
        shifts: Real | None = None,
    ) -> None:
        self.labels = [label for label, kept in zip(labels, active, strict=True) if kept]
        theta, powers, segments = shot.point.theta[active], powers[active], shot.segments
        states = len(segments.tracks) * segments.dynamics.size
        freedom = max(segments.count - len(theta) - states, 1)
        sigma = (shot.variance * segments.count / freedom) ** 0.5
        jacobian = shot.banded.matrix[:, active]
        white = Uncertainty(jacobian, sigma, freedom)
        directions = np.zeros((own.sum(), len(active)))
        directions[:, active] = (white.root.T @ white.root)[own[active]]
        disturbed = _disturbed(white, shifts, own[active])
        expected = 1 / min(each.share for each in segments.tracks) + disturbed
        coloured = sigma > _EXACT and expected < 1.1 and _is_coloured(shot)
        broad, sharp = _colour(shot, directions) if sigma > _EXACT else (1.0, 1.0)
        # The broad smoothing is safe from chance, but flattens a peak or a short record's spectrum.
        shown = broad > _COLOURED * expected or (coloured and sharp > _COLOURED)
        self.widening = (max(broad, sharp) if shown else expected) ** 0.5
        self.uncertainty = found = Uncertainty(jacobian, sigma, freedom, self.widening)
        self.estimates: dict[str, Estimate] = {
            label: natural(found.estimate(float(value), row), power)
            for label, value, row, power in zip(
                self.labels, theta, np.eye(len(theta)), powers, strict=True
            )
        }
        slopes = powers * theta ** (powers - 1)
        root = found.root * np.where(found.undetermined, np.nan, slopes)
        self.covariance: Real = root.T @ root
        self.combinations, findings = Identifiability(
            self.labels, theta**powers, slopes, own[active], found
        ).report()
        self.findings = [
            each._replace(text=each.text.replace("add sweeps at other drives", "add records"))
            for each in findings
        ]
        if disturbed > 0.5:
            text = f"The noise on the measured input widened the errors {expected**0.5:.2g} times."
            self.findings.append(Finding("note", text))
        if shown:
            text = (
                "The residuals are correlated, not white noise: the model leaves something out, or "
                f"the noise is coloured. The errors were widened {self.widening:.2g} times for it, "
                "and do not cover a fault of the model. Look at the plot."
            )
            self.findings.append(Finding("structure", text))
        elif coloured:
            text = (
                "The residuals are correlated, though not at the frequencies that set the values, "
                "so the errors were not widened. There may be another mode, hum or drift."
            )
            self.findings.append(Finding("coloured", text))


def scaled(estimate: Estimate, factor: float, unit: str = "") -> Estimate:
    """The estimate of a positive multiple."""
    if estimate.stderr is None or estimate.interval is None:
        return replace(estimate, value=estimate.value * factor, unit=unit)
    low, high = (end * factor for end in estimate.interval)
    return Estimate(estimate.value * factor, estimate.stderr * factor, (low, high), unit=unit)


def _disturbed(white: Uncertainty, shifts: Real | None, own: Flags) -> float:
    """The largest variance of a parameter's shifts, over that which white noise gives."""
    if shifts is None or not len(shifts):
        return 0.0
    ratios = np.mean(shifts**2, axis=0) / np.sum(white.root**2, axis=0)
    return float(np.max(ratios[own & ~white.undetermined], initial=0))


def _is_coloured(shot: Shot) -> bool:
    residuals = shot.segments.residuals(shot.point)
    products = (sum(np.sum(each[lag:] * each[:-lag]) for each in residuals) for lag in (1, 2))
    return bool(max(map(abs, products)) > max(0.3, 4 / shot.segments.count**0.5) * shot.point.miss)


def _colour(shot: Shot, directions: Real) -> list[float]:
    """For each smoothing, the largest ratio of a variance to what white noise gives."""

    def spectra(signals: Sequence[Real]) -> list[Real]:
        return [np.abs(np.fft.rfft(each, axis=0)) ** 2 / len(each) for each in signals]

    raw, ratios = spectra(shot.segments.residuals(shot.point)), [[1.0] * len(_BINS)]
    smooth = [np.vstack([uniform_filter1d(each, bins, axis=0) for each in raw]) for bins in _BINS]
    for direction in directions[directions.any(axis=1)]:
        power = np.vstack(spectra(shot.segments.response(shot.point, shot.banded, direction)))
        ratios.append([np.sum(power * each) / power.sum() / shot.variance for each in smooth])
    return list(np.nanmax(ratios, axis=0).tolist())
