"""Choosing the harmonics."""

from collections.abc import Sequence

from ..errors import ModelError
from ..model.terms import MAX_HARMONIC, Term, is_symmetric

DEFAULT_HIGHEST = 5


def choose(terms: Sequence[Term], request: int | tuple[int, ...] | None) -> tuple[int, ...]:
    """The harmonics up to a highest one (odd ones only where symmetry allows), or those listed."""
    if request is None:
        request = max(DEFAULT_HIGHEST, *(term.monomial.tone.harmonic for term in terms))
    for k in [request] if isinstance(request, int) else request:
        if not 0 <= k <= MAX_HARMONIC:
            raise ModelError(f"harmonics: {k} is outside the limits of 0 and {MAX_HARMONIC}.")
    if isinstance(request, int):
        request = tuple(range(1, request + 1, 2) if is_symmetric(terms) else range(request + 1))
    if 1 not in request:
        raise ModelError("harmonics: the first harmonic is missing. Include 1.")
    if len(set(request)) < len(request):
        raise ModelError("harmonics: one is listed twice. List each once.")
    return tuple(sorted(request))
