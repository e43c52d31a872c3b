"""Filling in templates."""

from collections.abc import Callable, Mapping
from pathlib import Path

import jinja2

from ... import templates


def render(template: str, filters: Mapping[str, Callable[..., object]], **values: object) -> str:
    """The text of a template. A name that it uses and is not given is an error."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(templates.__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(filters)
    return environment.get_template(template).render(values)
