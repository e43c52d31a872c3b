import numpy as np
import pytest
from devices import steady_sweep

from resonaut.derive import generate
from resonaut.runtime import Solver, Sweep
from resonaut.runtime.identification.chain import TERMS, Chain
from resonaut.runtime.identification.layout import Layout
from resonaut.runtime.identification.matching import match, rematch
from resonaut.runtime.identification.points import Points
from resonaut.runtime.identification.problem import Problem
from resonaut.runtime.identification.selection import freed
from resonaut.runtime.identification.unknowns import Unknowns

TRUTH = {"w0": 1.0, "Q": 50.0, "gamma3": 0.01, "k3": 0.2, "F": 0.02}
OMEGA = np.linspace(0.9, 1.15, 60)
MOTION = steady_sweep(TRUTH, OMEGA)


def posed(chain, terms, harmonics=1):
    system = Solver(generate("resonator", harmonics=harmonics)).system
    signal = chain.signal(MOTION, OMEGA * chain.frequency_scale)
    phase = np.angle(signal) if "phase_offset" in terms else None
    sweep = Sweep(OMEGA * chain.frequency_scale, np.abs(signal), phase)
    unknowns = Unknowns.choose(system, {}, TRUTH)
    row = np.hstack([unknowns.start, chain.vector])
    layout = Layout.of(row, 1, np.outer([-np.inf, np.inf], row**0)).grouped(range(5), 0)
    points = Points.gather([sweep], system.equations)
    problem = freed(Problem(system, unknowns, chain, layout, points, 1.0, 0.02), terms)
    return problem, problem.layout.theta, problem.view(problem.layout.theta).states(MOTION)


EVERYTHING = Chain("velocity", -1, 0.2, 1.0, 5.0, 1.3, 0.2, 0.7, 2.0, 0.3, -0.2, 1, 2, 0.1, -0.1)
CHAINS = [
    (Chain(), ()),
    (Chain("acceleration", noise_floor=0.01), ("noise_floor",)),
    (EVERYTHING, tuple(TERMS)[:-1]),
    (EVERYTHING, ("gain", "feedthrough", "offset")),
]


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("stiffness", [1, 1000])
def test_sensitivities_agree_with_finite_differences(chain, stiffness):
    problem, theta, seeds = posed(*chain)
    matches = match(problem, theta, seeds, stiffness)
    assert matches.distance.max() < 1e-9
    for column, step in enumerate(np.diag(1e-7 * np.maximum(np.abs(theta), 0.1))):
        ahead, behind = (match(problem, theta + s, seeds, stiffness).miss for s in (step, -step))
        slopes = matches.slopes[..., column]
        expected = (ahead - behind) / (2 * step[column])
        assert slopes == pytest.approx(expected, abs=1e-5 * np.abs(slopes).max())


@pytest.mark.parametrize("chain", CHAINS)
def test_the_gradient_is_exact_far_from_the_data_and_beyond_a_fold(chain):
    problem, theta, seeds = posed(*chain, harmonics=5)
    theta[4] *= 0.93

    def converged(theta, states):
        for _ in range(4):
            states = (found := match(problem, theta, states, 30)).states
        return found

    matches = converged(theta, seeds)
    assert matches.found.all()
    assert matches.states[:, -1].min() < -0.05
    gradient = 2 * np.einsum("pi,pij->j", matches.miss, matches.slopes)
    for column, step in enumerate(np.diag(1e-6 * np.abs(theta))):
        ahead, behind = (
            np.sum(converged(theta + s, matches.states).distance ** 2) for s in (step, -step)
        )
        assert gradient[column] == pytest.approx((ahead - behind) / (2 * step[column]), rel=1e-3)


@pytest.mark.filterwarnings("ignore:the harmonics that are left out")
@pytest.mark.parametrize("has_phase", [False, True])
def test_a_point_that_starts_on_the_unstable_branch_finds_its_own(has_phase):
    problem, theta, seeds = posed(Chain(), ("phase_offset",) * has_phase)
    row = np.abs(MOTION).argmax() - 1
    coexisting = Solver(generate("resonator", harmonics=1)).solutions(OMEGA[row], TRUTH)
    seeds[row, :-1] = coexisting.state[~coexisting.stable][0]
    matches = match(problem, theta, seeds, 1000)
    assert matches.distance[row] > 0.01
    # With a phase, the data themselves say which branch was observed.
    assert np.flatnonzero(matches.saddle).tolist() == ([] if has_phase else [row])
    assert rematch(problem, theta, matches, 1000).distance.max() < 1e-8
