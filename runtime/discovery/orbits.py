"""The measured harmonics of every coordinate, one steady state a row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Complex, Flags, Indices, Real
from ..errors import InputError
from ..identification.points import in_mid_jump, signal_of
from ..measurements.sweep import MOTIONS, Sweep

FEWEST, MOST, MOST_HARMONIC = 8, 20_000, 15
_RESERVED = ("t", "Omega", "drive", "abs", "sin", "cos", "tanh")


@dataclass(frozen=True, eq=False)
class Orbits:
    """Steady states. A channel is one harmonic of one coordinate.

    Attributes:
        signal: (points, channels), A e^{iφ} as recorded.
        coordinate, harmonic: of each channel. The first harmonics come first, by coordinate.
        order: how many times the sensor differentiates.
        run: the sweep that each point belongs to.
        locked: whether the phases count from the drive. If not, each point has its own origin.
        noise: each channel's standard deviation in one quadrature.
        mean: (points, coordinates), of the displacement, where time records give it.
        demodulated: whether a lock-in gave the harmonics, against a reference of its own.
        places: the index in `signal.ravel()` of the points of the sweeps, one after another.
    """

    names: tuple[str, ...]
    omega: Real
    drive: Real
    signal: Complex
    coordinate: Indices
    harmonic: Indices
    order: int
    run: Indices
    locked: bool
    noise: Real
    places: Indices
    mean: Real | None = None
    demodulated: bool = True

    @classmethod
    def gather(cls, sweeps: Sequence[Sweep], measures: str | None) -> "Orbits":
        """Put the channels that were measured at once side by side."""
        names = _names(sweeps)
        keys = [(each.harmonic, names.index(each.coordinate or names[0])) for each in sweeps]
        channels = sorted(set(keys))
        groups = [[s for s, key in zip(sweeps, keys, strict=True) if key == c] for c in channels]
        _check(sweeps, groups, names)
        first = groups[0]
        signal = np.column_stack([np.concatenate([*map(signal_of, each)]) for each in groups])
        run = np.repeat(np.arange(len(first)), [len(each) for each in first])
        filled, places = dict.fromkeys(channels, 0), []
        for sweep, key in zip(sweeps, keys, strict=True):
            rows = filled[key] + np.arange(len(sweep))
            places.append(rows * len(channels) + channels.index(key))
            filled[key] += len(sweep)
        harmonic, coordinate = np.array(channels).T
        return cls(
            names,
            _omega(first),
            np.concatenate([np.ones(len(e)) if e.drive is None else e.drive for e in first]),
            signal,
            coordinate,
            harmonic,
            _order(sweeps, measures),
            run,
            first[0].phase is not None,
            # Third differences leave little of a smooth curve, and the median ignores jumps.
            np.median(np.abs(np.diff(signal.real, 3, axis=0)), axis=0) / (0.6745 * 20**0.5),
            np.concatenate(places),
        )

    def __len__(self) -> int:
        return len(self.omega)

    @property
    def sensing(self) -> Complex:
        """(points, channels): the signal of a unit displacement."""
        return np.asarray((1j * np.outer(self.omega, self.harmonic)) ** self.order)

    @cached_property
    def jumping(self) -> Flags:
        """The points that are `in_mid_jump`."""
        sizes = np.linalg.norm(self.signal[:, : len(self.names)], axis=1)
        return in_mid_jump(sizes, self.run, float(np.linalg.norm(self.noise[: len(self.names)])))

    def misfit(self, predicted: Complex, *, phased: bool, jumps: bool = True) -> float:
        """‖model − data‖ / ‖data − mean(data)‖, for a model in the order of the sweeps' points."""
        measured = self.signal.ravel()[self.places]
        if not phased:
            predicted, measured = np.abs(predicted) + 0j, np.abs(measured) + 0j
        counted = jumps | ~self.jumping[self.places // len(self.harmonic)]
        miss = np.linalg.norm((predicted - measured)[counted])
        return float(miss / np.linalg.norm(measured - measured.mean()))

    @property
    def symmetric(self) -> bool:
        """Whether no even harmonic was measured."""
        return bool((self.harmonic % 2).all())


def is_name(text: str) -> bool:
    """Whether a model file can have a coordinate of this name."""
    plain = text.isidentifier() and text.replace("_", "a").isalnum()
    return plain and len(text) <= 20 and text not in _RESERVED


def _names(sweeps: Sequence[Sweep]) -> tuple[str, ...]:
    """Sweeps that name no coordinate are of the first, x."""
    named = [each.coordinate for each in sweeps if each.coordinate]
    names = tuple(dict.fromkeys(["x"] * (len(named) < len(sweeps)) + named))
    for name in names:
        if not is_name(name):
            raise InputError(
                f"{name!r} cannot name a coordinate. Choose a short word other than "
                f"{', '.join(_RESERVED)}, as in --columns frequency,amplitude:y,phase:y."
            )
    return names


def _omega(sweeps: Sequence[Sweep]) -> Real:
    return np.concatenate([s.frequency * (1 if s.angular else 2 * np.pi) for s in sweeps])


def _order(sweeps: Sequence[Sweep], measures: str | None) -> int:
    stated = {each.measures for each in sweeps} - {None}
    if len(stated) > 1:
        raise InputError("the channels measure different quantities. Convert them to one.")
    measures = measures or next(iter(stated), None) or MOTIONS[0]
    if measures not in MOTIONS:
        raise InputError(f"measures is {measures!r}. Choose from {', '.join(MOTIONS)}.")
    return MOTIONS.index(measures)


def _check(sweeps: Sequence[Sweep], groups: list[list[Sweep]], names: Sequence[str]) -> None:
    omega = _omega(groups[0])
    if (distinct := len(np.unique(omega))) < FEWEST or len(omega) > MOST:
        raise InputError(
            f"there are {len(omega):,} steady state(s) at {distinct:,} frequencies. Discovery "
            f"takes from {FEWEST} frequencies, across the resonance, to {MOST:,} states."
        )
    if len(units := {each.unit for each in sweeps} - {""}) > 1:
        raise InputError(
            f"the amplitudes are in different units ({', '.join(sorted(units))}). Convert them."
        )
    if len({each.drive is None for each in sweeps}) > 1:
        raise InputError("only some sweeps have a drive level. Give every file a drive column.")
    if any(each.drive is not None and not each.drive.any() for each in sweeps):
        raise InputError("a sweep's drive is zero at every point. Leave out that sweep or column.")
    if (highest := groups[-1][0].harmonic) > MOST_HARMONIC:
        raise InputError(f"harmonic {highest} is above the limit of {MOST_HARMONIC}. Leave it out.")
    firsts = [group for group in groups if group[0].harmonic == 1]
    if len(firsts) < len(names):
        raise InputError(f"discovery needs the first harmonic of {' and '.join(names)}. Add it.")
    for group in groups:
        if len(own := _omega(group)) != len(omega) or not np.allclose(own, omega, 1e-9, 0):
            raise InputError(
                f"harmonic {group[0].harmonic} of {group[0].coordinate or names[0]} is not at the "
                "frequencies of the first channel. Discovery needs every channel at every point, "
                "in the same order; `resonaut fit` does not."
            )
    phased = {each.phase is not None for each in sweeps}
    if phased != {True} and (len(phased) > 1 or len(groups) > 1):
        raise InputError(
            "a phase is missing. Without one, discovery takes only sweeps of a single channel "
            "that all lack it. Give every channel its phase, or use `resonaut fit`."
        )
    for group, name in zip(firsts, names, strict=True):
        amplitude = np.concatenate([each.amplitude for each in group])
        if not (1e-30 < amplitude.max() < 1e30 and np.ptp(amplitude) > 1e-9 * amplitude.max()):
            raise InputError(
                f"the amplitude of {name} is constant, or outside 1e-30 to 1e30. Sweep across the "
                "resonance, and check that the columns are named correctly."
            )
