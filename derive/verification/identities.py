"""A module's functions against the model's equations, entry by entry."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from .evaluation import MATHS, STEP, Array, stacked, worst
from .probes import Probes, draw
from .quadrature import Quadrature
from .record import Check, Outcome, Skipped
from .subject import Instants, Subject

TOLERANCE = 1e-10
# An entry's scale is its own value, plus this share of the terms that may have cancelled in it.
_CANCELLED = 1e-3
# The numbers in one array of a complex step, which bounds the memory that it needs.
_BATCH = 1 << 13
_DERIVATIVES = {"jacobian": "x", "jacobian_omega": "Omega", "jacobian_parameters": "p"}


def module_grid(subject: Subject) -> Quadrature:
    """The quadrature on the module's own harmonics."""
    manifest = subject.manifest
    return Quadrature.exact(subject.model, manifest["harmonics"], manifest["period"])


def check_manifest(subject: Subject) -> Check:
    """The names, nominal values and units that the module states, against the model's."""
    model, manifest = subject.model, subject.manifest
    expected = {
        "coordinates": list(model.coordinates),
        "orders": list(model.orders),
        "parameters": list(model.parameters),
    }
    if not subject.is_averaged:
        waves = module_grid(subject).waves
        expected["unknowns"] = [[name, *wave] for name in model.coordinates for wave in waves]
    for key, value in expected.items():
        if list(manifest[key]) != value:
            return Check("manifest", np.inf, TOLERANCE, f"its {key} are not the model's")
    # Modules from before `metres` existed state none.
    metres = manifest.get("metres") or model.metres or []
    found = [*manifest["parameters"].values(), manifest["hertz"] or 0, *metres]
    numbers = np.array([*model.parameters.values(), model.hertz or 0, *(model.metres or [])])
    error = worst(np.array(found), numbers, np.abs(numbers))
    return Check("manifest", error, TOLERANCE, "names and nominal values against the model")


def check_identities(subject: Subject) -> Iterator[Outcome]:
    """The functions in time and, for harmonic balance, those of the steady state."""
    grid, samples = module_grid(subject), subject.manifest.get("samples", 0)
    grids = [grid, *(grid.with_samples(each) for each in (samples, 4 * samples) if each)]
    probes = draw(subject, grids)
    yield from _in_time(subject, grid.instants(*probes))
    if subject.is_averaged:
        return
    size = np.max([each.size(*probes) for each in grids[:2]], axis=0)
    expected = grid.sampled_residual(*probes, samples)
    error = _error(_stages(subject, probes, "residual", 0), np.array([expected] * 2), size)
    yield Check("residual", error, TOLERANCE, "against quadrature of the model's equations")
    yield from check_jacobians(subject, probes, size)
    error = _error(subject.call("fourier", probes.omega.shape, *probes), probes.x, 0)
    yield Check("fourier", error, TOLERANCE, "against the unknowns")
    if not samples:
        yield Skipped("aliasing estimate", "nothing is sampled")
        return
    change = expected - grid.sampled_residual(*probes, 4 * samples)
    found = subject.call("aliasing", probes.omega.shape, *probes)
    error = _error(found, change, size + grids[2].size(*probes))
    yield Check("aliasing estimate", error, TOLERANCE, "against quadrature on both grids")


def _error(found: Array, expected: Array, size: Array | float) -> float:
    return worst(found, expected, np.abs(expected) + _CANCELLED * size)


def _in_time(subject: Subject, instants: Instants) -> Iterator[Check]:
    few = slice(None, None, max(1, len(instants.time) // 7))
    instants = replace(instants, motion=instants.motion[:, :, few], time=instants.time[few])
    equations, shape = subject.model.equations, instants.shape
    expected, size = instants.values(equations), instants.sizes(equations)
    error = _error(subject.call("equation", shape, *instants.arguments), expected, size)
    yield Check("equation", error, TOLERANCE, "against the model's equations")

    slopes = np.moveaxis(instants.slopes(equations), 2, 0)
    reach = np.abs(instants.motion).swapaxes(0, 1)[:, None]
    found = subject.call("linearisation", shape, *instants.arguments)
    error = _error(found, slopes, size[:, None] / reach)
    yield Check("linearisation", error, TOLERANCE, "against complex step on those equations")

    products = subject.call("terms", shape, *instants.arguments)
    products = products * subject.call("coefficients", shape, instants.omega, instants.p)
    owners = np.array([term["equation"] for term in subject.manifest["terms"]])
    sums = np.array([products[owners == row].sum(0) for row in range(len(equations))])
    yield Check("terms", _error(sums, expected, size), TOLERANCE, "times coefficients, summed")


def _stages(subject: Subject, probes: Probes, name: str, stage: int) -> Array:
    """One result twice: from its own function, and from `steady_state`."""
    shape = probes.omega.shape
    alone = subject.call(name, shape, *probes)
    staged = stacked(next(islice(subject.module.steady_state(*probes, MATHS), stage, None)), shape)
    return np.array([alone, staged] if alone.shape == staged.shape else [])


def check_jacobians(subject: Subject, probes: Probes, size: Array) -> Iterator[Check]:
    """Every derivative of the residual. `size` is that of the terms in each of its entries."""
    count = len(probes.x)
    inputs = np.concatenate([probes.x, probes.omega[None], probes.p])
    slopes = _complex_step(subject, inputs, count)
    changes = np.abs(slopes * inputs).sum(1)
    # A coefficient that happens to vanish is rounded like the others of its coordinate.
    owners = np.array([unknown[0] for unknown in subject.manifest["unknowns"]])
    size = size + np.array([changes[owners == owner].max(0) for owner in owners])
    sizes = size[:, None] / np.abs(inputs)
    columns: list[slice | int] = [slice(count), count, slice(count + 1, None)]
    for stage, (name, which) in enumerate(zip(_DERIVATIVES, columns, strict=True), start=1):
        expected = slopes[:, which]
        if not expected.size:
            continue
        found = _stages(subject, probes, name, stage)
        error = _error(found, np.array([expected] * 2), sizes[:, which])
        yield Check(name, error, TOLERANCE, f"dR/d{_DERIVATIVES[name]} against complex step")


def _complex_step(subject: Subject, inputs: Array, count: int) -> Array:
    """Derivatives of the module's residual, with the axes (entry, input, probe)."""
    steps = STEP * np.abs(inputs)
    moved = inputs[:, None] + 1j * np.eye(len(inputs))[:, :, None] * steps
    moved = moved.reshape(len(inputs), -1)
    batch = max(8, _BATCH // max(8, subject.manifest.get("samples", 0)))
    parts = [
        subject.call("residual", part.shape[1:], part[:count], part[count], part[count + 1 :])
        for part in np.split(moved, range(batch, moved.shape[1], batch), axis=1)
    ]
    return np.asarray(np.concatenate(parts, 1).imag.reshape(-1, *inputs.shape) / steps)
