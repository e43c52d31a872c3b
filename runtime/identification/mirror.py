"""The second solution that amplitudes with a feedthrough have.

The response traces a circle. Its distances from a point and from that point's inverse in the
circle are in a fixed ratio, so amplitudes cannot tell whether the origin lies inside or outside.
The two solutions differ in the size of the resonance, and so in the nonlinear coefficients.
"""

from dataclasses import replace

import numpy as np

from .balance import Balance
from .optimum import Optimum
from .search import Start, begun, refined

RIVAL = 16.0
"""The excess of χ² up to which another minimum is reported."""


def with_mirror(optimum: Optimum) -> Optimum:
    """The better of a solution and its mirror image, with the other as a rival if it is close."""
    problem = optimum.problem
    if problem.points.has_phase.any() or not problem.fits("feedthrough"):
        return optimum
    start = _mirrored(optimum)
    if start is None:
        return optimum
    other = refined(replace(optimum, problem=start.problem, best=begun(start).best))
    if not other.best.converged and optimum.best.converged:
        return optimum

    def merit(each: Optimum) -> float:
        common = replace(each.best, used=optimum.best.used | other.best.used)
        return common.loss(each.scale) / optimum.sigma**2

    # Of two equally good solutions, the smaller resonance is the likelier.
    small, large = sorted((optimum, other), key=_height)
    first, second = (large, small) if merit(large) < merit(small) - 0.5 else (small, large)
    distinct = _height(large) > _height(small) * (1 + optimum.sigma / 100)
    close = distinct and merit(second) < merit(first) + RIVAL
    return replace(first, rivals=(second,) if close else ())


def _height(optimum: Optimum) -> float:
    view = optimum.problem.view(optimum.best.theta)
    x = optimum.best.matches.states[:, :-1] * optimum.problem.size
    return float(np.abs(view.phasors(x, view.controls)[0] * view.chain.gain).max())


def _mirrored(optimum: Optimum) -> Start | None:
    problem, theta, states = optimum.problem, optimum.best.theta, optimum.best.matches.states
    view, points = problem.view(theta), problem.points
    x, chain = states[:, :-1] * problem.size, view.chain
    rows = (points.channel == 0) & (points.levels != 0)
    resonant = view.phasors(x, view.controls)[0] * chain.factor(points.frequency)
    z = (resonant * chain.level / points.levels)[rows]
    # The circle passes through rest: |z|² = 2 Re(z̄·centre).
    centre = complex(*np.linalg.lstsq(2 * np.column_stack([z.real, z.imag]), np.abs(z) ** 2)[0])
    own = problem.split(theta, int(points.sweep[rows][0]))[1]
    away = -complex(own.feedthrough_x, own.feedthrough_y) - centre
    if not (away and centre):
        return None
    ratio = abs(away / centre)
    image = -ratio * (centre + abs(centre) ** 2 / away.conjugate())

    layout, count = optimum.layout, len(problem.unknowns.names)
    table, stretch = layout.table.copy(), 1.0
    table[:, problem.columns("feedthrough")] = image.real, image.imag
    slope = complex(own.feedthrough_slope_x, own.feedthrough_slope_y) * image / -(away + centre)
    table[:, problem.columns("feedthrough_slope")] = slope.real, slope.imag
    if problem.fits("gain"):
        table[:, problem.columns("gain")] *= ratio
    else:
        stretch, paced = ratio, replace(points, omega=view.controls[:, 0])
        width = problem.linewidth / paced.omega.mean()
        balance = Balance(problem.system, problem.unknowns, paced, x * ratio, width)
        table[:, :count] = balance.solve(view.u[0], 1e-10)[0]
    if not np.isfinite(table).all():
        return None
    mirrored = replace(problem, layout=replace(layout, table=table), size=problem.size * stretch)
    return Start(mirrored, states)
