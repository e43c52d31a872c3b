"""The errors that the numeric side raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, option or value that cannot be used. The message gives the cause and the fix."""


class ConvergenceError(RuntimeError):
    """A computation that found no answer at all."""


def unknown_name(name: str, kind: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the model's, with the nearest that is."""
    names = list(choices)
    folded = {each.casefold(): each for each in names}
    near = get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    return InputError(f"{name!r} is not a {kind} of the model.{hint} It has {', '.join(names)}.")
