"""The symbolic side: from a model file to a generated module."""

from typing import TYPE_CHECKING

from .driver import generate
from .errors import ModelError

if TYPE_CHECKING:
    from .model.record import Model
else:

    def __getattr__(name: str) -> type:
        # SymPy is slow to import, and a shipped or cached module does not need it.
        if name != "Model":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .model.record import Model

        return Model


__all__ = ["Model", "ModelError", "generate"]
