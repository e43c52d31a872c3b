"""A small feedthrough under amplitudes, which the parameters mimic too well for a linear test."""

from dataclasses import replace

import numpy as np

from .mirror import mirrored
from .optimum import FIRM, Optimum
from .scales import Plan
from .search import begun, is_noise, refined, settled
from .selection import with_only
from .statistics import decompose

# Falls in χ²: the linear estimate that is worth a fit, then those for a warning and for the term.
_HINT, _DOUBT, _EVIDENCE = 1.0, 2.5, 6.0
_FAR, _RAISED = 3.5, 9.0


def with_leakage(optimum: Optimum, plan: Plan) -> Optimum:
    """Fit the feedthrough; keep it if it is evident, and warn if it is not but would matter."""
    problem = optimum.problem
    omitted = "feedthrough" in plan.optional and not problem.fits("feedthrough")
    if not omitted or plan.own_units or problem.points.has_phase.any() or not is_noise(optimum):
        return optimum
    leaking = optimum.posed(with_only(optimum, frozenset(["feedthrough"]), plan), FIRM)
    miss = (leaking.best.matches.miss * leaking.best.used[:, None]).ravel()
    left = miss @ miss - np.sum((decompose(leaking.jacobian)[0].T @ miss) ** 2)
    if not problem.fits("noise_floor") and optimum.loss - left < _HINT * optimum.sigma**2:
        return optimum
    leaking = leaking.descended(FIRM, 0.05)
    leaking = settled(replace(leaking, best=replace(leaking.best, converged=False)))
    # A floor far above the noise is no floor, but one component of a feedthrough.
    floor = problem.split(optimum.best.theta)[1].noise_floor * problem.points.weight[0] ** 2
    if raised := floor > _RAISED * optimum.sigma**2:
        others = [refined(begun(start)) for start in mirrored(leaking)]
        leaking = min([leaking, *others], key=lambda each: (-each.best.used.sum(), each.loss))
    gain = (optimum.loss - leaking.loss) / optimum.sigma**2
    if (
        gain > (-_EVIDENCE if raised else _EVIDENCE)
        and leaking.best.used.sum() >= optimum.best.used.sum()
    ):
        return leaking
    _, singular, right, norms = decompose(optimum.jacobian)
    errors = optimum.sigma * np.linalg.norm(right / singular[:, None], axis=0) / norms
    count = np.count_nonzero(problem.layout.columns < len(problem.unknowns.names))
    shifts = np.abs(leaking.best.theta[:count] - optimum.best.theta[:count]) / errors[:count]
    if not (gain > _DOUBT and shifts.max() > _FAR):
        return optimum
    note = (
        "Without a phase, these data hint at a feedthrough that would move "
        f"{problem.names[problem.layout.columns[shifts.argmax()]]} by {shifts.max():.0f} standard "
        "errors. Record the phase, or say which holds: --free feedthrough or --fix feedthrough."
    )
    return replace(optimum, notes=(*optimum.notes, note))
