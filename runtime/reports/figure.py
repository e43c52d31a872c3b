"""What all the plots share. Figures are made without pyplot, so no window or backend is needed."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Flags, Real
from ..errors import InputError
from ..files import write_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg")


def new_figure(rows: int, even: bool = False, shared: bool = True) -> tuple["Figure", list["Axes"]]:
    """Panels above one another. The first is twice as tall as the rest, unless they are `even`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 2.4 + 1.5 * rows), dpi=150, layout="constrained")
    heights = [1 if even else 2] + [1] * (rows - 1)
    grid = figure.subplots(rows, sharex=shared, squeeze=False, height_ratios=heights)
    panels = list(grid[:, 0])
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
        axes.locator_params(axis="x", nbins=6)
    return figure, panels


def plain(text: str) -> str:
    """Users' text, safe from being read as a formula."""
    return text.replace("$", r"\$")


def frequency_label(angular: bool) -> str:
    """The label of a frequency axis."""
    return "angular frequency Ω" if angular else "frequency (Hz)"


def plot_format(path: str | os.PathLike[str]) -> str:
    """The file format that a plot's name asks for."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in .{', .'.join(FORMATS)}.")
    return kind


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a figure whole or not at all."""
    stream = io.BytesIO()
    figure.savefig(stream, format=plot_format(path))
    write_file(path, stream.getvalue())


def draw_stability(axes: "Axes", x: Real, y: Real, stable: Flags, **style: Any) -> None:
    """A curve that is solid where it is stable and dashed where it is not. NaN makes a gap."""
    solid = stable[:-1] | stable[1:]
    label = style.pop("label", None)
    style.setdefault("color", "C0")
    for run in np.split(np.arange(len(solid)), np.flatnonzero(np.diff(solid)) + 1):
        if len(run):
            part, is_solid = slice(run[0], run[-1] + 2), solid[run[0]]
            named = is_solid or not solid.any()
            line = "-" if is_solid else "--"
            axes.plot(x[part], y[part], line, label=label if named else None, **style)
            label = None if named else label
