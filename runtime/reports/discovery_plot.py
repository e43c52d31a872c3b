"""The plot of a discovery: each harmonic under the model's, and the steps of the selection."""

from typing import TYPE_CHECKING

import numpy as np

from .figure import frequency_label, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..discovery.result import Discovery

_MOST_HARMONICS = 3


def discovery_figure(found: "Discovery") -> "Figure":
    """Dots are data, and lines the model's steady states at the same points."""
    harmonics = sorted({each.harmonic for each in found.sweeps})[:_MOST_HARMONICS]
    figure, (*panels, last) = new_figure(len(harmonics) + 1, even=True, shared=False)
    figure.set_figheight(2.2 * len(panels) + 2.8)
    ends = np.cumsum([len(each) for each in found.sweeps])[:-1]
    for sweep, predicted in zip(found.sweeps, np.split(found.predicted, ends), strict=True):
        if sweep.harmonic in harmonics:
            name = sweep.coordinate or found.coordinates[0]
            axes, colour = panels[harmonics.index(sweep.harmonic)], found.coordinates.index(name)
            axes.plot(sweep.frequency, sweep.amplitude, ".", ms=4, c=f"C{colour}", label=name)
            model = np.abs(predicted)
            # A line is not drawn across a jump.
            jumps = 1 + np.flatnonzero(np.abs(np.diff(model)) > 0.25 * model.max())
            line = (np.insert(each, jumps, np.nan) for each in (sweep.frequency, model))
            axes.plot(*line, c="0.15", lw=0.8, label="model")
    unit = found.sweeps[0].unit
    for axes, harmonic in zip(panels, harmonics, strict=True):
        axes.set_ylabel(plain(f"harmonic {harmonic}" + f" ({unit})" * bool(unit)))
        axes.set_xlabel(frequency_label(found.sweeps[0].angular))
    handles, labels = panels[0].get_legend_handles_labels()
    named = dict(sorted(zip(labels, handles, strict=True), key=lambda each: each[0] == "model"))
    panels[0].legend(named.values(), named.keys(), fontsize="small")
    state = ", NOT TO BE TRUSTED" * (not found.trusted)
    panels[0].set_title(f"{len(found.parameters)} terms, misfit {found.misfit:.3g}{state}")
    _draw_steps(last, found)
    return figure


def _draw_steps(axes: "Axes", found: "Discovery") -> None:
    several = len(found.coordinates) > 1
    residuals = [max(each.residual, 1e-16) for each in found.steps]
    axes.semilogy(residuals, c="0.6", lw=0.8)
    for place, each in enumerate(found.steps):
        axes.plot(place, residuals[place], "o" if each.kept else "x", c="C0" if each.kept else "C3")
    labels = [
        f"{each.equation}: " * several + each.term.replace("drive*", "").replace("Omega*", "Ω")
        for each in found.steps
    ]
    axes.set_xticks(range(len(labels)), labels, rotation=60, ha="right", fontsize="x-small")
    axes.set_ylabel("residual after the term")
    axes.set_xlabel("steps of the selection (× not kept)")
