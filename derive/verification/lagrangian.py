"""A model's equations against numerical differentiation of its energies."""

import tomllib
from dataclasses import replace

import numpy as np
import sympy as sp

from ..model.parser import parse_expression
from .evaluation import Array, worst
from .probes import draw
from .quadrature import Quadrature
from .record import Check, Outcome, Skipped
from .subject import Instants, Subject

NAME = "Lagrange's equations"
_TOLERANCE = 1e-7
# Steps in Ωt. A corner or a pole can spoil some of them, but a wrong equation spoils all.
_STEPS = (1e-3, 1e-4, 1e-5, 1e-6)


def check_lagrangian(subject: Subject) -> Outcome:
    """d/dt ∂L/∂q' − ∂L/∂q + ∂D/∂q' − Q: partials by complex step, d/dt by central differences."""
    model = subject.model
    table = tomllib.loads(model.text).get("lagrangian")
    if table is None:
        return Skipped(NAME, "the model has no [lagrangian] table")

    def read(text: str) -> sp.Expr:
        return parse_expression(text, model.coordinates, model.parameters, "lagrangian")

    kinetic, potential, dissipation = (
        read(table.get(key, "0")) for key in ("kinetic", "potential", "dissipation")
    )
    forces = table.get("forces", {})
    if isinstance(forces, dict):
        forces = [forces.get(name, "0") for name in model.coordinates]
    grid = Quadrature(model, (0, 1, 2), 1, 6)
    instants = grid.instants(*draw(subject, [grid]))
    lagrangian = kinetic - potential
    slopes = instants.slopes([lagrangian, dissipation])
    rest = slopes[1, :, 1] - slopes[0, :, 0] - instants.values(list(map(read, forces)))
    found = instants.values(model.equations)
    size = instants.sizes(model.equations) + np.abs(slopes[0, :, 1]) * instants.omega
    trials = np.array([rest + _momentum_rate(instants, lagrangian, step) for step in _STEPS])
    nearest = np.argmin(np.nan_to_num(np.abs(trials - found), nan=np.inf), axis=0)
    error = worst(found, np.take_along_axis(trials, nearest[None], 0)[0], size)
    return Check(NAME, error, _TOLERANCE, "against numerical derivatives of the energies")


def _momentum_rate(instants: Instants, lagrangian: sp.Expr, step: float) -> Array:
    def momentum(shift: Array) -> Array:
        motion = instants.motion.copy()
        motion[:, :2] += shift * instants.motion[:, 1:]
        moved = replace(instants, motion=motion, time=instants.time + shift)
        return np.asarray(moved.slopes([lagrangian])[0, :, 1])

    h = step / instants.omega
    near, far = (momentum(n * h) - momentum(-n * h) for n in (1, 2))
    return np.asarray((8 * near - far) / (12 * h))
