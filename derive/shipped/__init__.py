"""The model files from which `resonaut.generated` is made."""

from pathlib import Path


def names() -> list[str]:
    """The names of the shipped models."""
    return sorted(file.stem for file in Path(__file__).parent.glob("*.toml"))


def path(name: str) -> Path:
    """The file of a shipped model."""
    return Path(__file__).with_name(f"{name}.toml")
