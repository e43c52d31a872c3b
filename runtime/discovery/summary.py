"""From the outcome of a selection to the result: the model's own response, and the warnings."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy.linalg import eigvals

from ..arrays import Complex, Flags
from ..identification.statistics import Estimate
from ..measurements.sweep import MOTIONS, Sweep
from .balance import Balance
from .library import Candidate
from .outcome import Outcome
from .result import Discovery, Step
from .sensor import OFFSET, ORIGIN

_POOR = 0.2
_MOST_NAMED = 8


def summarise(
    balance: Balance,
    outcome: Outcome,
    sweeps: tuple[Sweep, ...],
    hidden: Sequence[Candidate],
    tolerance: float | None,
) -> Discovery:
    """The discovery, with the misfit of the model's steady states at the measured frequencies."""
    data, names = balance.orbits, balance.orbits.names
    x, found = balance.steady(outcome.states, outcome.model)
    predicted = outcome.sensor.signal(balance.phasors(x)).ravel()[data.places]
    if not (phased := sweeps[0].phase is not None):
        predicted = np.abs(predicted) + 0j
    misfit = data.misfit(predicted, phased=phased)

    def texts(candidates: Iterable[Candidate]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(each.term.text(names) for each in candidates))

    away = np.abs(x - outcome.states).max(axis=(1, 2)) > 0.25 * np.abs(outcome.states).max()
    away |= ~found
    resonance, faults = _resonance(balance, outcome), tuple(_faults(outcome, away, misfit))
    notes = [note for each in sweeps for note in each.notes]
    return Discovery(
        names,
        {each.name: estimate for each, estimate in outcome.estimates.items()},
        resonance,
        tuple(
            Step(names[c.equation], c.term.text(names), c.name, left, c in outcome.estimates)
            for c, left in outcome.steps
        ),
        texts(hidden),
        {
            name: own
            for index, name in enumerate(names)
            if (own := texts(each for each in outcome.removed if each.equation == index))
        },
        {
            each.name: tuple(
                rival.term.text(names)
                + f" in {names[rival.equation]}''" * (rival.equation != each.equation)
                for rival in sorted(rivals, key=lambda rival: rival.oddity)
            )
            for each, rivals in outcome.rivals.items()
            if rivals
        },
        {
            f"{names[coordinate]}@{harmonic}": float(noise)
            for coordinate, harmonic, noise in zip(
                data.coordinate, data.harmonic, outcome.noise, strict=True
            )
        },
        outcome.condition,
        misfit,
        sweeps,
        predicted,
        MOTIONS[data.order],
        float(data.drive[np.abs(data.drive).argmax()]),
        max(balance.basis.harmonics),
        tolerance,
        (
            *outcome.objections,
            *notes,
            *outcome.warnings,
            *_remarks(balance, outcome, texts(hidden)),
        ),
        (*_past_folds(away), *faults),
        tuple(outcome.estimates),
        outcome,
        trusted=outcome.sound and not faults,
    )


def _resonance(balance: Balance, outcome: Outcome) -> dict[str, Estimate]:
    """Of the linear terms' mode that is nearest to the peak of the data."""
    data, count = balance.orbits, len(balance.orbits.names)
    peak = data.omega[np.abs(outcome.sensor.displacement[:, 0]).argmax()]
    matrices = np.zeros((3, count, count))
    for each, value in outcome.model.items():
        for factor, slope in each.term.slopes(np.zeros((3, count))):
            scale = peak ** (factor.order - 2)
            matrices[factor.order, each.equation, factor.coordinate] += value * slope * scale
    left = np.vstack([np.eye(count, 2 * count, count), -np.hstack(list(matrices[:2]))])
    roots: Complex = eigvals(left)
    if not (roots := roots[roots.imag > 0]).size:
        return {}
    root = roots[np.abs(np.log(np.abs(roots))).argmin()]
    found = {"f0_hz": Estimate(float(abs(root) * peak / (2 * np.pi)), unit="Hz")}
    if matrices[1].any() and root.real:
        found["Q"] = Estimate(float(-abs(root) / (2 * root.real)))
    return found


def _remarks(balance: Balance, outcome: Outcome, hidden: Sequence[str]) -> Iterator[str]:
    first = balance.orbits.names[0]
    if hidden:
        rest = f" and {len(hidden) - _MOST_NAMED} more" * (len(hidden) > _MOST_NAMED)
        yield (
            f"these data cannot show the even terms ({', '.join(hidden[:_MOST_NAMED])}{rest}), "
            "since they hold no even harmonic. If the device has any, the odd terms have taken up "
            "their effect. Record the second harmonic to tell."
        )
    angles = outcome.sensor.values.get(ORIGIN, np.pi), outcome.sensor.values.get(OFFSET, 0)
    turned = np.cos(angles).min() < np.cos(0.2)
    if turned and (even := [each.name for each in outcome.model if each.term.is_even]):
        yield (
            f"the phases do not count from the force, so the direction of {first} is a guess: "
            f"{', '.join(even)} may have the opposite sign."
        )
    if outcome.correlation > 1:
        yield (
            "the terms leave more than noise, so they describe the data but may not be the "
            "device's own. Try a higher --degree, or more candidates with --term: joints and "
            f"fluids often need abs({first})*{first}, abs({first}')*{first}' or a dry friction "
            f"tanh({first}'/WIDTH)."
        )


def _past_folds(away: Flags) -> Iterator[str]:
    if 0 < away.mean() < 0.1:
        yield (
            f"{away.sum()} point(s) have no steady state of the model near them, as happens just "
            "past a fold, and they raise the misfit. The output-error fit places the folds."
        )


def _faults(outcome: Outcome, away: Flags, misfit: float) -> Iterator[str]:
    rates = [f.order for each in outcome.model for f in each.term.factors if f.order == 1]
    if not rates or not any(each.term.tone for each in outcome.model):
        yield (
            f"the equations have no {'force' if rates else 'damping'}, so they cannot give the "
            "resonance. Lower any --tolerance, or measure closer to the peak."
        )
    if misfit > _POOR + 3 * away.mean() ** 0.5 * (away.mean() < 0.1):
        yield (
            f"the misfit is {misfit:.2g}: the equations do not reproduce the data. Check "
            "--measures, and that each mode in the range has its own measured coordinate."
        )
    if names := [each.name for each, e in outcome.estimates.items() if e.stderr is None]:
        yield f"{', '.join(names)} cannot be determined: other values fit equally well."
