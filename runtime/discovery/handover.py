"""The output-error fit of several channels, begun at the states and the sensor already found.

A fit from no guess searches on one channel, which cannot hold the terms that only the others show.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Real
from ..identification.chain import FIELDS, Chain
from ..identification.layout import HELD, Layout
from ..identification.points import Points
from ..identification.problem import Problem
from ..identification.regressions import background_shapes, moved_background
from ..identification.result import Fit
from ..identification.search import begun, refined
from ..identification.start import Start
from ..identification.summary import summarise
from ..identification.unknowns import Unknowns
from ..system.basis import Basis
from ..system.steady import SteadyState
from .result import Discovery


@np.errstate(all="ignore")
def fit_from(
    found: Discovery,
    system: SteadyState,
    fix: Mapping[str, float | None],
    guess: Mapping[str, float],
) -> Fit:
    """Each channel is weighted by its noise, and has the terms of the chain that were selected."""
    sensor, outcome = found._outcome.sensor, found._outcome
    data, points = sensor.orbits, Points.gather(found.sweeps, system.equations)
    row, channel = np.divmod(data.places, len(data.harmonic))
    unknowns = Unknowns.choose(system, fix, guess, driven=points.drive is not None)
    base = Chain.of(found.sweeps, points, found.measures)
    base = replace(base, phase_sign=sensor.sign, centre=float(points.frequency.mean()))
    background = sensor.signal(0 * data.signal)
    gain = sensor.signal(0 * data.signal + 1) - background

    table = np.zeros((len(found.sweeps), len(FIELDS)))
    groups: dict[str, np.ndarray] = {}
    for index, harmonic in enumerate(data.harmonic):
        own, name = points[channel == index], data.names[data.coordinate[index]]
        chain, free = base, {"noise_floor": index}
        if data.locked:
            delay = -sensor.sign * sensor.values.get("delay", 0) * harmonic / np.ptp(data.omega)
            chain = replace(base, delay=delay)
            turn = np.vdot(chain.factor(own.frequency, harmonic), gain[:, index])
            chain = replace(chain, phase_offset=np.angle(turn))
            terms = sensor.backgrounds(name) if harmonic == 1 else ()
            if terms:
                shapes = background_shapes(own, chain, terms)
                values = np.asarray(np.linalg.lstsq(shapes, background[:, index])[0], complex)
                chain = moved_background(chain, terms, values)
            # Coordinates share a phase offset, which would otherwise trade against their coupling.
            apart = f"phase offset of {name}" in sensor.values
            free = dict.fromkeys([*terms, *["delay"] * bool(delay)], index)
            moving = outcome.basis.phasor(outcome.states[:, data.coordinate[index]], harmonic)
            if np.linalg.norm(moving * gain[:, index]) > 3 * outcome.noise[index]:
                free["phase_offset"] = index if apart else len(data.harmonic) + harmonic
        table[own.sweep] = chain.vector
        for term, group in free.items():
            groups.setdefault(term, np.full(len(table), HELD))[own.sweep] = group

    bounds = np.tile([[-np.inf], [np.inf]], len(FIELDS))
    bounds[0, FIELDS.index("noise_floor")] = 0
    table = np.hstack([np.tile(unknowns.start, (len(table), 1)), table])
    layout = Layout(table, np.full(table.shape, HELD), np.hstack([unknowns.bounds, bounds]))
    peaks = np.abs(sensor.displacement * data.sensing).max(axis=0)
    weight = 1 / (outcome.noise * (peaks / outcome.noise).max())
    size = float(np.abs(outcome.states).max())
    force = max(abs(value) for each, value in outcome.model.items() if each.term.tone)
    width = force * abs(found.drive) / (size * float(data.omega.mean()))
    points = replace(points, weight=weight[channel])
    problem = Problem(system, unknowns, base, layout, points, size, width)
    layout = layout.grouped(range(len(unknowns.names)), 0)
    for term, members in groups.items():
        layout = layout.grouped(problem.columns(term), members)
    seeds = np.pad(_in_basis(found, system.basis)[row] / size, ((0, 0), (0, 1)))
    return summarise(refined(begun(Start(problem.with_layout(layout), seeds))), found.sweeps)


def _in_basis(found: Discovery, basis: Basis) -> Real:
    """The states, flattened, with the harmonics of the solver."""
    own, states = found._outcome.basis, found._outcome.states
    same = (own.multiples[:, None] == basis.multiples) & (own.is_sine[:, None] == basis.is_sine)
    return np.asarray((states @ same).reshape(len(states), -1))
