"""Static equilibria, as steady states that have only a mean."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Real
from ..stability.floquet import orbits_of
from ..stability.variational import check_mass, first_order
from ..system.equations import Equations
from ..system.sampled import Sampled, up_to
from ..system.unforced import unforced


def statics(equations: Equations, changes: Mapping[str, float] | None) -> tuple[Sampled, Real]:
    """The static equations and their controls.

    Ω has no effect on them. It is set to a typical rate of the model, by which searches go.
    """
    quiet, parameters = unforced(equations, changes)
    system, controls = up_to(quiet, 0), quiet.controls(1, parameters)
    rest = orbits_of(system, np.zeros((1, system.size)), controls[None])
    check_mass(rest)
    flow = first_order(rest.matrices(np.zeros(1)), rest.second_order)[0, 0]
    rates = np.abs(np.linalg.eigvals(flow)) if np.isfinite(flow).all() else np.zeros(1)
    if rates.any():
        controls[0] = np.exp(np.log(rates[rates > 0]).mean())
    return system, controls
