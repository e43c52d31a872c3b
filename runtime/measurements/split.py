"""Where one sweep ends and the next begins."""

from itertools import pairwise

import numpy as np

from ..arrays import Flags, Indices, Real

_LEAP = 0.3


def split_sweeps(frequency: Real, drive: Real | None) -> list[slice]:
    """Runs of points in one direction of frequency and at one drive level."""
    if len(frequency) < 2:
        return [slice(0, len(frequency))]
    steps = _directions(np.diff(frequency))
    turns = int(np.count_nonzero(np.diff(steps[steps != 0])))
    changes = np.zeros(len(steps), dtype=bool) if drive is None else _level_changes(drive, turns)
    # Nothing happens far from a change, which keeps the loop short.
    events = np.flatnonzero(changes | (np.diff(steps, prepend=2) != 0))
    near = np.unique(np.clip(events[:, None] + np.arange(-1, 3), 0, len(steps) - 1))
    edges, heading = [0], 0
    for index in near.tolist():
        step, following = int(steps[index]), int(steps[min(index + 1, len(steps) - 1)])
        # A turning point that was measured twice belongs once to each sweep.
        if (step or following) * heading < 0 or changes[index]:
            edges.append(index + 1)
            heading = 0
        else:
            heading = step or heading
    return [slice(*pair) for pair in pairwise([*edges, len(frequency)])]


def by_level(frequency: Real, drive: Real) -> Indices | None:
    """The order that sorts rows into sweeps, if all levels were measured at each frequency."""
    held = (np.diff(frequency) == 0) & (np.diff(drive) != 0)
    if np.count_nonzero(held) < 0.45 * len(drive) or 5 * len(np.unique(drive)) > len(drive):
        return None
    return np.argsort(drive, kind="stable")


def _directions(steps: Real) -> Indices:
    """The sign of each step, or 0 for the jitter of a frequency that is measured, not set."""
    signs = np.sign(np.nan_to_num(steps)).astype(np.intp)
    starts = np.flatnonzero(np.diff(signs, prepend=2))
    lengths = np.diff(starts, append=len(signs))
    travel = np.abs(np.add.reduceat(steps, starts))
    stride = np.quantile(np.abs(steps), 0.9, method="lower")
    jitter = (travel < stride / 2) & (lengths < 6)
    signs[np.repeat(jitter, lengths)] = 0
    return signs


def _level_changes(drive: Real, turns: int) -> Flags:
    """Steps of a set level. A level measured at each point wanders, and only a leap counts."""
    steps = np.abs(np.diff(drive))
    if np.count_nonzero(steps) <= min(len(steps) / 2, turns + 2):
        return steps > 0
    leaps = steps > _LEAP * np.maximum(np.abs(drive[1:]), np.abs(drive[:-1]))
    # A force that dips at the resonance leaps again and again. A new level lasts.
    crowded = np.convolve(leaps, np.ones(7), "full")[3:-3] > 1
    return leaps & ~crowded
