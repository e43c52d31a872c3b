"""The plot of sweeps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..measurements.sweep import Sweep
from .figure import frequency_label, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANNELS = 8
_IN_LEGEND = 16
_MARKED = 5000


def sweep_figure(sweeps: Sequence[Sweep]) -> "Figure":
    """The amplitude of each channel, and phase, with markers that point the way each sweep ran."""
    channels = list(dict.fromkeys(map(_channel, sweeps)))[:_CHANNELS]
    phased = any(sweep.phase is not None for sweep in sweeps)
    figure, panels = new_figure(len(channels) + phased, even=len(channels) > 1)
    levels = {sweep.level for sweep in sweeps}
    for number, sweep in enumerate(sweeps):
        if _channel(sweep) not in channels:
            continue
        marker = "" if len(sweep) > _MARKED else ">" if sweep.direction == "up" else "<"
        style = f"C{number % 10}{marker}-"
        name: str = sweep.direction
        name += f", drive {sweep.level:.4g}" if len(levels) > 1 and sweep.level is not None else ""
        axes = panels[channels.index(_channel(sweep))]
        axes.plot(sweep.frequency, sweep.amplitude, style, ms=3, lw=0.5, label=name)
        if sweep.phase is not None:
            panels[-1].plot(sweep.frequency, np.degrees(sweep.phase), style, ms=3, lw=0.5)
    for axes, (coordinate, harmonic, unit) in zip(panels, channels, strict=False):
        label = coordinate if coordinate and len(channels) > 1 else "amplitude"
        label += f", harmonic {harmonic}" if harmonic != 1 else ""
        axes.set_ylabel(plain(f"{label} ({unit})" if unit else label))
        if len(axes.lines) <= _IN_LEGEND:
            axes.legend(fontsize="small", ncols=1 + (len(axes.lines) > 6))
    if phased:
        panels[-1].set_ylabel("phase (°)")
    panels[0].set_title(plain(sweeps[0].source), fontsize="medium")
    panels[-1].set_xlabel(frequency_label(sweeps[0].angular))
    return figure


def _channel(sweep: Sweep) -> tuple[str | None, int, str]:
    return sweep.coordinate, sweep.harmonic, sweep.unit
