"""What a model's parameters can do whatever the data, from its residual at states of every size."""

import numpy as np

from ..arrays import Real
from ..system.coarse import coarse
from ..system.steady import SteadyState
from .unknowns import Unknowns

_SIZES = np.logspace(-15, 4, 39)
_FREQUENCIES = np.logspace(-2, 9, 12)


def absorbs_gain(system: SteadyState, unknowns: Unknowns) -> bool:
    """Whether a change of the unit of length can be undone by the unknowns.

    What only higher harmonics, or the nonlinear terms' change with frequency, would reveal is too
    slight to measure a gain by.
    """
    small = coarse(system)
    table = np.vstack([_effects(small, unknowns, 1.0)[:, :-1], _linear_effects(small, unknowns)])
    return _solved(table[:, :-1], table[:, -1]) is not None


def similar(
    system: SteadyState, unknowns: Unknowns, pace: float, stretch: float | None
) -> Real | None:
    """The u with which the nominal motion runs `pace` times as fast and `stretch` times as far.

    With no `stretch`, any will do. The powers e of a ratio solve Σ e·p·∂R/∂p + Ω·∂R/∂Ω ∝ R, and
    likewise for x. There is no result if the model has no such similarity.
    """
    omega = np.resize(_FREQUENCIES, len(_SIZES))
    table, count = _effects(coarse(system), unknowns, omega), len(unknowns.names)
    values = unknowns.values(unknowns.start)
    for ratio, column in ((pace, -1), (stretch, -2)):
        if ratio is not None and ratio != 1:
            powers = _solved(table[:, : -1 if stretch is None else -2], -table[:, column])
            if powers is None:
                return None
            values = values * ratio ** powers[:count]
    return unknowns.values(values)


def searched_system(system: SteadyState, unknowns: Unknowns) -> SteadyState:
    """The coarse system, unless the harmonics that it drops tell some unknowns apart."""

    def rank(each: SteadyState) -> int:
        by_p = _effects(each, unknowns, 1.0)[:, : len(unknowns.names)]
        return int(np.linalg.matrix_rank(by_p / (np.linalg.norm(by_p, axis=0) + 1e-300), 1e-9))

    small = coarse(system)
    if small is system or (found := rank(small)) == len(unknowns.names):
        return small
    return small if found == rank(system) else system


def _solved(columns: Real, target: Real) -> Real | None:
    found = np.asarray(np.linalg.lstsq(columns, target, rcond=1e-10)[0], dtype=float)
    return found if np.abs(columns @ found - target).max(initial=0) < 1e-6 else None


def _generic(unknowns: Unknowns) -> Real:
    return np.where(unknowns.nominal == 0, 0.5, unknowns.nominal)


def _effects(system: SteadyState, unknowns: Unknowns, omega: Real | float) -> Real:
    """The columns p·∂R/∂p, each equation's R, x·∂R/∂x and Ω·∂R/∂Ω, with rows scaled to about 1."""
    x = _SIZES[:, None] * np.random.default_rng(0).normal(size=(len(_SIZES), system.size))
    controls, n = np.tile(_generic(unknowns), (len(x), 1)), system.size
    controls[:, 0] = omega
    residual, slopes = system.evaluate(x, controls, (0, *unknowns.columns))
    parts = slopes * np.hstack([x, controls[:, (0, *unknowns.columns)]])[:, None]
    member = system.owner[:, None] == np.unique(system.owner)
    by_x = parts[..., :n].sum(axis=2, keepdims=True)
    table = np.dstack([parts[..., n + 1 :], residual[..., None] * member, by_x, parts[..., [n]]])
    sizes = np.abs(table).max(axis=2) @ (member @ member.T)
    table = np.vstack(table / sizes[..., None])
    return np.asarray(table[np.isfinite(table).all(axis=1)])


def _linear_effects(system: SteadyState, unknowns: Unknowns) -> Real:
    """The columns of `_effects`, but the last, for the entries of ∂R/∂x at rest."""
    count, step = len(unknowns.names), 1e-5
    controls = np.tile(_generic(unknowns), (2 * count + 1, len(_FREQUENCIES), 1))
    controls[..., 0] = _FREQUENCIES
    for row, column in enumerate(unknowns.columns):
        controls[[row, count + row], :, column] *= np.array([[1 + step], [1 - step]])
    matrices = system.evaluate(np.zeros(system.size), controls)[1][..., : system.size]
    base = matrices[-1]
    own = [base * (system.owner == each)[:, None] for each in np.unique(system.owner)]
    table = np.array([*(matrices[:count] - matrices[count:-1]) / (2 * step), *own, base])
    table = (table / np.abs(base).max(axis=2, keepdims=True)).reshape(len(table), -1).T
    return np.asarray(table[np.isfinite(table).all(axis=1)])
