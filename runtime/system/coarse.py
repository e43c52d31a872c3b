"""The cheapest balance that still has a model's main resonance, for finding a start."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from .basis import Basis
from .equations import Equations
from .functions import MATHS
from .steady import SteadyState

_SAMPLES = 32


def coarse(system: SteadyState) -> SteadyState:
    """A smaller system for the same model, or the system itself if there is none."""
    harmonics = (1,) if system.basis.odd else (0, 1, 2)
    suitable = system.method == "harmonic balance" and system.basis.period == 1
    kept = tuple(k for k in harmonics if k in system.basis.harmonics)
    smaller = 2 * len(kept) <= len(system.basis.harmonics) or system.samples > 2 * _SAMPLES
    return _Coarse(system.equations, Basis(kept)) if suitable and smaller and 1 in kept else system


class _Coarse(SteadyState):
    """The equations in time, projected at a few angles and differentiated by CasADi."""

    def __init__(self, equations: Equations, basis: Basis) -> None:
        self.samples = _SAMPLES * any(term["factor"] for term in equations.manifest["terms"])
        count = max(self._balance(equations, basis), self.samples)
        count += count % 2
        # With half-wave symmetry the second half of the period repeats the first.
        halved = basis.odd and equations.symmetric
        self._theta = (np.arange(count // (1 + halved)) + 0.5) * (2 * np.pi / count)

    def _residual(self, x: list[Any], c: list[Any], columns: Sequence[int]) -> list[list[Any]]:
        coefficients = ca.vcat(x).reshape((self.basis.size, -1))
        samples = []
        for angle, shapes in zip(self._theta, self.basis.synthesis(self._theta), strict=True):
            motion = [ca.horzsplit(ca.DM(shapes[[i]]) @ coefficients * c[0] ** i) for i in range(3)]
            r = self.equations.module.equation(*motion, angle / c[0], c[0], c[1:], MATHS)
            samples.append(ca.hcat(r))
        values = ca.vec(ca.DM(self.basis.analysis(self._theta)) @ ca.vcat(samples))
        return self._with_slopes(values, x, c, columns)

    def _fourier(self, x: list[Any], c: list[Any], columns: Sequence[int]) -> list[list[Any]]:
        return self._with_slopes(ca.vcat(x), x, c, columns)
