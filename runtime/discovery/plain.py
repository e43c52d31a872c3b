"""The method of Breunung and Balachandran (J. Sound Vib., 2024), with its tolerance."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Real
from ..identification.statistics import Estimate
from .balance import Balance
from .library import Candidate
from .outcome import Outcome
from .selection import Subsets, independent, regress
from .sensor import Sensor

DEPENDENCE = 0.95


def select_plainly(
    balance: Balance,
    candidates: Sequence[Candidate],
    sensor: Sensor,
    tolerance: float,
    dependence: float,
) -> Outcome:
    """For each equation, add terms until ‖Ap − B‖/‖B‖ is under the tolerance."""
    estimates: dict[Candidate, Estimate] = {}
    steps, removed, warnings, condition = [], [], [], 1.0
    for name, (own, rows) in zip(
        balance.orbits.names, _equations(balance, candidates, sensor), strict=True
    ):
        kept, subsets = independent(rows[:, :-1], dependence), Subsets(rows)
        removed += [each for each, keep in zip(own, kept, strict=True) if not keep]
        chosen, residual = [], 1.0
        for index, squares in subsets.forward(np.flatnonzero(kept).tolist()):
            residual = float(np.sqrt(squares) / np.linalg.norm(rows[:, -1]))
            chosen.append(index)
            steps.append((own[index], residual))
            if residual < tolerance or len(chosen) >= len(rows) - 2:
                break
        if residual >= tolerance:
            warnings.append(
                f"the residual of the equation of {name} stays at {residual:.2g}, above the "
                "tolerance, so every term was taken. Raise --tolerance, or leave it out."
            )
        chosen.sort()
        regression = regress(rows, chosen, [own[index].name for index in chosen])
        estimates |= {own[index]: regression.estimates[own[index].name] for index in chosen}
        condition = max(condition, regression.condition)
    states = balance.state(sensor.displacement)
    noise = np.maximum(balance.orbits.noise, 1e-9 * np.abs(balance.orbits.signal).max())
    return Outcome(
        estimates,
        steps,
        {},
        removed,
        sensor,
        balance.basis,
        states,
        noise,
        condition,
        tuple(warnings),
    )


def dependent(
    balance: Balance, candidates: Sequence[Candidate], sensor: Sensor, dependence: float
) -> list[Candidate]:
    """The nonlinear terms that the paper's Algorithm 1 removes."""
    return [
        each
        for own, rows in _equations(balance, candidates, sensor)
        for each, kept in zip(own, independent(rows[:, :-1], dependence), strict=True)
        if each.term.degree > 1 and not kept
    ]


def _equations(
    balance: Balance, candidates: Sequence[Candidate], sensor: Sensor
) -> Iterator[tuple[list[Candidate], Real]]:
    """Each equation's candidates and rows [A | −B], less the amplitudes under twice the floor."""
    data, basis = balance.orbits, balance.basis
    # The floor is the mean amplitude of the noise, that of a Rayleigh distribution.
    floor = np.sqrt(np.pi / 2) * data.noise / np.abs(data.sensing)
    x = balance.state(sensor.displacement * (np.abs(sensor.displacement) >= 2 * floor))
    if data.mean is not None:
        x[..., 0] = data.mean
    motion = balance.motion(x)
    columns = {each.term: balance.column(each.term, motion) for each in candidates}
    for equation in range(len(data.names)):
        harmonics = [*data.harmonic[data.coordinate == equation], *[0] * (data.mean is not None)]
        own = [each for each in candidates if each.equation == equation]
        table = np.stack(
            [*(columns[each.term] for each in own), balance.inertia(x)[:, equation]], axis=-1
        )[:, np.isin(basis.multiples, harmonics)]
        yield own, table.reshape(-1, len(own) + 1)
