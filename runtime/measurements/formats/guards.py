"""Limits on size, and the libraries that are extras."""

import importlib
import zipfile
from pathlib import Path
from typing import Any

from ...errors import InputError

MAX_BYTES = 1_000_000_000
MAX_TEXT_BYTES = 200_000_000
MAX_CHANNELS = 20_000


class Unreadable(Exception):
    """The cause and the fix, to which the name of the file is added."""


def require(module: str, extra: str) -> Any:
    """Import a library, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'reading this format needs {module}. Install it: pip install "resonaut[{extra}]"'
        ) from None


def check_size(size: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise Unreadable(
            f"the data take {size / 1e6:.0f} MB, over the limit of {limit / 1e6:.0f} MB. "
            "Export less of them."
        )


def check_count(count: int) -> None:
    if count > MAX_CHANNELS:
        raise Unreadable(f"there are over {MAX_CHANNELS} channels. Export fewer.")


def check_archive(path: Path) -> None:
    """Refuse a zip file that would expand past the limit."""
    with zipfile.ZipFile(path) as archive:
        check_size(sum(each.file_size for each in archive.infolist()))


def truncated(evidence: str) -> Unreadable:
    return Unreadable(f"the file is truncated or damaged: {evidence}. Copy or export it again.")
