"""Where one sweep ends and the next begins."""

from itertools import pairwise

import numpy as np

from ..arrays import Flags, Real


def split_sweeps(frequency: Real, drive: Real | None) -> list[slice]:
    """Runs of points in one direction of frequency and at one drive level."""
    steps = np.sign(np.diff(frequency)).tolist()
    changes = np.zeros(len(steps), dtype=bool) if drive is None else _level_changes(drive)
    edges, heading = [0], 0.0
    for index, step in enumerate(steps):
        following = steps[index + 1] if index + 1 < len(steps) else 0.0
        # A turning point that was measured twice belongs once to each sweep.
        turned = (step or following) * heading < 0
        if turned or changes[index]:
            edges.append(index + 1)
            heading = 0.0
        else:
            heading = step or heading
    return [slice(*pair) for pair in pairwise([*edges, len(frequency)])]


def _level_changes(drive: Real) -> Flags:
    """Steps of a set level. A level measured at each point wanders, and only a leap counts."""
    steps = np.abs(np.diff(drive))
    if np.count_nonzero(steps) <= len(steps) / 2:
        return steps > 0
    return steps > 0.3 * np.maximum(np.abs(drive[1:]), np.abs(drive[:-1]))
