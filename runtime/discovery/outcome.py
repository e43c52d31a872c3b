"""What a selection hands on, whichever rule stopped it."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..arrays import Real
from ..identification.statistics import Estimate
from ..system.basis import Basis
from .library import Candidate
from .sensor import Sensor


@dataclass(frozen=True, eq=False)
class Outcome:
    """The kept terms and how they were chosen.

    Attributes:
        steps: terms in the order of forward selection, each with the relative residual after it.
        rivals: for a kept term, the others that would serve as well in its place.
        removed: terms that were left out beforehand as dependent on earlier ones.
        states: near the data, from which the model's own steady states are sought.
        noise: of each channel, in the unit of the signal.
        condition: of the kept columns, each of unit length.
        correlation: how many neighbouring residuals are worth one independent one.
        score: lower is better, among outcomes on the same data.
        objections: the warnings that are reasons not to trust the terms.
    """

    estimates: Mapping[Candidate, Estimate]
    steps: list[tuple[Candidate, float]]
    rivals: Mapping[Candidate, list[Candidate]]
    removed: list[Candidate]
    sensor: Sensor
    basis: Basis
    states: Real
    noise: Real
    condition: float
    warnings: tuple[str, ...] = ()
    correlation: float = 1.0
    score: float = 0.0
    objections: tuple[str, ...] = ()

    @property
    def sound(self) -> bool:
        """Whether nothing in the data speaks against the terms."""
        return not self.objections and self.correlation == 1

    @property
    def model(self) -> dict[Candidate, float]:
        """The coefficient of each kept term."""
        return {each: estimate.value for each, estimate in self.estimates.items()}
