"""The plot of sweeps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..measurements.sweep import Sweep
from .figure import frequency_label, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sweep_figure(sweeps: Sequence[Sweep]) -> "Figure":
    """Amplitude and phase, with markers that point the way each sweep ran."""
    figure, panels = new_figure(2 if any(sweep.phase is not None for sweep in sweeps) else 1)
    levels = {sweep.level for sweep in sweeps}
    for number, sweep in enumerate(sweeps):
        style = f"C{number % 10}{'>' if sweep.direction == 'up' else '<'}-"
        name = sweep.direction + (f", drive {sweep.level:.4g}" if len(levels) > 1 else "")
        curves = [sweep.amplitude] + ([] if sweep.phase is None else [np.degrees(sweep.phase)])
        for axes, values in zip(panels, curves, strict=False):
            axes.plot(sweep.frequency, values, style, ms=3, lw=0.5, label=name)
    first = sweeps[0]
    unit = f" ({plain(first.unit)})" if first.unit else ""
    for axes, label in zip(panels, (f"amplitude{unit}", "phase (°)"), strict=False):
        axes.set_ylabel(label)
    panels[0].set_title(plain(first.source))
    panels[0].legend(fontsize="small")
    panels[-1].set_xlabel(frequency_label(first.angular))
    return figure
