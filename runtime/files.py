"""Writing files whole or not at all."""

import os
import secrets
from pathlib import Path

from .errors import InputError


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace a file in one step, so that a failure leaves what was there. Text is UTF-8."""
    target = Path(path)
    data = content.encode("utf-8") if isinstance(content, str) else content
    draft = target.parent / f".{secrets.token_hex(6)}.part"
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(data)  # A pipe or a device must not be replaced.
            return
        try:
            draft.write_bytes(data)
            draft.replace(target.resolve())
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. Choose a file in a folder that exists and "
            "can be written."
        ) from None
