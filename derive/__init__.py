"""The symbolic side: from a model file to a generated module."""

from .errors import ModelError
from .model.record import Model

__all__ = ["Model", "ModelError"]
