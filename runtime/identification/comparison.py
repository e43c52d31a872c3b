"""Choosing among models that were fitted to the same numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from ..arrays import Real
from ..system.equations import Equations
from .result import Candidate


@dataclass(frozen=True, eq=False)
class Contender:
    """A fitted model.

    Attributes:
        row: with the name, the number of free values, the misfit and σ.
        loss: the sum of squares, with the same points and weights for every contender.
        values: all the model's parameters.
        fitted: the names of the free parameters.
        nuisance: the names of any other free values.
    """

    row: Candidate
    loss: float
    equations: Equations
    values: Mapping[str, float]
    fitted: frozenset[str]
    nuisance: frozenset[str] = frozenset()

    def terms(self, values: Mapping[str, float]) -> dict[tuple[int, str], float]:
        """The coefficient of each term that is present at these values."""
        found = self.equations.coefficients(np.array([1.0, *values.values()])).tolist()
        terms = self.equations.manifest["terms"]
        return {(t["equation"], t["text"]): c for t, c in zip(terms, found, strict=True) if c}

    def contains(self, other: "Contender") -> bool:
        """Whether this model becomes the other when its further free parameters are zero."""
        methods = {each.equations.manifest["options"].get("averaging") for each in (self, other)}
        if len(methods) > 1 or not other.fitted < self.fitted:
            return False
        reduced = {**self.values, **{name: other.values.get(name, 0.0) for name in self.fitted}}
        ours, theirs = self.terms(reduced), other.terms(other.values)
        return ours.keys() == theirs.keys() and all(
            abs(ours[key] - value) <= 1e-9 * abs(value) for key, value in theirs.items()
        )


def criteria(loss: float, count: int, free: int, time: float = 1.0) -> tuple[float, float]:
    """AIC and BIC for Gaussian noise of unknown size, where `time` numbers are worth one."""
    independent = count / time
    deviance = independent * (np.log(2 * np.pi * loss / count) + 1)
    return float(deviance + 2 * (free + 1)), float(deviance + np.log(independent) * (free + 1))


def compare(contenders: Sequence[Contender], count: int, time: float) -> list[Candidate]:
    """The rows with their statistics, the one of least BIC chosen.

    Args:
        count: how many numbers were measured.
        time: the correlation time of the best model's residuals.
    """
    rows = []
    for each in contenders:
        aic, bic = criteria(each.loss, count, each.row.free or 0, time)
        rows.append(replace(each.row, aic=aic, bic=bic))
        if not (inside := list(filter(each.contains, contenders))):
            continue
        small = min(inside, key=lambda other: other.loss)
        # Terms that only the smaller fit took up could only have helped the larger one.
        added = (each.row.free or 0) - (small.row.free or 0) + len(small.nuisance - each.nuisance)
        freedom = max((count - (each.row.free or 0)) / time, 1)
        if added > 0:
            ratio = max(small.loss / each.loss - 1, 0) * freedom / added
            chance = float(fdtrc(added, freedom, ratio))
            rows[-1] = replace(rows[-1], F=ratio, p=chance, against=small.row.model)
    scores: Real = np.array([each.bic for each in rows])
    best = int(scores.argmin())
    rows[best] = replace(rows[best], chosen=True)
    return rows
