"""From a model to a generated module. SymPy is imported only when the cache has no answer."""

import operator
import os
from collections.abc import Iterable
from types import ModuleType
from typing import TYPE_CHECKING

from .cache import cached_module
from .errors import ModelError
from .model.source import opened

if TYPE_CHECKING:
    from .model.record import Model


def generate(
    model: "Model | str | os.PathLike[str]", harmonics: int | Iterable[int] | None = None
) -> ModuleType:
    """Derive a model's harmonic-balance equations, and import them as a standalone module.

    The module's `__file__` is in the cache: the folder RESONAUT_CACHE, or else the user's.

    Args:
        model: a `Model`, the path of a model file, or the name of a shipped model.
        harmonics: the highest harmonic (odd ones only where symmetry allows), or a list of them.
            The default is the model's own; failing that 5, or its highest tone if that is more.
    """
    request = _request(harmonics)
    if not isinstance(model, str | os.PathLike):
        return cached_module((model.digest, request), lambda: module_text(model, request))
    with opened(model) as (text, name):

        def derive() -> str:
            from .model.file import parse

            return module_text(parse(text, name), request)

        return cached_module((text, name, request), derive)


def module_text(model: "Model", harmonics: int | Iterable[int] | None = None) -> str:
    """The source of a model's module, derived afresh."""
    from .balance.equations import harmonic_balance
    from .balance.harmonics import choose
    from .emit.manifest import manifest
    from .emit.python import python_module
    from .kernel.motion import motion
    from .model.terms import split

    request = _request(model.harmonics if harmonics is None else harmonics)
    terms = split(model)
    steady = harmonic_balance(model, terms, choose(terms, request))
    return python_module(manifest(model, terms, steady), motion(model, terms), steady)


def _request(harmonics: int | Iterable[int] | None) -> int | tuple[int, ...] | None:
    try:
        if isinstance(harmonics, Iterable):
            return tuple(map(operator.index, harmonics))
        return None if harmonics is None else operator.index(harmonics)
    except TypeError:
        raise ModelError(
            f"harmonics: give a whole number or a list of them, not {harmonics!r:.60}."
        ) from None
