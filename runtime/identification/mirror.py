"""The second solution that amplitudes with a feedthrough have.

The response traces a circle. Its distances from a point and from that point's inverse in the
circle are in a fixed ratio, so amplitudes cannot tell whether the origin lies inside or outside.
The two solutions differ in the size of the resonance, and so in the nonlinear coefficients.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .balance import Balance
from .chain import Chain
from .optimum import Optimum
from .start import Start

_NEAR = 1.15


def height(optimum: Optimum) -> float:
    """The largest resonant signal, but for the sensor's constant factor."""
    view = optimum.problem.view(optimum.best.theta)
    x = optimum.best.matches.states[:, :-1] * optimum.problem.size
    return float(np.abs(view.phasors(x, view.controls)[0] * view.chain.gain).max())


def mirrored(optimum: Optimum) -> Iterator[Start]:
    """A start at the other solution. Where the two nearly coincide, one on either side."""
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
    if away and centre:
        exact = abs(away / centre)
        for ratio in (1 / _NEAR, _NEAR) if 1 / _NEAR < exact < _NEAR else (exact,):
            image = -ratio * centre - abs(centre) * away / abs(away)
            start = _rescaled(optimum, own, ratio, image)
            if np.isfinite(start.problem.layout.table).all():
                yield start


def _rescaled(optimum: Optimum, own: Chain, ratio: float, image: complex) -> Start:
    """The start with a resonance `ratio` times as large, on the feedthrough `image`."""
    problem, states = optimum.problem, optimum.best.matches.states
    view, points = problem.view(optimum.best.theta), problem.points
    x = states[:, :-1] * problem.size
    layout, count = optimum.layout, len(problem.unknowns.names)
    table, stretch = layout.table.copy(), 1.0
    table[:, problem.columns("feedthrough")] = image.real, image.imag
    slope = complex(own.feedthrough_slope_x, own.feedthrough_slope_y) * image
    slope /= complex(own.feedthrough_x, own.feedthrough_y) or 1
    table[:, problem.columns("feedthrough_slope")] = slope.real, slope.imag
    if problem.fits("gain"):
        table[:, problem.columns("gain")] *= ratio
    else:
        stretch, paced = ratio, replace(points, omega=view.controls[:, 0])
        width = problem.linewidth / paced.omega.mean()
        balance = Balance(problem.system, problem.unknowns, paced, x * ratio, width)
        table[:, :count] = balance.solve(view.u[0], 1e-10)[0]
    mirrored = replace(problem, layout=replace(layout, table=table), size=problem.size * stretch)
    return Start(mirrored, states)
