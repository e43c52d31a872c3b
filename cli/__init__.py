"""The `resonaut` command."""

import gc


def main() -> int:
    """Run the command line of this process."""
    # Importing SymPy makes many objects and little garbage. Searching them during the imports
    # and again at exit would take a quarter of a short command's time.
    gc.set_threshold(100_000)
    from .app import run
    from .progress import progress

    with progress():
        status = run()
    gc.freeze()
    return status


__all__ = ["main"]
