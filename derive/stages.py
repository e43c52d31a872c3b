"""The stages between a model and the kernels that every target prints."""

from dataclasses import dataclass
from typing import Any

from .balance.equations import harmonic_balance
from .balance.harmonics import choose, choose_samples
from .emit.manifest import manifest
from .kernel.motion import motion
from .kernel.record import Motion, SteadyState
from .model.record import Model
from .model.terms import Term, split
from .options import Options
from .progress import report


@dataclass(frozen=True)
class Derived:
    """Everything that a target needs."""

    model: Model
    terms: tuple[Term, ...]
    motion: Motion
    steady: SteadyState
    manifest: dict[str, Any]


def derive(model: Model, options: Options) -> Derived:
    """Derive the equations in time and the steady-state equations."""
    report("expanding the equations")
    terms = split(model)
    if options.averaging:
        from .averaging.equations import averaged_equations

        steady = averaged_equations(model, terms, options.averaging)
        chosen: dict[str, Any] = {"averaging": options.averaging}
    else:
        steady, chosen = _balance(model, terms, options)
    report("writing the code")
    return Derived(
        model, terms, motion(model, terms), steady, manifest(model, terms, steady, chosen)
    )


def _balance(
    model: Model, terms: tuple[Term, ...], options: Options
) -> tuple[SteadyState, dict[str, Any]]:
    period, request = options.period or model.period, options.harmonics
    if request is None and model.harmonics is not None:
        # The model's own choice keeps its highest frequency under another period.
        own = model.harmonics
        highest = own if isinstance(own, int) else max(own, default=0)
        request = own if period == model.period else -(-highest * period // model.period)
    harmonics = choose(terms, request, period)
    samples = choose_samples(terms, harmonics, options.samples)
    chosen: dict[str, Any] = {"harmonics": list(harmonics)}
    if period != 1 or model.period != 1:
        chosen["period"] = period
    if samples:
        chosen["samples"] = samples
    return harmonic_balance(model, terms, harmonics, period, samples), chosen
