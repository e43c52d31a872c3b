"""What a model states for the method of averaging."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Ordering:
    """Which terms are small.

    Attributes:
        small: the parameter whose power in a term is that term's order.
    """

    small: str | None = None
