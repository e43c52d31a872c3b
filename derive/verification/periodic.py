"""A module's periodic solution against time integration, power balance and more harmonics.

What truncation and sampling may account for is measured on the balance by quadrature, so a fault
in the module cannot widen its own tolerance.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from ..model.symbols import TIME
from ..progress import report
from .identities import module_grid
from .integration import ANGLES, NotIntegrated, integrate
from .newton import newton
from .orbit import Orbit, candidates, fine_grid
from .record import Check, Outcome, Skipped, skip
from .subject import Subject

NAMES = ("time integration", "power balance", "harmonic convergence", "aliasing")
_FLOOR = 1e-6
_COARSE = 1e-3
# Sampling a jump on the default 256 angles can misplace it by π/256.
_ALIASING = 2e-2


class Ladder(NamedTuple):
    """One solution by quadrature: as the module should have it, then ever better resolved."""

    sampled: Orbit
    unaliased: Orbit
    finer: Orbit
    finest: Orbit


def check_periodic(subject: Subject) -> Iterator[Outcome]:
    """The checks on one solution, as near to resonance as one is found."""
    report("finding a periodic solution")
    grid = module_grid(subject)
    fine = fine_grid(subject.model, grid.harmonics, grid.period)
    fine = fine.with_samples(max(fine.samples, 4 * subject.manifest.get("samples", 0)))
    ladders = (_ladder(subject, orbit) for orbit in candidates(subject, fine))
    ladder = next(filter(None, ladders), None)
    if ladder is None:
        yield from skip(NAMES, "no periodic solution was found that these harmonics resolve")
        return
    orbit = _module_solution(subject, ladder.sampled)
    if orbit is None:
        yield Check(NAMES[0], np.inf, _FLOOR, "the module has no solution where the model has one")
        yield from skip(NAMES[1:], "the module gave no solution")
        return
    report("integrating in time")
    yield _integration(orbit, ladder)
    yield _power(subject, orbit)
    yield _convergence(orbit, ladder)
    if samples := subject.manifest.get("samples"):
        note = f"change from {samples} to {fine.samples} samples; --samples lowers it"
        yield Check("aliasing", ladder.unaliased.distance(orbit), _ALIASING, note)
    else:
        yield Skipped("aliasing", "nothing is sampled")


def _ladder(subject: Subject, orbit: Orbit) -> Ladder | None:
    """None unless the solution persists, and settles, as harmonics are added."""
    period, rungs = orbit.grid.period, [orbit]
    # Every step must bring in new multiples of the drive, odd ones among them.
    highest = max(orbit.grid.harmonics)
    for top in (highest + max(highest // 2, 4 * period), 2 * highest + 10 * period):
        finer = rungs[-1].on(fine_grid(subject.model, range(top + 1), period)).solved()
        if finer is None:
            return None
        rungs.append(finer)
    first, second = (rungs[2].distance(each) for each in rungs[:2])
    if not second <= min(1e-2, max(0.7 * first, _FLOOR / 10)):
        return None
    samples, exact = subject.manifest.get("samples", 0), module_grid(subject)
    slopes = exact.with_samples(samples) if samples else exact
    x = newton(
        lambda x: exact.sampled_residual(x, orbit.omega, orbit.p, samples) - orbit.load,
        lambda x: slopes.jacobian(x, orbit.omega, orbit.p),
        orbit.x,
        orbit.scale,
    )
    return None if x is None else Ladder(replace(orbit, x=x), *rungs)


def _module_solution(subject: Subject, start: Orbit) -> Orbit | None:
    x = newton(
        lambda x: subject.call("residual", (), x, start.omega, start.p) - start.load,
        lambda x: subject.call("jacobian", (), x, start.omega, start.p),
        start.x,
        start.scale,
    )
    return None if x is None else replace(start, x=x)


def _integration(orbit: Orbit, ladder: Ladder) -> Outcome:
    try:
        positions = integrate(ladder.finest)
    except NotIntegrated as reason:
        return Skipped("time integration", str(reason))
    error, truncation, drift = (
        np.abs(each.at(ANGLES)[0] - positions).max() / ladder.finest.amplitude
        for each in (orbit, ladder.sampled, ladder.finest)
    )
    if not drift < 1e-2:
        return Skipped("time integration", "the solution is too unstable to follow for a period")
    note = f"one period at Omega = {orbit.omega:.6g}"
    note += ", with a test force" if orbit.force.any() else ""
    return Check("time integration", error, 2 * truncation + _FLOOR, note)


def _power(subject: Subject, orbit: Orbit) -> Outcome:
    """The mean of force × velocity: terms that hold t put it in, and the others take it out."""
    grid, samples = module_grid(subject), subject.manifest.get("samples", 0)
    model, arguments = subject.model, (orbit.x, orbit.omega, orbit.p)
    motion = grid.instants(*arguments)
    velocity = grid.project(motion.motion[:, 1])
    driving = [sp.Add(*(t for t in sp.Add.make_args(r) if t.has(TIME))) for r in model.equations]
    drive = orbit.grid.project(orbit.grid.instants(*arguments).values(driving))
    supplied = (orbit.load - drive) @ velocity
    imbalance = (grid.sampled_residual(*arguments, samples) - orbit.load) @ velocity
    reactive = grid.size(*arguments) @ np.abs(velocity)
    if not abs(supplied) > 1e-11 * reactive:
        return Skipped("power balance", "the solution takes in no power")
    error = abs(imbalance) / (abs(supplied) + 1e-7 * reactive)
    return Check("power balance", error, _FLOOR, "power in against power dissipated")


def _convergence(orbit: Orbit, ladder: Ladder) -> Check:
    """The module's distance from the limit, against that which its truncation explains."""
    limit = ladder.finest
    tops = [max(each.grid.harmonics) for each in (orbit, ladder.finer, limit)]
    note = (
        f"harmonics to {tops[0]} against {tops[2]}; "
        f"to {tops[1]} leaves {limit.distance(ladder.finer):.1e}"
    )
    tolerance = 2 * limit.distance(ladder.sampled) + _FLOOR
    if limit.distance(ladder.unaliased) > _COARSE:
        note += ", so raise --harmonics for accurate results"
    return Check("harmonic convergence", limit.distance(orbit), tolerance, note)
