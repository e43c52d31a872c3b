"""Names for the files that the targets write."""

import keyword
import re


def file_stem(name: str) -> str:
    """A file name that stays in its folder and that Python can import."""
    stem = re.sub(r"\W+", "_", name).strip("_")[:60]
    return stem if stem.isidentifier() and not keyword.iskeyword(stem) else f"model_{stem}"
