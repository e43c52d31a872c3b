"""The candidate terms of q'' + Σ coefficient·term = force, and the names of their coefficients."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb, prod
from typing import NamedTuple

import numpy as np

from ..arrays import Real
from ..errors import InputError

MOST_CANDIDATES = 1500
MOST_DEGREE = 9
PLAIN = 2.0
"""The oddity of the terms that most devices have: up to x³ and x²x'."""

_Function = Callable[[Real], Real]
_FUNCTIONS: dict[str, tuple[_Function, _Function]] = {
    "": (lambda u: u, np.ones_like),
    "abs": (np.abs, np.sign),
    "sin": (np.sin, np.cos),
    "tanh": (np.tanh, lambda u: 1 - np.tanh(u) ** 2),
}
_FACTOR = re.compile(
    r"(?:(?P<function>abs|sin|tanh)\()?(?P<name>\w+)(?P<primes>'{0,2})"
    r"(?(function)(?:/(?P<width>[\d.]+(?:[eE][-+]?\d{1,2})?))?\))(?:\^(?P<power>[1-9]))?"
)


class Factor(NamedTuple):
    """function(q/width)^power, where q is a coordinate's derivative of this order."""

    order: int
    coordinate: int
    power: int = 1
    function: str = ""
    width: float = 1.0

    def text(self, names: Sequence[str]) -> str:
        inner = names[self.coordinate] + "'" * self.order + f"/{self.width!r}" * (self.width != 1)
        base = f"{self.function}({inner})" if self.function else inner
        return base + f"^{self.power}" * (self.power > 1)

    def value(self, motion: Real, less: int = 0) -> Real:
        base = _FUNCTIONS[self.function][0](motion[self.order, self.coordinate] / self.width)
        return prod([base] * (self.power - less), start=np.ones_like(base))

    def slope(self, motion: Real) -> Real:
        inner = _FUNCTIONS[self.function][1](motion[self.order, self.coordinate] / self.width)
        return self.power / self.width * self.value(motion, less=1) * inner


@dataclass(frozen=True)
class Term:
    """A product of factors; or with none, the force drive·cos(tone·Ωt), or its sine.

    A motion is an array (3, coordinates, ...) of q, q' and q''.
    """

    factors: tuple[Factor, ...] = ()
    tone: int = 0
    sine: bool = False

    @property
    def degree(self) -> int:
        return sum(each.power for each in self.factors)

    @property
    def is_even(self) -> bool:
        """Whether it has only even harmonics on a motion that has only odd ones."""
        odd = sum(each.power for each in self.factors if each.function != "abs")
        return (odd + self.tone) % 2 == 0

    def text(self, names: Sequence[str]) -> str:
        if self.factors:
            return "*".join(each.text(names) for each in self.factors)
        wave = f"*{'sin' if self.sine else 'cos'}({f'{self.tone}*' * (self.tone > 1)}Omega*t)"
        return "drive" + wave * (self.tone > 0)

    def value(self, motion: Real) -> Real:
        return np.asarray(prod(each.value(motion) for each in self.factors))

    def slopes(self, motion: Real) -> Iterator[tuple[Factor, Real]]:
        """The part of the derivative that each factor gives."""
        for index, each in enumerate(self.factors):
            others = Term(self.factors[:index] + self.factors[index + 1 :])
            yield each, each.slope(motion) * others.value(motion)


class Candidate(NamedTuple):
    """A term in one equation, with the name of its coefficient."""

    equation: int
    term: Term
    name: str

    @property
    def oddity(self) -> float:
        """The χ² by which it must beat a plainer term that explains the data about as well."""
        factors = self.term.factors
        if not factors:
            return 4.0 * (self.term.tone != 1)
        rates = sum(each.power for each in factors if each.order and not each.function)
        foreign = any(each.coordinate != self.equation for each in factors)
        unusual = max(rates - 1, 0) + foreign * (self.term.degree > 1 or rates > 0)
        return self.term.degree - 1 + 9.0 * unusual


def stiffness(coordinate: int) -> Term:
    """The term of a linear spring."""
    return Term((Factor(0, coordinate),))


def library(
    names: Sequence[str], degree: int, extra: Sequence[str], tones: Sequence[int]
) -> list[Candidate]:
    """For each equation: the monomials in q and q' by degree, the extra terms, and the forces."""
    if not isinstance(degree, int | np.integer) or not 1 <= degree <= MOST_DEGREE:
        raise InputError(f"the degree is {degree}. Give a whole number from 1 to {MOST_DEGREE}.")
    count = len(names)
    if (size := count * (comb(2 * count + degree, degree) - 1 + len(extra))) > MOST_CANDIDATES:
        raise InputError(
            f"degree {degree} in {count} coordinate(s) makes {size:,} candidate terms, and the "
            f"limit is {MOST_CANDIDATES:,}. Lower --degree, and name single terms with --term."
        )
    variables = [(order, each) for order in (0, 1) for each in range(count)]
    monomials = [
        Term(tuple(Factor(*variable, power) for variable, power in Counter(picks).items()))
        for total in range(1, degree + 1)
        for picks in combinations_with_replacement(variables, total)
    ]
    known = {frozenset(each.factors) for each in monomials}
    parsed = {frozenset(term.factors): term for term in (parse(text, names) for text in extra)}
    added = [term for key, term in parsed.items() if key not in known]
    forces = [Term((), tone, sine) for tone in tones for sine in (False, True)[: 1 + (tone > 0)]]
    found, taken = [], set(names)
    for equation in range(count):
        for term in (*monomials, *added, *forces):
            name = f"b{added.index(term) + 1}" if term in added else _name(term, equation, names)
            name += f"_{names[equation]}" * (count > 1)
            while name in taken:
                name += "_"
            taken.add(name)
            found.append(Candidate(equation, term, name))
    return found


def _name(term: Term, equation: int, names: Sequence[str]) -> str:
    """As in the shipped models where they have the term; or else `a` and the exponents."""
    if not term.factors:
        return "FG"[term.sine] + str(term.tone) * (term.tone != 1)
    powers = {(each.order, each.coordinate): each.power for each in term.factors}
    own, rate = powers.get((0, equation), 0), powers.get((1, equation), 0)
    if term.degree == 1:
        first = term.factors[0]
        return "kc"[first.order] + names[first.coordinate] * (first.coordinate != equation)
    if own + rate == term.degree and rate < 2:
        return f"{'gamma' if rate else 'k'}{term.degree}"
    places = [(order, each) for order in (0, 1) for each in range(len(names))]
    return "a" + "".join(str(powers.get(place, 0)) for place in places)


def parse(text: str, names: Sequence[str]) -> Term:
    """A product such as `abs(x')*x'`, `x^2*x''` or `tanh(x'/0.01)`."""
    powers: Counter[Factor] = Counter()
    for part in "".join(text.split()).replace("**", "^").split("*"):
        match = _FACTOR.fullmatch(part)
        try:
            width = float(match["width"] or 1) if match else 0.0
        except ValueError:
            width = 0.0
        if not (match and width and match["name"] in names):
            q = names[0]
            raise InputError(
                f"the term {text!r:.80} cannot be read at {part!r:.40}. Write a product of powers "
                f"of the coordinates ({', '.join(names)}), their derivatives, and abs, sin or tanh "
                f"of one of those, as in abs({q}')*{q}' or tanh({q}'/0.01)."
            )
        place = len(match["primes"]), names.index(match["name"])
        powers[Factor(*place, 1, match["function"] or "", width)] += int(match["power"] or 1)
    term = Term(tuple(each._replace(power=power) for each, power in powers.items()))
    if term.degree > 2 * MOST_DEGREE:
        raise InputError(f"the term {text!r:.80} is of a degree above {2 * MOST_DEGREE}. Lower it.")
    if term.degree == 1 and term.factors[0].order == 2 and not term.factors[0].function:
        raise InputError(f"{text} cannot be a term: the mass matrix is the identity. Leave it out.")
    return term
