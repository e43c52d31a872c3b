"""`resonaut derive`."""

import keyword
import re
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..runtime.errors import InputError
from ..runtime.files import write_file
from .models import BANNER, load_module
from .options import AS_DEFINED, Derivation, Json, ModelName, Set, assignments
from .output import as_json


def derive(
    model: ModelName,
    /,
    *,
    folder: Annotated[Path, Parameter(name=["--output", "-o"], metavar="DIR")] = Path(),
    derivation: Derivation = AS_DEFINED,
    changes: Set = None,
    json: Json = False,
) -> None:
    """Derive a model's equations and write them as a standalone module.

    Args:
        folder: Where to write. It is made if need be.
    """
    from ..runtime.reports.text import harmonics_text

    module = load_module(model, derivation, assignments(changes))
    manifest = module.MANIFEST
    path = folder / f"{_stem(manifest['name'])}.py"
    _write(path, Path(str(module.__file__)).read_bytes())
    if json:
        keys = ("name", "coordinates", "equations", "parameters", "harmonics", "hertz")
        print(as_json({**{key: manifest[key] for key in keys}, "module": str(path)}), end="")
        return
    print(f"{manifest['name']}: {harmonics_text(manifest['harmonics'], manifest['symmetric'])}\n")
    print(*(f"  {equation}" for equation in manifest["equations"]), sep="\n", end="\n\n")
    width = max(map(len, manifest["parameters"]), default=0)
    for name, value in manifest["parameters"].items():
        print(f"  {name:<{width}} = {value:.10g}")
    if manifest["hertz"]:
        print(f"\nΩ = 1 is {manifest['hertz']:.10g} Hz.")
    print(f"\nWrote {path}")


def _stem(name: str) -> str:
    """A file name that stays in its folder and that Python can import."""
    stem = re.sub(r"\W+", "_", name).strip("_")[:60]
    return stem if stem.isidentifier() and not keyword.iskeyword(stem) else f"model_{stem}"


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        foreign = path.exists() and BANNER not in path.read_bytes()[:1000]
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another folder.") from None
    if foreign:
        raise InputError(f"{path} exists and was not generated. Choose another folder with -o.")
    write_file(path, content)
