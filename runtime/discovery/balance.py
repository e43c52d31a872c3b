"""The harmonic balance of library terms, by sampling one period."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Complex, Flags, Real
from ..system.basis import Basis
from ..system.linear import solve
from .library import Candidate, Term
from .orbits import Orbits

Coefficients = Mapping[Candidate, float]


class Balance:
    """R(x) = q'' + Σ coefficient·term − force, in Fourier coefficients, at each measured Ω.

    A state x is (points, coordinates, coefficients). `seen` holds the places, in a flattened
    state, of every channel's cosine and then of every channel's sine.
    """

    def __init__(
        self, orbits: Orbits, harmonics: Sequence[int], candidates: Sequence[Candidate]
    ) -> None:
        self.orbits, self.basis = orbits, Basis(tuple(harmonics))
        terms = {each.term for each in candidates}
        # This many samples project a polynomial exactly. An even count keeps the symmetry.
        count = (max(each.degree for each in terms) + 1) * max(harmonics) // 2 * 2 + 2
        if any(factor.function for each in terms for factor in each.factors):
            count = max(count, 128)
        theta = 2 * np.pi * np.arange(count) / count
        self._shapes = self.basis.synthesis(theta).transpose(1, 0, 2)
        self._analysis = self.basis.analysis(theta)
        self._rates = orbits.omega ** np.arange(3)[:, None]
        cosine = np.searchsorted(self.basis.multiples, orbits.harmonic)
        cosine += orbits.coordinate * self.basis.size
        self.seen = np.concatenate([cosine, cosine + 1])

    def state(self, phasors: Complex) -> Real:
        """The state with these phasors (points, channels), and nothing else."""
        x = np.zeros((len(phasors), len(self.orbits.names), self.basis.size))
        x.reshape(len(x), -1)[:, self.seen] = parts(phasors)
        return x

    def phasors(self, x: Real) -> Complex:
        """(points, channels): what the channels see of a state."""
        cosine, sine = np.split(x.reshape(len(x), -1)[:, self.seen], 2, axis=1)
        return np.asarray(cosine - 1j * sine)

    def motion(self, x: Real) -> Real:
        """(3, coordinates, points, samples): q, q' and q'' over one period."""
        waves = x.transpose(1, 0, 2) @ self._shapes.mT[:, None]
        return np.asarray(waves * self._rates[:, None, :, None])

    def inertia(self, x: Real) -> Real:
        """The coefficients of q''."""
        return np.asarray(-x * self._rates[2][:, None, None] * self.basis.multiples**2)

    def column(self, term: Term, motion: Real) -> Real:
        """(points, coefficients): what a term adds to its equation, for a coefficient of 1."""
        if term.factors:
            return term.value(motion) @ self._analysis.T
        wave = (self.basis.multiples == term.tone) & (self.basis.is_sine == term.sine)
        return np.asarray(-np.outer(self.orbits.drive, wave))

    def residual(self, x: Real, model: Coefficients) -> Real:
        """(points, unknowns)."""
        motion, total = self.motion(x), self.inertia(x)
        for each, value in model.items():
            total[:, each.equation] += value * self.column(each.term, motion)
        return total.reshape(len(x), -1)

    def jacobian(self, x: Real, model: Coefficients) -> Real:
        """(points, unknowns, unknowns)."""
        motion, (points, count, size) = self.motion(x), x.shape
        slopes = np.zeros((count, count, points, 3, motion.shape[-1]))
        slopes[np.arange(count), np.arange(count), :, 2] = 1
        for each, value in model.items():
            for factor, slope in each.term.slopes(motion):
                slopes[each.equation, factor.coordinate, :, factor.order] += value * slope
        slopes *= self._rates.T[..., None]
        products = np.einsum("is,osj->osij", self._analysis, self._shapes).reshape(-1, size**2)
        blocks = slopes.reshape(-1, len(products)) @ products
        blocks = blocks.reshape(count, count, points, size, size).transpose(2, 0, 3, 1, 4)
        return np.asarray(blocks.reshape(points, count * size, -1))

    def steady(self, near: Real, model: Coefficients) -> tuple[Real, Flags]:
        """The steady state closest to each of these, and where one was found; zero elsewhere.

        A point just past the model's fold has none nearby, so rest and a larger motion are tried.
        """
        best, distance = np.zeros_like(near), np.full(len(near), np.inf)
        size = np.abs(near).max()
        peak = near[np.abs(near).max(axis=(1, 2)).argmax()]
        for x in (near, 0 * near, 0 * near + peak):
            for _ in range(40):
                step = solve(self.jacobian(x, model), self.residual(x, model)[..., None])
                length = np.nan_to_num(np.abs(step).max(axis=(1, 2)) / size, nan=np.inf)
                limit = np.minimum(1, 0.2 / (length + 1e-300))[:, None, None]
                x = x - np.nan_to_num(step * limit).reshape(x.shape)
                if length.max() < 1e-7:
                    break
            away = np.where(length < 1e-6, np.abs(x - near).max(axis=(1, 2)), np.inf)
            best[away < distance] = x[away < distance]
            distance = np.minimum(distance, away)
            if distance.max() < 0.1 * size:
                break
        return best, np.isfinite(distance)


def parts(phasors: Complex) -> Real:
    """The cosine and then the sine coefficients of phasors, whose channels are the second axis."""
    return np.concatenate([phasors.real, -phasors.imag], axis=1)
