"""Results go to standard output or a file, and messages to standard error."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..runtime.errors import InputError

FAILED = 1
REFUSED = 2


def note(message: str) -> None:
    """Tell the user something, leaving standard output to the result."""
    print(message, file=sys.stderr)


def warn(*messages: str) -> None:
    """Print each message as a warning."""
    for message in messages:
        note(f"warning: {message}")


def as_json(content: Mapping[str, Any]) -> str:
    """Strict JSON: a NaN that got this far is a fault, not an answer."""
    return json.dumps(content, allow_nan=False) + "\n"


def check_outputs(output: Path | None, plot: Path | None) -> None:
    """Refuse names that could not be written, before the work is done."""
    if plot:
        from ..runtime.reports.figure import plot_format

        plot_format(plot)
    for path in filter(None, (output, plot)):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}. Create it.")
