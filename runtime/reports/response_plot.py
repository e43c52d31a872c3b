"""The plot of a response."""

from typing import TYPE_CHECKING

import numpy as np

from ..response.results import Response
from .figure import draw_stability, frequency_label, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def response_figure(response: Response, in_hertz: bool = False) -> "Figure":
    """Amplitude and phase of every coordinate, solid where stable and dashed where not."""
    figure, (top, bottom) = new_figure(2)
    unit = response.hertz if in_hertz else 1
    shades: dict[str, str] = {}
    for number, name in enumerate(response.amplitude):
        for branch in response.branches:
            x, colour = branch.omega * unit, f"C{number}"
            draw_stability(top, x, branch.amplitude[name], branch.stable, color=colour)
            phase = np.degrees(np.unwrap(branch.phase[name]))
            draw_stability(bottom, x, phase, branch.stable, color=colour)
            if (k := branch.strongest(name)) != 1:
                other = np.abs(branch.spectrum[name][k])
                label = f"{plain(name)} at {k} Ω"
                shade = shades.setdefault(label, f"C{len(response.amplitude) + len(shades)}")
                draw_stability(top, x, other, branch.stable, color=shade)
        top.plot([], [], color=f"C{number}", label=plain(name))
    for label, shade in shades.items():
        top.plot([], [], color=shade, label=label)
    if not response.stable.all():
        top.plot([], [], "k--", label="unstable")
    folds = [(f.omega * unit, each) for f in response.folds for each in f.amplitude.values()]
    if folds:
        top.plot(*zip(*folds, strict=True), "ko", markersize=4, label="fold")
    top.set(ylabel="amplitude", title=plain(response.model), ylim=(0, None))
    top.legend()
    bottom.set(xlabel=frequency_label(angular=not in_hertz), ylabel="phase (°)")
    return figure
