"""An averaged module against numerical averaging, and the order of the method's error."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import sympy as sp

from ..driver import generate
from ..model.ordering import Ordering
from ..model.symbols import symbol
from ..progress import report
from .evaluation import Array, worst
from .identities import check_jacobians, module_grid
from .probes import Probes, draw
from .quadrature import Quadrature
from .record import Check, Outcome, Skipped, skip
from .scales import balanced
from .slow_flow import NumericalAverage, oscillators, resonant_harmonics
from .subject import Instants, Subject

_TOLERANCE = 1e-8
_SMALLNESS = 2.0 ** -np.arange(-30, 50)
# What rounding leaves of the equations is well below this share of their terms.
_RESOLVED = 1e-10


def check_averaged(subject: Subject) -> Iterator[Outcome]:
    """The slow flow, its Jacobians, the corrected motion and the order."""
    own, order = module_grid(subject), subject.manifest["options"]["averaging"]
    grid = Quadrature.exact(subject.model, range(max(own.harmonics) + 3), own.period)
    probes = _probes(subject, grid)
    if not probes.omega.size:
        yield from skip(("residual", "averaging order"), "no stiffness that was tried is positive")
        return
    flow, motion, flow_scale, motion_scale = _reference(grid, probes, order)
    shape = probes.omega.shape
    error = worst(subject.call("residual", shape, *probes), flow, flow_scale)
    yield Check("residual", error, _TOLERANCE, "the slow flow against numerical averaging")
    yield from check_jacobians(subject, probes, np.zeros(1))
    found = grid.take(subject.call("fourier", shape, *probes), own).reshape(motion.shape)
    error = worst(found, motion, motion_scale)
    yield Check("fourier", error, _TOLERANCE, "the corrected motion against numerical averaging")
    report("measuring the order of the averaging error")
    yield _check_order(subject, grid, order)


def _probes(subject: Subject, grid: Quadrature) -> Probes:
    """Two unknowns for each coordinate, at parameters that leave it an oscillator."""
    probes = draw(subject, [Quadrature(grid.model, (1,), 1, grid.samples)])
    mass, stiffness = oscillators(grid, probes.omega, probes.p)
    resonance = np.sqrt(stiffness[0] / mass[0]) * grid.period / resonant_harmonics(grid)[0]
    omega = resonance * np.random.default_rng(0).uniform(0.6, 1.6, len(resonance))
    return probes._replace(omega=omega).select(np.flatnonzero((stiffness / mass > 0).all(0)))


def _reference(grid: Quadrature, probes: Probes, order: int) -> tuple[Array, Array, Array, Array]:
    """The flow and the motion, then their scales, widened where the reference itself is unsure."""
    average = NumericalAverage(grid, probes)
    flow, motion = average.solve(order)
    other_flow, other_motion = NumericalAverage(grid, probes, radius=0.013).solve(order)
    frequency = average.frequency[:, 0]
    doubt = np.abs(flow - other_flow).reshape(len(motion), 2, -1).max(1) / frequency
    doubt += np.abs(motion - other_motion).max(1)
    floor = 0.1 * np.abs(motion).max(1) + 100 * doubt / _TOLERANCE
    flow_floor = np.repeat(floor * frequency, 2, axis=0)
    return flow, motion, np.abs(flow) + flow_floor, np.abs(motion) + floor[:, None]


def _check_order(subject: Subject, grid: Quadrature, order: int) -> Outcome:
    """How the error falls as ε halves, at the smallest ε where it stands clear of rounding.

    What the averaged motion leaves of the equations acts for a time 1/ε, so the error is that
    remainder over ε.
    """
    mass, stiffness = (each[:, 0] for each in oscillators(grid, np.ones(1), subject.p[:, None]))
    if not (stiffness / mass > 0).all():
        return Skipped("averaging order", "a stiffness is not positive at these parameters")
    harmonics = resonant_harmonics(grid)
    resonance = np.sqrt(stiffness[0] / mass[0]) * grid.period / harmonics[0]
    tuned = mass * (harmonics * resonance / grid.period) ** 2
    family = _family(subject, order, mass, stiffness, tuned)
    left, size = _left_over(family, resonance)
    (resolved,) = np.nonzero(left > _RESOLVED * (1 + 1e-4 * size))
    if not resolved.size or not resolved[-1]:
        return Skipped("averaging order", "averaging is exact for this model, to rounding")
    ratio = 2 * left[resolved[-1]] / left[resolved[-1] - 1]
    note = f"share of the error left when the small terms are halved; order {-np.log2(ratio):.2f}"
    return Check("averaging order", ratio, 1.2 / 2**order, note)


def _family(subject: Subject, order: int, mass: Array, stiffness: Array, tuned: Array) -> Subject:
    """The model with a last parameter ε, which scales each small term and the mistuning."""
    model, ordering = subject.model, subject.model.averaging or Ordering()
    name = "eps"
    while name in (*model.parameters, *model.coordinates):
        name += "_"
    eps, equations = symbol(name), []
    scaled = {symbol(key): symbol(key) * eps**n for key, n in ordering.powers.items()}
    for index, equation in enumerate(model.equations):
        q, acceleration = (symbol(model.coordinates[index], n) for n in (0, 2))
        own = sp.Float(mass[index]) * acceleration + sp.Float(stiffness[index]) * q
        graded = equation.xreplace(scaled) if scaled else own + eps * (equation - own)
        equations.append(graded + (1 - eps) * sp.Float(tuned[index] - stiffness[index]) * q)
    family = replace(
        model,
        equations=tuple(equations),
        parameters={**subject.parameters, name: 1e-6},
        averaging=Ordering(small=name, multiples=ordering.multiples),
    )
    return Subject(family, generate(family, averaging=order), family.parameters)


def _left_over(family: Subject, resonance: float) -> tuple[Array, Array]:
    """The equations and their size, over that at ε = 0, on a motion for each of `_SMALLNESS`."""
    model, grid, shape = family.model, module_grid(family), _SMALLNESS.shape
    units = np.repeat(balanced(model, {**family.parameters, [*model.parameters][-1]: 1})[0], 2)
    x = units * np.random.default_rng(0).uniform(0.2, 0.5, len(units))
    # A detuning like the flow's own rates, so that neither hides the other.
    detuning = np.abs(family.call("residual", (), x, resonance, family.p) / units).max()
    omega = resonance + detuning * _SMALLNESS / family.p[-1]
    x, p = np.outer(x, np.ones(shape)), np.outer(family.p, np.ones(shape))
    p[-1] = _SMALLNESS

    def flow(x: Array) -> Array:
        return family.call("residual", shape, x, omega, p)

    def drift(x: Array) -> Array:
        step = 1e-20 / resonance
        moved = family.call("fourier", shape, x + 1j * step * flow(x), omega, p)
        return np.asarray(moved.imag / step)

    step = 1e-2 / resonance
    bend = (drift(x + step * flow(x)) - drift(x - step * flow(x))) / (2 * step)
    series = family.call("fourier", shape, x, omega, p)
    fast, slow, slower = (grid.instants(each, omega, p) for each in (series, drift(x), bend))
    motion = fast.motion.copy()
    motion[:, 1] += slow.motion[:, 0]
    motion[:, 2] += 2 * slow.motion[:, 1] + slower.motion[:, 0]
    instants = Instants(model, motion, fast.time, omega, p)
    left, size = np.abs(instants.values(model.equations)), instants.sizes(model.equations)
    unperturbed = size[..., -1:].max(1, keepdims=True)
    return (left / unperturbed).max((0, 1)), (size / unperturbed).max((0, 1))
