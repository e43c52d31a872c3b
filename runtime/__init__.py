"""The numeric side: responses, measurements and fits, from a generated module."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import ConvergenceError, InputError

# Imported on first use, so that a command's help and its refusals do not wait for CasADi.
_HOMES = {
    "Bifurcation": ".response.results",
    "Branch": ".response.results",
    "Fit": ".identification.result",
    "Response": ".response.results",
    "Solver": ".solver",
    "Sweep": ".measurements.sweep",
    "fit": ".identification.fit",
    "read_sweeps": ".measurements.read",
}

if TYPE_CHECKING:
    from .identification.fit import fit
    from .identification.result import Fit
    from .measurements.read import read_sweeps
    from .measurements.sweep import Sweep
    from .response.results import Bifurcation, Branch, Response
    from .solver import Solver
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Bifurcation",
    "Branch",
    "ConvergenceError",
    "Fit",
    "InputError",
    "Response",
    "Solver",
    "Sweep",
    "fit",
    "read_sweeps",
]
