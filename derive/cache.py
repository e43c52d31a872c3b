"""Generated modules on disk.

An entry is named KEY-CHECKSUM.py, so that one rename publishes it and damage to it shows.
"""

import atexit
import hashlib
import importlib.metadata
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import platformdirs

from .. import templates


def cached_module(request: object, derive: Callable[[], str]) -> ModuleType:
    """Import the module for a request (plain data), calling `derive` for its text if need be."""
    key = _digest(ascii((request, _fingerprint())).encode())
    folder = Path(os.environ.get("RESONAUT_CACHE") or platformdirs.user_cache_dir("resonaut"))
    folder = folder.expanduser().absolute()
    return _import(_find(folder, key) or _store(folder, key, derive().encode("utf-8")))


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file, and the folders above it, so that no reader sees a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


@cache
def _fingerprint() -> list[str]:
    """The generator itself, so that no entry outlives a change to it."""
    files = [*Path(__file__).parent.rglob("*.py"), *Path(templates.__file__).parent.glob("*.jinja")]
    return [importlib.metadata.version("sympy"), *(_digest(f.read_bytes()) for f in sorted(files))]


def _find(folder: Path, key: str) -> Path | None:
    with suppress(OSError):
        for path in folder.glob(f"{key}-*.py"):
            if path.stem == f"{key}-{_digest(path.read_bytes())}":
                return path
    return None


def _store(folder: Path, key: str, content: bytes) -> Path:
    name = f"{key}-{_digest(content)}.py"
    try:
        write_atomically(folder / name, content)
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="resonaut-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        write_atomically(folder / name, content)
    return folder / name


def _import(path: Path) -> ModuleType:
    module = ModuleType(f"resonaut_{path.stem.replace('-', '_')}")
    module.__file__ = str(path)
    # Not through importlib, whose bytecode file would be a second entry that nothing checks.
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module
