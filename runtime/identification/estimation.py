"""The stages of a fit to sweeps, from the data to the optimum."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ..arrays import Indices
from ..measurements.sweep import Sweep
from ..system.steady import SteadyState
from .candidates import damped_otherwise, find_oscillators
from .chain import FIELDS, TERMS
from .channels import with_channels
from .checks import (
    UNEQUAL_DRIVES,
    require_harmonics,
    require_more_than_noise,
    require_reach,
    require_resonance,
    require_signal,
)
from .drift import FOLLOWING, find_drift
from .joint import per_sweep, weighted, with_floor
from .layout import Layout
from .leakage import with_leakage
from .lifting import embedded, to_points, to_system
from .optimum import STIFF, Optimum
from .points import Points, in_mid_jump
from .problem import Problem
from .request import Request
from .resembling import is_forced, resembling_starts
from .rivals import nearer_nominal, with_rivals
from .scales import Plan, plan_chain
from .search import (
    approaches,
    best_of,
    challenged,
    is_hopeless,
    is_noise,
    oscillator_starts,
    settled,
)
from .selection import freed, likelier_sensor, select_terms
from .structure import searched_system
from .unknowns import Unknowns

_MOST_SEARCHED = 500
_COARSENESS = 1e-3
"""The error, relative to the peak, that dropping harmonics may cause."""


# Trial states and parameters may overflow. Each stage tests its results for that.
@np.errstate(all="ignore")
def estimate(system: SteadyState, sweeps: Sequence[Sweep], request: Request) -> Optimum:
    """The best description of the sweeps by the model and a measurement chain."""
    optimum, plan = _estimate(system, sweeps, request)
    points, sources = optimum.problem.points, {each.source for each in sweeps}
    misfit = points.misfit(optimum.predicted)
    if points.drive is None and len(sources) > 1 and misfit > 0.15 and not is_noise(optimum):
        optimum = replace(optimum, notes=(*optimum.notes, UNEQUAL_DRIVES))
    said = request.measures or any(each.measures or each.angular for each in sweeps)
    if said or plan.chain.order or is_hopeless(optimum):
        return optimum
    if not (sensor := likelier_sensor(optimum, plan)):
        return optimum
    other = _estimate(system, sweeps, replace(request, measures=sensor))[0]
    theirs = points.misfit(other.predicted)
    extra = len(optimum.best.theta) - len(other.best.theta)
    if not other.best.converged or points.values * np.log(theirs / misfit) > 3 * extra - 2:
        return optimum
    note = (
        f"The signal is taken as {sensor}, which fits better than displacement. The nonlinear "
        "coefficients depend on this: state it with --measures."
    )
    return replace(other, notes=(*other.notes, note))


def _estimate(
    system: SteadyState, sweeps: Sequence[Sweep], request: Request
) -> tuple[Optimum, Plan]:
    points = Points.gather(sweeps, system.equations)
    driven = points.drive is not None
    unknowns = Unknowns.choose(system, request.fix, request.guess, request.bounds, driven=driven)
    require_harmonics(points, system)
    plan = plan_chain(system, unknowns, sweeps, points, request)
    first = points[points.channel == 0]
    require_signal(first, len(unknowns.names) + sum(len(TERMS[term]) for term in plan.free))
    small, runs = searched_system(system, unknowns), _runs(sweeps)
    problem = Problem(small, unknowns, plan.chain, _layout(unknowns, plan, sweeps), first, 1, 1)
    drift = find_drift(problem, (*plan.free, *plan.optional), runs, request.per_sweep)
    steadied = drift.removed(points, unknowns.nominal[unknowns.drive or 0])
    optimum, thinned = _searched(problem, _within(plan, small, system), steadied, system)
    if names := request.per_sweep:
        if drift.pusher:
            names += tuple(filter(optimum.problem.fits, FOLLOWING))
            plan = replace(plan, optional=tuple(t for t in plan.optional if t not in names))
        states = optimum.best.matches.states
        optimum = per_sweep(drift.restored(optimum, points, names), states, names, runs)
    elif is_hopeless(optimum):
        return replace(embedded(optimum, system, STIFF), notes=plan.notes), plan
    optimum = _examined(optimum, _within(plan, small, system), request, thinned or bool(names))
    if small is not system:
        optimum = to_system(optimum, system)
        optimum = optimum if optimum.rivals else select_terms(optimum, plan)
    if plan.gauge and "gain" in plan.free:
        optimum = _with_gain(optimum)
    return replace(optimum, notes=(*plan.notes, *optimum.notes)), plan


def _within(plan: Plan, searched: SteadyState, system: SteadyState) -> Plan:
    """The plan for a smaller system, which takes up no term that its own error could explain."""
    return plan if searched is system else replace(plan, faintest=_COARSENESS)


def _searched(
    problem: Problem, plan: Plan, points: Points, system: SteadyState
) -> tuple[Optimum, bool]:
    """The best minimum on all the points, and whether it was found on only some of them."""
    first = points[points.channel == 0]
    steady = np.flatnonzero(~in_mid_jump(np.abs(first.signal), first.sweep, first.noise))
    chosen = steady[first[steady].chosen(_MOST_SEARCHED)]
    problem = replace(problem, points=first[chosen])
    rough = _approaches(problem, plan, first[steady])
    if len(first) < len(points):
        return with_channels(embedded(rough[0], system), points), True
    optimum = best_of(rough, plan)
    if not first.has_phase.any() and optimum.problem.fits("feedthrough"):
        others = oscillator_starts(problem, plan, damped_otherwise(first[steady], plan.chain))
        optimum = challenged(optimum, others)
    return to_points(optimum, first, chosen), len(chosen) < len(points)


def _examined(optimum: Optimum, plan: Plan, request: Request, changed: bool) -> Optimum:
    """With its terms chosen again if the problem `changed`, its weights, and any rivals."""
    if changed:
        optimum = settled(select_terms(optimum, plan))
    optimum = weighted(nearer_nominal(optimum, plan), request)
    return with_rivals(with_leakage(with_floor(optimum, plan), plan), plan)


def _approaches(problem: Problem, plan: Plan, points: Points) -> list[Optimum]:
    """Rough optima, the best first, of a problem that has some of these points."""
    oscillators = find_oscillators(points, plan.chain, (*plan.free, *plan.optional))
    forced = is_forced(problem)
    families = oscillator_starts(problem, plan, oscillators if forced else ())
    if simple := forced and len(problem.system.equations.coordinates) == 1:
        require_resonance(points, oscillators)
    else:
        require_more_than_noise(points, oscillators)
        nominal = ([start] for start in resembling_starts(problem, plan))
        families = chain(islice(families, 1), nominal, families)
    if oscillators and "frequency_scale" not in plan.free:
        require_reach(problem, oscillators[0])
    return approaches(families, thorough=not simple)


def _with_gain(optimum: Optimum) -> Optimum:
    """Free the gain at last, so that the errors show what it leaves undetermined."""
    problem = optimum.problem
    if not problem.fits("gain"):
        optimum = optimum.posed(freed(problem.with_layout(optimum.layout), ["gain"]))
    return replace(optimum.descended(tolerance=0.3), rivals=())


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
