"""Finding the attractor on which a motion settles, and recognising it afterwards."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Flags, Real
from .integrator import Integrator
from .results import Attractor
from .section import period_of
from .setting import Setting, is_forced

_TOLERANCE = 1e-9
_CLOUD = 2000  # Points that stand for an aperiodic attractor.
_NUDGE = 1e-5
_CAPTURE = 1e-3
_CONTRACTION = 10


@dataclass(frozen=True)
class Target:
    """An attractor's points in units of `scale`, and how near a motion must be to be on it."""

    tree: Any
    scale: Real
    radius: float
    period: int | None
    peak: Real

    def holds(self, states: Real) -> Flags:
        """Which states are on the attractor."""
        distance, _ = self.tree.query(states / self.scale, distance_upper_bound=self.radius)
        return np.asarray(np.isfinite(distance))

    def is_same(self, other: "Target") -> bool:
        """Whether both stand for one attractor."""
        points = self.tree.data * self.scale
        return self.period == other.period and bool(other.holds(points).mean() > 0.9)

    def record(self, setting: Setting, share: float) -> Attractor:
        """The attractor as a result."""
        equations, points = setting.flow.equations, self.tree.data * self.scale
        states = dict(zip(setting.flow.names, points.T, strict=True))
        peak = dict(zip(equations.coordinates, self.peak.tolist(), strict=False))
        if self.period is None:
            return Attractor("aperiodic", None, states, peak, share)
        if self.period == 1 and not is_forced(equations, setting.controls):
            return Attractor("equilibrium", None, states, peak, share)
        return Attractor("periodic", self.period, states, peak, share)


def settle(
    setting: Setting, state: Real, extent: Real, period: float, periods: int
) -> Target | None:
    """Follow one motion for so many periods. None if it escapes or has not settled by then.

    `extent` is the size of each state, where one is known.
    """
    flow, law = setting.flow, setting.law
    # Off any invariant subspace, a motion cannot rest on a saddle.
    state = state + _NUDGE * extent * np.cos(np.arange(1, flow.size + 1))
    duration = period * (periods + _CLOUD)
    integrator = Integrator(state, duration, _TOLERANCE, activity="identifying an attractor")
    points, done = np.empty((0, flow.size)), 0
    while done < periods + _CLOUD:
        times: Real = period * (done + np.arange(1.0, 257))
        points = np.vstack([points, integrator.sample(flow, law, times)])[-_CLOUD:]
        if integrator.stopped:
            return None
        done, scale = done + 256, np.maximum(extent, integrator.peak)
        scale = np.where(scale > 0, scale, 1)
        if repeats := period_of(points, scale):
            break
    cycles = repeats or 64
    times = period * (done + np.linspace(0, cycles, 256 * cycles + 1)[1:])
    orbit = integrator.sample(flow, law, times)
    if integrator.stopped:
        return None
    peak = np.abs(orbit).max(axis=0)
    divergence = np.trace(flow.jacobian(times, orbit, law), axis1=1, axis2=2).mean()
    if -divergence * duration < _CONTRACTION:
        return None
    if repeats:
        return Target(KDTree(points[-repeats:] / scale), scale, _CAPTURE, repeats, peak)
    radius = _spacing(points / scale)
    return None if radius is None else Target(KDTree(points / scale), scale, radius, None, peak)


def _spacing(points: Real) -> float | None:
    """How far a point of a stationary cloud lies from the others; None if the cloud drifts."""
    first, second = np.array_split(points, 2)
    within = [np.quantile(KDTree(each).query(each, 4)[0][:, -1], 0.9) for each in (first, second)]
    across = [KDTree(a).query(b)[0] for a, b in ((first, second), (second, first))]
    sizes = [np.linalg.norm(each.std(axis=0)) for each in (first, second)]
    if max(np.quantile(each, 0.9) for each in across) > 2 * min(within):
        return None
    if min(sizes) < max(0.9 * max(sizes), _CAPTURE):
        return None
    return float(max(each.max() for each in across) + _CAPTURE)
