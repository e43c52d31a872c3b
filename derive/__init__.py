"""The symbolic side: from a model file to a generated module."""

from importlib import import_module
from typing import TYPE_CHECKING

from .driver import generate
from .errors import ModelError

if TYPE_CHECKING:
    from .averaging.analysis import analyse
    from .galerkin.custom import from_energies
    from .model.record import Model
    from .verification.verify import verify
else:

    def __getattr__(name: str) -> object:
        # SymPy is slow to import, and a shipped or cached module does not need it.
        homes = {
            "Model": ".model.record",
            "analyse": ".averaging.analysis",
            "from_energies": ".galerkin.custom",
            "verify": ".verification.verify",
        }
        if name not in homes:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(homes[name], __name__), name)


__all__ = ["Model", "ModelError", "analyse", "from_energies", "generate", "verify"]
