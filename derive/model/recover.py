"""The model behind a generated module."""

from collections.abc import Mapping
from typing import Any

from .file import parse
from .parser import parse_equation
from .record import Model


def recover(manifest: Mapping[str, Any]) -> Model:
    """The model from its file's text, or from the listed equations if it was made in Python."""
    if manifest["source"]:
        return parse(manifest["source"], manifest["name"])
    names = manifest["coordinates"], manifest["parameters"]
    equations = tuple(parse_equation(text, *names, "the module") for text in manifest["equations"])
    keys = (
        "name",
        "coordinates",
        "parameters",
        "drive",
        "known",
        "description",
        "hertz",
        "metres",
        "point",
    )
    return Model(equations=equations, **{key: manifest[key] for key in keys})
