"""Sending a solver to another process, which may share no disk with this one."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..system.equations import Equations

if TYPE_CHECKING:
    from ..solver import Solver


@dataclass(frozen=True)
class Portable:
    """Pickles as the text of a module, and unpickles as its `Solver`.

    Neither a module nor its traced functions pickle.
    """

    equations: Equations

    def __reduce__(self) -> tuple[Any, ...]:
        equations = self.equations
        try:
            text = Path(getattr(equations.module, "__file__", None) or "").read_bytes()
        except OSError:
            text = b""
        if getattr(_module(text), "MANIFEST", None) != equations.manifest:
            raise InputError(
                f"the file of the module {equations.name!r} is gone or has changed, so it cannot "
                "be sent to workers. Generate or import the module again."
            )
        return _solver, (text, equations.compiled)


@lru_cache(8)
def _module(text: bytes) -> ModuleType:
    module = ModuleType("sent")
    exec(compile(text, "<generated module>", "exec"), vars(module))
    return module


@lru_cache(8)
def _solver(text: bytes, compiled: bool | None) -> "Solver":
    from ..solver import Solver

    return Solver(_module(text), compiled=compiled)
