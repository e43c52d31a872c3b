"""Showing what a long command is doing."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .output import note

_PATIENCE = 3.0  # Seconds of silence before the first line, and between lines.


class _Latest(logging.Handler):
    activity = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.activity = record.getMessage()


@contextmanager
def progress() -> Iterator[None]:
    """While the body runs, print the latest record of "resonaut.progress" every few seconds."""
    logger, latest, finished = logging.getLogger("resonaut.progress"), _Latest(), threading.Event()
    start = time.monotonic()

    def watch() -> None:
        while not finished.wait(_PATIENCE):
            if latest.activity:
                note(f"[{time.monotonic() - start:.0f} s] {latest.activity}")

    logger.setLevel(logging.INFO)
    logger.addHandler(latest)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        logger.removeHandler(latest)
