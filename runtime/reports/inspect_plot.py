"""The plot of time series as they were read."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Indices, Real
from ..measurements.series import Series
from .figure import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = 8
_BINS = 4000


def series_figure(records: Sequence[Series]) -> "Figure":
    """A panel for each of the first eight channels."""
    names = list(dict.fromkeys(name for each in records for name in each.channels))[:_PANELS]
    figure, panels = new_figure(len(names), even=True)
    for axes, name in zip(panels, names, strict=True):
        for number, series in enumerate(records):
            if name in series.channels:
                values, unit = series.channels[name], series.units[name]
                shown = _extremes(values)
                axes.plot(series.time[shown], values[shown], f"C{number % 10}", lw=0.5)
                axes.set_ylabel(plain(f"{name} ({unit})" if unit else name))
    panels[0].set_title(plain(records[0].source), fontsize="medium")
    panels[-1].set_xlabel("time (s)" if records[0].time_unit else "time")
    return figure


def _extremes(values: Real) -> Indices:
    """The highest and lowest sample of each short stretch, which draw the same as all of them."""
    size = max(len(values) // _BINS, 1)
    whole = len(values) - len(values) % size
    rows, starts = values[:whole].reshape(-1, size), np.arange(0, whole, size)
    rest = np.arange(whole, len(values))
    return np.unique(np.concatenate([starts + rows.argmin(1), starts + rows.argmax(1), rest]))
