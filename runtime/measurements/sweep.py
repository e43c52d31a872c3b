"""One frequency sweep, measured or simulated."""

from dataclasses import dataclass

from ..arrays import Real, Record


@dataclass(frozen=True, eq=False)
class Sweep(Record):
    """The first harmonic of one channel, signal ≈ amplitude·cos(Ωt + phase), in the order measured.

    Attributes:
        frequency: in Hz, or Ω in the model's own units if `angular`.
        phase: in radians, if it was measured.
        drive: the drive level at each point, if it was recorded.
        coordinate: the model's coordinate that was observed; the first if None.
        unit: of the amplitude.
        source: where the sweep came from, for labels and messages.
    """

    frequency: Real
    amplitude: Real
    phase: Real | None = None
    drive: Real | None = None
    angular: bool = False
    coordinate: str | None = None
    unit: str = ""
    source: str = ""
