"""The stages of a fit to sweeps, from the data to the optimum."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Indices
from ..measurements.sweep import Sweep
from ..system.coarse import coarse
from ..system.steady import SteadyState
from .candidates import find_oscillators
from .chain import FIELDS, TERMS
from .checks import require_harmonics, require_reach, require_resonance, require_signal
from .drift import aligned, drifts
from .joint import per_sweep, weighted, with_channels, with_floor
from .layout import Layout
from .lifting import to_points, to_system
from .optimum import Optimum
from .points import Points
from .problem import Problem
from .request import Request
from .rivals import with_rivals
from .scales import Plan, plan_chain
from .search import oscillator_starts, search, settled
from .selection import select_terms
from .unknowns import Unknowns

_MOST_SEARCHED = 500


# Trial states and parameters may overflow. Each stage tests its results for that.
@np.errstate(all="ignore")
def estimate(system: SteadyState, sweeps: Sequence[Sweep], request: Request) -> Optimum:
    """The best description of the sweeps by the model and a measurement chain."""
    points = Points.gather(sweeps, system.equations)
    driven = points.drive is not None
    unknowns = Unknowns.choose(system, request.fix, request.guess, request.bounds, driven=driven)
    require_harmonics(points, system)
    plan = plan_chain(system, unknowns, sweeps, points, request)
    first = points[points.channel == 0]
    require_signal(first, len(unknowns.names) + sum(len(TERMS[term]) for term in plan.free))
    allowed, runs, ratios = (*plan.free, *plan.optional), _runs(sweeps), np.ones(len(sweeps))
    if request.per_sweep and runs.any():
        ratios = drifts(first, plan.chain, allowed, runs)
    points, first = aligned(points, ratios), aligned(first, ratios)

    chosen, layout = first.chosen(_MOST_SEARCHED), _layout(unknowns, plan, sweeps)
    problem = Problem(coarse(system), unknowns, plan.chain, layout, first[chosen], 1, 1)
    oscillators = find_oscillators(first, plan.chain, allowed)
    require_resonance(first, oscillators)
    if "frequency_scale" not in plan.free:
        require_reach(problem, oscillators[0])
    optimum = to_points(search(oscillator_starts(problem, plan, oscillators), plan), first, chosen)
    if len(first) < len(points):
        optimum = with_channels(to_system(optimum, system), points, plan)
    if request.per_sweep:
        optimum = per_sweep(optimum, request.per_sweep, runs, ratios)
    if len(chosen) < len(points) or request.per_sweep:
        optimum = settled(select_terms(optimum, plan))
    optimum = with_rivals(with_floor(weighted(optimum, request), plan), plan)
    if optimum.problem.system is not system:
        optimum = to_system(optimum, system)
        optimum = optimum if optimum.rivals else select_terms(optimum, plan)
    return replace(optimum, notes=plan.notes)


def _layout(unknowns: Unknowns, plan: Plan, sweeps: Sequence[Sweep]) -> Layout:
    """The nominal values, with the model's unknowns free and shared."""
    bounds = np.tile([[-np.inf], [np.inf]], len(FIELDS))
    bounds[0, FIELDS.index("noise_floor")] = 0
    row = np.hstack([unknowns.start, plan.chain.vector])
    layout = Layout.of(row, len(sweeps), np.hstack([unknowns.bounds, bounds]))
    return layout.grouped(range(len(unknowns.names)), 0)


def _runs(sweeps: Sequence[Sweep]) -> Indices:
    """A number for each sweep, which the channels that were measured at once have in common."""
    seen: dict[tuple[object, ...], int] = {}
    numbers: dict[tuple[object, ...], int] = {}
    runs = []
    for each in sweeps:
        setting = each.frequency.tobytes(), each.level
        channel = (*setting, each.coordinate, each.harmonic)
        seen[channel] = seen.get(channel, 0) + 1
        runs.append(numbers.setdefault((*setting, seen[channel]), len(numbers)))
    return np.array(runs)
