"""All the steady states at one value of the controls."""

import numpy as np

from ..arrays import Real
from ..continuation.newton import correct, scale_of
from ..errors import ConvergenceError
from ..stability.floquet import is_halved
from ..system.steady import SteadyState
from .accuracy import credible
from .bifurcations import BREAKING
from .families import images, uses, wider
from .problems import Varied
from .search import search
from .start import from_rest


def all_states(system: SteadyState, controls: Real) -> tuple[SteadyState, Real]:
    """The states by rising size, in a wider basis if any of them breaks the model's symmetry."""
    problem = Varied(system, controls, 0, (controls[0], controls[0]))
    loaded = from_rest(system, controls, beyond=True)
    y = np.column_stack([loaded, np.full(len(loaded), controls[0])])
    others = np.concatenate([y[1:], search(problem, hold=True)])
    y = np.concatenate([y[:1], credible(problem, others)])
    if is_halved(system):
        full, added = wider(system, BREAKING)
        broken = search(problem.on(full), hold=True)
        broken = broken[uses(full, broken[:, :-1], added)]
        if len(broken := credible(problem.on(full), broken)):
            problem = problem.on(full)
            y = np.concatenate([correct(problem, full.embed(system, y)).y, broken])
    if not len(y):
        raise ConvergenceError(
            "no steady state was found. The loads may be past escape or pull-in. Lower them."
        )
    x = _distinct(problem, y)[:, :-1]
    first = problem.system.owner == 0
    size = np.linalg.norm(x[:, first & ~problem.system.is_mean], axis=1)
    return problem.system, x[np.lexsort((x[:, 0], size))]


def _distinct(problem: Varied, y: Real) -> Real:
    """Each solution once. Sizes are those of the set, so that round-off at rest counts as rest."""
    if not len(y):
        return y
    floor = 1e-6 * np.median(problem.magnitude(y), axis=0) + 1e-9 * problem.magnitude(y).max(axis=0)
    kept = []
    while len(y):
        kept.append(y[0])
        distance = np.abs(images(problem.system, y) - y[0]) / scale_of(problem, y[:1], floor)
        y = y[(distance.max(axis=2) > 1e-5).all(axis=0)]
    return np.array(kept)
