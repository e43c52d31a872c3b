"""The result of a discovery."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..arrays import Complex, Record
from ..identification.result import Fit
from ..identification.statistics import Estimate
from ..measurements.sweep import Sweep
from ..reports import discovery_data
from .library import Candidate
from .outcome import Outcome

if TYPE_CHECKING:
    from ..solver import Solver


@dataclass(frozen=True)
class Step:
    """One term of the forward selection, in the equation of the coordinate `equation`.

    `residual` is the norm of the rows' error after it, relative to that with no term.
    `kept` is False for the best term that was turned down, and for one that was pruned.
    """

    equation: str
    term: str
    parameter: str
    residual: float
    kept: bool


@dataclass(frozen=True, eq=False, repr=False)
class Discovery(Record):
    """Equations q'' + Σ parameter·term = force, and how well they describe the data.

    Attributes:
        parameters: the coefficient of each kept term.
        resonance: `f0_hz` and `Q` of small motions. Q is absent without linear damping.
        hidden: the terms of the library that these data cannot show.
        dependent: the terms that the dependence threshold removed, by equation.
        alike: for a parameter, other terms that would fit as well in the place of its own.
        noise: the standard deviation in one quadrature, for channels named as in `x@3`.
        condition: of the regression's columns, each of unit length.
        misfit: ‖model − data‖ / ‖data − mean(data)‖ over all the points of `sweeps`.
        sweeps: the data; for time records, their harmonics.
        predicted: the model's signal at each point, the sweeps one after another.
        drive: the strongest drive level, which the model file takes as nominal.
        fit: the output-error fit that gave the parameters, after `refine`.
        trusted: False if the data speak against the terms or the values. The warnings say why.
        remarks: warnings about the data and the selection, and `doubts` those about the values.
    """

    coordinates: tuple[str, ...]
    parameters: Mapping[str, Estimate]
    resonance: Mapping[str, Estimate]
    steps: tuple[Step, ...]
    hidden: tuple[str, ...]
    dependent: Mapping[str, tuple[str, ...]]
    alike: Mapping[str, tuple[str, ...]]
    noise: Mapping[str, float]
    condition: float
    misfit: float
    sweeps: tuple[Sweep, ...]
    predicted: Complex
    measures: str
    drive: float
    harmonics: int
    tolerance: float | None
    remarks: tuple[str, ...]
    doubts: tuple[str, ...]
    _kept: tuple[Candidate, ...]
    _outcome: Outcome
    fit: Fit | None = None
    trusted: bool = True

    @property
    def reference(self) -> str | None:
        """What a lock-in's higher harmonics count from: cosine, sine or fitted. None without."""
        data = (sensor := self._outcome.sensor).orbits
        return sensor.convention if data.demodulated and data.harmonic.max() > 1 else None

    @property
    def terms(self) -> dict[str, tuple[str, str]]:
        """For each parameter, the coordinate whose equation it is in, and its term."""
        names = self.coordinates
        return {each.name: (names[each.equation], each.term.text(names)) for each in self._kept}

    @property
    def equations(self) -> tuple[str, ...]:
        """As a model file has them."""
        return discovery_data.equations(self, numbers=False)

    @property
    def model(self) -> str:
        """The text of a model file with these equations and values."""
        return discovery_data.model_file(self)

    @property
    def values(self) -> dict[str, float]:
        """The parameters as `Solver.response` takes them."""
        return {name: each.value for name, each in self.parameters.items()}

    @property
    def points(self) -> int:
        """How many points were read, over all channels."""
        return len(self.predicted)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Everything that limits what can be concluded."""
        alike = discovery_data.ambiguities(self)
        return tuple(dict.fromkeys([*self.remarks, *alike, *self.doubts]))

    def refine(self, solver: "Solver") -> "Discovery":
        """Fit the output error, and drop the terms that then turn out insignificant.

        The solver is that of this model: `Solver(generate(Model.parse(found.model)))`.
        """
        from .refinement import refine

        return refine(self, solver)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, ready for JSON."""
        return discovery_data.to_dict(self)

    def table(self) -> str:
        """The steps, the equations and the estimates as text. Printing adds the warnings."""
        return discovery_data.table(self)

    def __repr__(self) -> str:
        return "\n".join([self.table(), *(f"warning: {each}" for each in self.warnings)])
