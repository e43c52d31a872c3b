"""What a simulation returns. States are named as in the model: x, and x' for its rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..arrays import Indices, Real, Record

ESCAPED = -1
UNDECIDED = -2


class Units(NamedTuple):
    """Seconds in one unit of time, and metres at `point` in one of each coordinate, if stated."""

    seconds: float | None
    metres: tuple[float, ...] | None
    point: str


class Event(NamedTuple):
    """The coordinate met its stop at the rate `velocity`, or left it after resting there."""

    kind: Literal["impact", "release"]
    time: float
    velocity: float


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Record):
    """What all the results share.

    Attributes:
        parameters: as they were before any step or input.
        stopped: why the run ended early, or "".
    """

    model: str
    omega: float | None
    parameters: Mapping[str, float]
    units: Units
    stopped: str
    warnings: tuple[str, ...]

    @property
    def complete(self) -> bool:
        """Whether the run reached its end."""
        return not self.stopped

    def to_dict(self) -> dict[str, Any]:
        """The result in the types of JSON."""
        content: dict[str, Any] = _plain(vars(self))
        return content | {"complete": self.complete}


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Simulation):
    """A motion at evenly spaced times, in the model's units.

    Attributes:
        position, velocity: by coordinate. One of first order has no velocity. Noise is added to
            positions only.
        inputs: each parameter that changes, at the same times.
        error: the largest change of a position, relative to its peak, when the run is repeated
            with 30 times the tolerance; at least the tolerance. The true error is normally less.
    """

    time: Real
    position: Mapping[str, Real]
    velocity: Mapping[str, Real]
    inputs: Mapping[str, Real]
    events: tuple[Event, ...]
    error: float

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        events = f", {len(self.events)} event(s) at the stop" if self.events else ""
        return (
            f"Trajectory({len(self)} samples to t = {self.time[-1]:.9g}, "
            f"error about {self.error:.1g}{events})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Section(Simulation):
    """The states once in each period of the drive, where Ωt = `phase`.

    Attributes:
        period: the number of drive periods after which the points repeat, or None.
    """

    phase: float
    time: Real
    states: Mapping[str, Real]
    period: int | None

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        motion = f"period {self.period}" if self.period else "no period found"
        return f"Section({len(self)} points, {motion})"


@dataclass(frozen=True, eq=False, repr=False)
class Attractor(Record):
    """A motion on which others settle.

    Attributes:
        kind: "aperiodic" covers chaos, tori, and limit cycles that no drive locks.
        period: in periods of the drive, if periodic.
        states: its points at Ωt = 0.
        peak: the largest magnitude of each coordinate along it.
        share: of the grid that settles on it.
    """

    kind: Literal["equilibrium", "periodic", "aperiodic"]
    period: int | None
    states: Mapping[str, Real]
    peak: Mapping[str, float]
    share: float

    def __repr__(self) -> str:
        name, peak = next(iter(self.peak.items()))
        if self.kind == "equilibrium":
            return f"equilibrium at {name} = {self.states[name][0]:.4g}"
        kind = f"period {self.period}" if self.period else self.kind
        return f"{kind}, |{name}| up to {peak:.4g}"


@dataclass(frozen=True, eq=False, repr=False)
class Basins(Simulation):
    """Where each initial state on a grid ends.

    Attributes:
        grid: the values of two states.
        labels: by the first state, then the second, an index of `attractors`, or −1 for escape,
            or −2 if undecided.
    """

    grid: Mapping[str, Real]
    labels: Indices
    attractors: tuple[Attractor, ...]

    @property
    def legend(self) -> dict[int, str]:
        """What each label that occurs stands for."""
        names = dict(enumerate(map(repr, self.attractors)))
        names |= {ESCAPED: "escapes", UNDECIDED: "undecided"}
        return {label: name for label, name in names.items() if label in self.labels}

    def __repr__(self) -> str:
        lines = [
            f"{label:5}  {np.mean(self.labels == label):6.1%}  {name}"
            for label, name in self.legend.items()
        ]
        return "\n".join(["label   share  outcome", *lines])


def _plain(value: Any) -> Any:
    if isinstance(value, Record):
        return _plain(vars(value))
    if isinstance(value, Units | Event):
        return _plain(value._asdict())
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, tuple):
        return [_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
