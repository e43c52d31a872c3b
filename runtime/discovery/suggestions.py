"""Terms outside the library that polynomials imitate well enough to leave only noise."""

from collections.abc import Sequence

from .library import Candidate, parse


def outsiders(names: Sequence[str], candidates: Sequence[Candidate]) -> list[Candidate]:
    """Quadratic drag and a joint's softening, in each equation that is not offered them already."""
    offered = {(each.equation, frozenset(each.term.factors)) for each in candidates}
    found = [
        Candidate(index, parse(f"abs({q})*{q}", names), "")
        for index, name in enumerate(names)
        for q in (f"{name}'", name)
    ]
    return [each for each in found if (each.equation, frozenset(each.term.factors)) not in offered]


def advice(names: Sequence[str], helpful: Sequence[Candidate], *, better: bool) -> str:
    """The warning that names the terms to add."""
    texts = [each.term.text(names) for each in helpful]
    options = " ".join(f'--term "{each}"' for each in texts)
    return (
        f"a trial with {' and '.join(texts)} describes the data "
        f"{'better' if better else 'about as well'}, so some of these terms "
        f"{'probably' if better else 'may'} only imitate {'them' if len(texts) > 1 else 'it'}. "
        f"Run again with {options}."
    )
