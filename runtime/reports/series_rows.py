"""What the reports of a fit to time series say besides the estimates."""

from collections.abc import Iterator
from importlib.metadata import version

from ..transients.result import Curve, SeriesFit
from .fit_table import format_fit, laid_out

CURVE = ("amplitude", "frequency (Hz)", "std. error", "damping ratio", "std. error", "Q")
_SHOWN = 10
_METHODS = {
    "energy": "an energy balance on smoothing splines",
    "prefilter": "regression on low-pass filtered terms",
    "harmonic": "harmonic-balance regression",
    "decay": "a fit of the first-order averaged free decay",
}


def format_series(fit: SeriesFit) -> str:
    """The table of any fit, with the method under its heading and any curves at its end."""
    heading, _, rest = format_fit(fit).partition("\n")
    blocks = [f"{heading}\n{method_line(fit)}\n{rest}"]
    if line := prediction_line(fit):
        blocks[0] += f"\n{line}"
    for title, rows in curve_tables(fit).items():
        some = rows[:-1][:: -(-len(rows) // _SHOWN)] + rows[-1:]
        blocks.append(f"{title}\n" + laid_out([(f"  {a}", *rest) for a, *rest in [CURVE, *some]]))
    return "\n\n".join(blocks)


def method_line(fit: SeriesFit) -> str:
    """Which method was used, how well it was conditioned, and why it was chosen."""
    condition = f" (condition number {fit.condition:.3g})" if fit.condition else ""
    then = "refined by multiple shooting" if fit.refined else "not refined"
    why = f" Chosen because {fit.reason}." * bool(fit.reason)
    return f"Method: {fit.method}{condition}, {then}.{why}"


def prediction_line(fit: SeriesFit) -> str:
    """How well the model runs on another window; empty if none was asked for."""
    if not (ahead := fit.prediction):
        return ""
    unit = f" {fit.traces[0].unit}".rstrip() if fit.traces else ""
    return (
        f"prediction from t = {ahead.window[0]:g} to {ahead.window[1]:g}: misfit "
        f"{ahead.misfit:.3g}, error {ahead.rms:.3g}{unit} rms over {ahead.points} points"
    )


def curve_tables(fit: SeriesFit) -> dict[str, list[tuple[str, ...]]]:
    """The text under each of `CURVE`, by title."""
    title = "Measured against amplitude"
    return {
        title + f", ring-down {number}" * (len(fit.curves) > 1): _curve_rows(each)
        for number, each in enumerate(fit.curves, 1)
    }


def _curve_rows(curve: Curve) -> list[tuple[str, ...]]:
    columns = (
        (curve.amplitude, ".3g"),
        (curve.frequency_hz, ".9g" if curve.damping_ratio.max() < 1e-4 else ".6g"),
        (curve.frequency_stderr, ".2g"),
        (curve.damping_ratio, ".3g"),
        (curve.damping_stderr, ".2g"),
        (0.5 / curve.damping_ratio, ".4g"),
    )
    return list(zip(*([format(v, form) for v in each] for each, form in columns), strict=True))


def procedure(fit: SeriesFit) -> Iterator[str]:
    """The first sentences of a paragraph on methods."""
    yield (
        f"The model “{fit.model}” was fitted to {fit.points} samples of the motion by "
        f"{_METHODS.get(fit.method, fit.method)}, using Resonaut {version('resonaut')}."
    )
    if fit.refined:
        yield "The estimate was refined by least squares on the output error, by multiple shooting."
    if fit.nuisance:
        yield f"Also fitted: {', '.join(fit.nuisance)}."
