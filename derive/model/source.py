"""Finding and decoding a model file. This needs no SymPy, so that a cache can answer first."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .. import shipped
from ..errors import ModelError, suggestion

MAX_BYTES = 1_000_000


@contextmanager
def opened(source: str | os.PathLike[str]) -> Iterator[tuple[str, str]]:
    """The text and default name of a model file or shipped model. Errors inside name the file."""
    is_shipped = isinstance(source, str) and source in shipped.names()
    path = shipped.path(str(source)) if is_shipped else Path(source)
    try:
        yield _decode(_read(path)), path.stem
    except ModelError as error:
        raise ModelError(f"{source}: {error}") from None


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ModelError(
            f"{error.strerror}.{suggestion(path.name, shipped.names())} Give a model file or a "
            f"shipped model ({', '.join(shipped.names())})."
        ) from None
    if len(content) > MAX_BYTES:
        raise ModelError(f"larger than a model file's limit of {MAX_BYTES:,} bytes.")
    return content


def _decode(content: bytes) -> str:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8")
    except UnicodeDecodeError as error:
        # Guessing a code page could turn µm into another unit.
        line = content.count(b"\n", 0, error.start) + 1
        raise ModelError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
