"""From the MODEL argument to a generated module."""

import importlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from ..derive import generate, shipped
from ..derive.modules import import_file
from ..derive.options import Options
from ..runtime.errors import unknown_name
from .options import AS_DEFINED, Derivation

if TYPE_CHECKING:
    from ..derive.model.record import Model


def load_module(
    model: str, derivation: Derivation = AS_DEFINED, nominal: Mapping[str, float] | None = None
) -> ModuleType:
    """The module for a shipped name, a model file or a generated module's path."""
    options = derivation.arguments()
    if not (options or nominal):
        if model in shipped.names():
            return importlib.import_module(f"..generated.{model}", __package__)
        if _is_module(model):
            return _import_file(Path(model))
    if not (nominal or _is_module(model)):
        return generate(model, **options)
    source, chosen = load_model(model, derivation, nominal)
    return generate(source, **vars(chosen))


def load_model(
    model: str, derivation: Derivation = AS_DEFINED, nominal: Mapping[str, float] | None = None
) -> tuple["Model", Options]:
    """The model itself, and the options to derive it with. A module's own are the default."""
    from ..derive.model.record import Model
    from ..derive.model.recover import recover

    options = derivation.arguments()
    if _is_module(model):
        manifest = _import_file(Path(model)).MANIFEST
        source = recover(manifest)
        if not options:
            options = manifest["options"]
        elif not {"averaging", "period"} & set(options) and "averaging" not in manifest["options"]:
            options = {**manifest["options"], "samples": None, **options}
    else:
        source = Model.load(model)
    for name in nominal or ():
        if name not in source.parameters:
            raise unknown_name(name, "parameter", source.parameters)
    if nominal:
        source = replace(source, parameters={**source.parameters, **nominal})
    return source, Options.of(**options)


def _is_module(model: str) -> bool:
    return model.lower().endswith(".py")


def _import_file(path: Path) -> ModuleType:
    from ..runtime.system.equations import Equations

    module = import_file(path)
    Equations(module)
    return module
