"""From steady states to the terms of their equations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..measurements.series import Series
from ..measurements.sweep import Sweep
from .balance import Balance
from .library import Candidate, Term, library
from .orbits import MOST_HARMONIC, Orbits
from .outcome import Outcome
from .periodic import harmonics_of
from .plain import DEPENDENCE, dependent, select_plainly
from .references import REFERENCES, best_of, judged, referenced
from .result import Discovery
from .sensor import ORIGIN, guesses
from .summary import summarise
from .weighted import select_by_noise

_MOST_ENTRIES = 5e7


def discover(
    records: Sweep | Series | Iterable[Sweep] | Iterable[Series],
    *,
    degree: int | None = None,
    terms: str | Iterable[str] = (),
    harmonics: int | None = None,
    measures: str | None = None,
    reference: str | None = None,
    tolerance: float | None = None,
    dependence: float | None = None,
) -> Discovery:
    """Find the few terms of q'' + Σ coefficient·term(q, q') = force that the data call for.

    The values are those of a regression. `Discovery.refine` fits the output error afterwards.

    Args:
        records: lock-in sweeps of every coordinate, at any harmonics; or steady-state time
            records, one for each frequency, in which a channel `drive` is the measured force.
        degree: of the polynomials in q and q'. The default is 5 for one coordinate, else 3.
        terms: more candidates, such as "abs(x')*x'", "x^2*x''", "sin(x)" or "tanh(x'/0.01)".
        harmonics: the highest that is used. The default is 3 for time records, else all.
        measures: displacement, velocity or acceleration, if the records do not say.
        reference: "cosine" or "sine", if a lock-in drives with that function of Ωt and reads
            harmonic n against the same of nΩt. By default the data decide.
        tolerance: use the published, unweighted regression, and stop at this relative residual.
            By default the rows are weighted, and terms are kept while they beat the noise.
        dependence: first remove each term whose projection on the earlier ones is more than this
            share of it. The default is 0.95 with a tolerance, and otherwise none is removed.
    """
    data = (records,) if isinstance(records, Sweep | Series) else tuple(records)
    _check(tolerance, dependence, harmonics)
    series = [each for each in data if isinstance(each, Series)]
    sweeps = [each for each in data if isinstance(each, Sweep)]
    if not data or len(data) not in (len(series), len(sweeps)):
        raise InputError("discover needs sweeps or time series. Read them with read_measurements.")
    if reference not in (None, *REFERENCES):
        raise InputError(f"the reference is {reference!r}. Choose from {', '.join(REFERENCES)}.")
    if series and reference:
        raise InputError("--reference is for a lock-in's phases, not time records. Leave it out.")
    if series:
        sweeps, orbits = harmonics_of(series, harmonics or 3, measures)
    else:
        sweeps = [each for each in sweeps if each.harmonic <= (harmonics or np.inf)] or sweeps
        orbits = Orbits.gather(sweeps, measures)
    if tolerance is None:
        orbits = replace(orbits, mean=None)
    elif not orbits.locked:
        raise InputError("--tolerance needs phases that count from the drive. Leave it out.")

    if degree is None:
        degree = 5 if len(orbits.names) == 1 else 3
    tones = [0] * (orbits.mean is not None) + np.unique(orbits.harmonic).tolist()
    everything = library(
        orbits.names, degree, [terms] if isinstance(terms, str) else [*terms], tones
    )
    hidden = [each for each in everything if orbits.symmetric and each.term.is_even]
    candidates = [each for each in everything if each not in hidden]
    if 2 * orbits.signal.size * len(candidates) > _MOST_ENTRIES:
        raise InputError(
            f"{len(candidates):,} terms on {orbits.signal.size:,} points are too many. Lower "
            "--degree or --harmonics, or give fewer frequencies."
        )
    # Two harmonics above the measured ones carry what the products of those feed back.
    top = max(5, tones[-1] + 2)
    basis = range(1, top + 1, 2) if orbits.symmetric else range(top + 1)
    balance = Balance(orbits, basis, candidates)
    # Trial models may overflow. Each stage tests its results for that.
    with np.errstate(all="ignore"):
        outcome = _select(balance, candidates, reference, tolerance, dependence)
        return summarise(balance, outcome, tuple(sweeps), hidden, tolerance)


def _select(
    balance: Balance,
    candidates: Sequence[Candidate],
    reference: str | None,
    tolerance: float | None,
    dependence: float | None,
) -> Outcome:
    """The best outcome over the guesses about the sensor, up to one that leaves only noise."""
    outcomes: list[Outcome] = []
    for guess in guesses(balance.orbits):
        sensors = referenced(balance, candidates, guess, reference)
        if tolerance is not None:
            sensor, automatic = sensors[0], None
            if len(sensors) > 1 or set(sensor.values) != {ORIGIN}:
                # The published method has no instrument, and a guess of one is too rough for it.
                moving = [each for each in candidates if each.term != Term()]
                automatic = _select(balance, moving, reference, None, None)
                sensor = automatic.sensor
            plain = select_plainly(balance, candidates, sensor, tolerance, dependence or DEPENDENCE)
            if automatic is None:
                return judged(plain, [], reference)
            warnings = (*automatic.warnings, *plain.warnings)
            return replace(plain, warnings=warnings, objections=automatic.objections)
        for sensor in sensors:
            removed = dependent(balance, candidates, sensor, dependence) if dependence else []
            outcome = select_by_noise(balance, [c for c in candidates if c not in removed], sensor)
            outcomes.append(replace(outcome, removed=removed))
        best = best_of(outcomes, reference)
        if best.correlation == 1:
            break
    return judged(best, outcomes, reference)


def _check(tolerance: float | None, dependence: float | None, harmonics: int | None) -> None:
    if tolerance is not None and not 0 < tolerance < 1:
        raise InputError(f"the tolerance is {tolerance}. Give one between 0 and 1, such as 0.01.")
    if dependence is not None and not 0 < dependence <= 1:
        raise InputError(f"the dependence is {dependence}. Give one above 0 and up to 1, as 0.99.")
    if harmonics is not None and not (
        isinstance(harmonics, int) and 1 <= harmonics <= MOST_HARMONIC
    ):
        raise InputError(
            f"harmonics is {harmonics}. Give a whole number from 1 to {MOST_HARMONIC}."
        )
