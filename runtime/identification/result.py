"""The result of a fit."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ..arrays import Complex, Flags, Record
from ..measurements.sweep import Sweep
from ..reports.fit_table import format_fit
from .chain import Chain
from .statistics import Estimate


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Record):
    """Parameters with their uncertainty, and how well they describe the data.

    Attributes:
        parameters: all of the model's, fixed ones included, except a drive that the data set.
        resonance: `f0_hz` and `Q` of small motions; empty if the model has no such mode.
        nuisance: what was fitted of the measurement chain.
        chains: the measurement chain of each sweep.
        misfit: ‖model − data‖ / ‖data − mean(data)‖ over all points, those set aside included.
        sigma: the standard deviation of the noise, in the unit of the signal.
        predicted: the model's signal A e^{iφ} at each point, the sweeps one after another.
        used: False for the points that were set aside.
    """

    model: str
    parameters: Mapping[str, Estimate]
    resonance: Mapping[str, Estimate]
    nuisance: Mapping[str, Estimate]
    chains: tuple[Chain, ...]
    misfit: float
    sigma: float
    converged: bool
    warnings: tuple[str, ...]
    sweeps: tuple[Sweep, ...]
    predicted: Complex
    used: Flags

    @property
    def chain(self) -> Chain:
        """The measurement chain of the first sweep."""
        return self.chains[0]

    @property
    def points(self) -> int:
        """How many points were read."""
        return len(self.used)

    @property
    def values(self) -> dict[str, float]:
        """The parameters as plain numbers, as `Solver.response` takes them."""
        return {name: each.value for name, each in self.parameters.items()}

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, ready for JSON."""
        return {
            "model": self.model,
            "converged": self.converged,
            "parameters": _plain(self.parameters),
            "resonance": {"f0_hz": None, "Q": None}
            | {name: each.value for name, each in self.resonance.items()},
            "resonance_estimates": _plain(self.resonance),
            "chain": {"measures": self.chain.measures, "phase_sign": self.chain.phase_sign}
            | _plain(self.nuisance),
            "misfit": self.misfit,
            "sigma": self.sigma,
            "points": self.points,
            "set_aside": (~self.used).nonzero()[0].tolist(),
            "warnings": list(self.warnings),
        }

    def table(self) -> str:
        """The estimates as text. Printing a fit adds the warnings."""
        return format_fit(self)

    def __repr__(self) -> str:
        return "\n".join([self.table(), *(f"warning: {each}" for each in self.warnings)])


def _plain(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    return {
        name: asdict(each) | {"interval": each.interval and list(each.interval)}
        for name, each in estimates.items()
    }
