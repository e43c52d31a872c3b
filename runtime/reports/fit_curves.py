"""The fitted model's response, as the instrument of each sweep would record it."""

import sys
import warnings
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..arrays import Complex, Flags, Real
from ..errors import ConvergenceError, InputError
from ..identification.result import Fit
from ..response.results import Response
from ..solver import Solver

_STEADY = 0.005
"""The range of the drive in a sweep, relative to its level, that one curve can stand for."""
_MOST_RESPONSES = 24


@dataclass(frozen=True, eq=False)
class Curve:
    """One branch: the frequency in Hz, the recorded signal, and whether it is stable."""

    hertz: Real
    signal: Complex
    stable: Flags


def imported_solver(fit: Fit) -> Solver | None:
    """A solver for the fit's model, if its module has been imported."""
    for module in list(sys.modules.values()):
        manifest = getattr(module, "__dict__", {}).get("MANIFEST")
        if isinstance(manifest, dict) and is_module_of(fit, manifest):
            return Solver(module)
    return None


def is_module_of(fit: Fit, manifest: object) -> bool:
    """Whether a module's manifest has the fit's model, solved in the same way."""
    return isinstance(manifest, dict) and all(
        manifest.get(key) == fit.manifest[key] for key in ("name", "hash", "options")
    )


def values_of(fit: Fit, index: int) -> dict[str, float]:
    """The parameters of one sweep. A label such as w0[2] holds from the second sweep on."""
    values = fit.values
    for label, each in fit.parameters.items():
        name, _, number = label.removesuffix("]").partition("[")
        if number.isdecimal() and int(number) <= index + 1:
            values[name] = each.value
    level, drive = fit.sweeps[index].level, fit.manifest["drive"]
    return values | ({drive: level} if drive and level is not None else {})


def by_drive(fit: Fit) -> list[int]:
    """The indices of the sweeps, from the strongest drive down. Equals keep their order."""
    return sorted(range(len(fit.sweeps)), key=lambda index: -abs(fit.sweeps[index].level or 0))


def hertz_of(fit: Fit, index: int) -> float:
    """The frequency in Hz for one unit of a sweep's own."""
    return float(fit.manifest["hertz"] or 0.5 / np.pi) if fit.sweeps[index].angular else 1.0


def fitted_curves(fit: Fit, solver: Solver | None) -> dict[int, list[Curve]]:
    """The branches over the range of each sweep that has one drive level, and can be traced."""
    if solver is None:
        return {}
    shared: dict[tuple[float, ...], list[int]] = {}
    for index, (sweep, chain) in enumerate(zip(fit.sweeps, fit.chains, strict=True)):
        if sweep.drive is None or np.ptp(sweep.drive) <= _STEADY * abs(sweep.level or 0):
            key = (chain.frequency_scale, *values_of(fit, index).values())
            shared.setdefault(key, []).append(index)
    curves: dict[int, list[Curve]] = {}
    for (scale, *_), indices in shared.items() if len(shared) <= _MOST_RESPONSES else ():
        omega = (
            np.concatenate([fit.sweeps[i].frequency * hertz_of(fit, i) for i in indices]) / scale
        )
        try:
            response = solver.response((omega.min(), omega.max()), values_of(fit, indices[0]), 400)
        except (ConvergenceError, InputError) as error:
            warnings.warn(
                f"the plot has the fit only at the measured points: {error}", stacklevel=2
            )
        else:
            curves |= {index: _recorded(fit, index, response) for index in indices}
    return curves


def _recorded(fit: Fit, index: int, response: Response) -> list[Curve]:
    sweep, chain = fit.sweeps[index], fit.chains[index]
    name = sweep.coordinate or fit.manifest["coordinates"][0]
    level = sweep.level if fit.manifest["drive"] else None
    curves = []
    for branch in response.branches:
        hertz = branch.omega * chain.frequency_scale
        phasor = branch.spectrum[name].get(Fraction(sweep.harmonic), np.zeros(len(hertz), complex))
        curves.append(
            Curve(hertz, chain.signal(phasor, hertz, level, sweep.harmonic), branch.stable)
        )
    return curves
