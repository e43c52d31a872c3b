"""The names and units of what a fit to sweeps reports."""

from collections.abc import Sequence

import numpy as np

from ..measurements.sweep import Sweep
from .chain import FIELDS
from .dimensions import UNKNOWN, parameter_units, parse, times, written
from .optimum import Optimum


def entry_labels(optimum: Optimum) -> list[str]:
    """The name of each entry of θ, with its first sweep if others have another value."""
    layout, names = optimum.problem.layout, optimum.problem.names
    return [
        names[column]
        + f"[{layout.sweeps(entry)[0] + 1}]" * bool((layout.columns == column).sum() > 1)
        for entry, column in enumerate(layout.columns)
    ]


def scale_labels(optimum: Optimum) -> list[str]:
    """What usually sets the scale of the rest: the chain's scales, and a mass."""
    terms = optimum.problem.system.equations.manifest["terms"]
    inertial = (each for each in terms if np.sum(each["powers"], axis=0).tolist() == [0, 0, 1])
    return ["gain", "frequency_scale", *(each["coefficient"] for each in inertial)]


def units(optimum: Optimum, sweeps: Sequence[Sweep]) -> dict[str, str]:
    """By name, for the chain's fields, the model's parameters and the features."""
    problem, points = optimum.problem, optimum.problem.points
    equations, chain = problem.system.equations, problem.split(optimum.best.theta)[1]
    signal, drive = max(each.unit for each in sweeps), max(each.drive_unit for each in sweeps)
    found = {name: signal for name in FIELDS if name.startswith(("feedthrough_", "offset_"))}
    slope = written(times(parse(signal), {"Hz": -1}))
    found |= dict.fromkeys(("feedthrough_slope_x", "feedthrough_slope_y"), slope)
    found |= {"phase_offset": "rad", "delay": "s", "frequency_scale": "Hz"}
    found["noise_floor"] = written(times(parse(signal), parse(signal)))
    found = {name: unit for name, unit in found.items() if name not in equations.nominal}
    found["frequency_shift_hz"] = found["f0_hz"] = "Hz"
    found["critical_drive"] = "times the drive used" if points.drive is None else drive
    # Otherwise the model counts time in a unit of its own.
    if not sweeps[0].angular and np.isclose(chain.frequency_scale, 1 / (2 * np.pi), rtol=1e-12):
        calibrated = chain.gain == 1 and not problem.fits("gain")
        length = times(parse(signal if calibrated else ""), {"s": chain.order})
        level = {} if points.drive is None else parse(drive or f"{UNKNOWN} of the drive")
        coordinate = int(points.coordinate[points.channel == 0][0])
        found |= parameter_units(equations, coordinate, length, level)
    return found
