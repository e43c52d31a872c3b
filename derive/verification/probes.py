"""Seeded random arguments at which no term of a model hides behind another.

A module's functions are identities in x, Ω and p, so they need not be tested at physical values.
"""

from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from .evaluation import Array
from .quadrature import Quadrature
from .scales import Scales, balanced
from .subject import Subject

_DRAWN = 48
_ATTEMPTS = 8


class Probes(NamedTuple):
    """Arguments of a module's steady-state functions. The last axis runs over the probes."""

    x: Array
    omega: Array
    p: Array

    def select(self, which: Array | slice) -> "Probes":
        """Some of the probes."""
        return Probes(*(each[..., which] for each in self))


def draw(subject: Subject, grids: list[Quadrature]) -> Probes:
    """Probes at which the model is real and finite on each of `grids`."""
    random = np.random.default_rng(0)
    free, nominal = balanced(subject.model, {}), balanced(subject.model, subject.parameters)
    found: list[Probes] = []
    for scales, uneven, wanted in ((free, False, 12), (free, True, 10), (nominal, False, 4)):
        for attempt in range(_ATTEMPTS):
            probes = _candidates(subject, grids[0], scales, random, uneven)
            probes = probes._replace(x=probes.x / 3**attempt)
            if scales is nominal and attempt:
                probes.p[:] = (_signs(subject) * scales.parameters)[:, None]
            sizes = np.concatenate([grid.size(*probes) for grid in grids])
            valid = np.flatnonzero((sizes < 1e200).all(0))[:wanted]
            found.append(probes.select(valid))
            if not (wanted := wanted - len(valid)):
                break
    probes = Probes(*(np.concatenate(each, -1) for each in zip(*found, strict=True)))
    if not probes.omega.size:
        raise ModelError(
            "the equations have no real value for any motion that was tried, so they cannot be "
            "verified. Check the arguments of sqrt, log and asin, and keep harmonic 0."
        )
    return probes


def _signs(subject: Subject) -> Array:
    return np.where(subject.p < 0, -1.0, 1.0)


def _candidates(
    subject: Subject, grid: Quadrature, scales: Scales, random: np.random.Generator, uneven: bool
) -> Probes:
    def between(low: float, high: float, *shape: int) -> Array:
        return np.exp(random.uniform(np.log(low), np.log(high), (*shape, _DRAWN)))

    count, waves = len(scales.amplitudes), len(grid.waves)
    x = between(0.5, 1, count, waves) * random.choice([-1, 1], (count, waves, _DRAWN))
    if uneven:
        # A term with a small literal coefficient shows only where its neighbours are switched off.
        x *= between(1e-4, 1, count, waves) * between(0.01, 3, count, 1)
    x *= between(0.2, 2) / np.sqrt(waves)
    if grid.harmonics[0] == 0:
        # Some motions keep one sign, for models such as log(x).
        x[:, 0, ::4] = 1.5 * np.abs(x[:, :, ::4]).sum(1)
    x *= scales.amplitudes[:, None, None]
    omega = scales.omega * between(0.5 * grid.period / max(grid.harmonics), 2 * grid.period)
    p = (_signs(subject) * scales.parameters)[:, None] * between(0.6, 1.6, len(subject.p))
    return Probes(x.reshape(-1, _DRAWN), omega, p)
