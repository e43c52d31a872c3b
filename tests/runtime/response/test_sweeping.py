import math

import numpy as np
import pytest
from oscillators import oscillator
from scipy.integrate import odeint

from resonaut.generated import coupled, duffing
from resonaut.runtime import ConvergenceError, InputError, Solver

DUFFING = Solver(duffing)


def jumps(sweep):
    return sweep.frequency[1:][np.abs(np.diff(sweep.amplitude)) > 0.5]


def test_each_direction_jumps_at_its_own_fold():
    up, down = DUFFING.sweep((0.5, 2), 0.01)
    assert len(up.frequency) == len(down.frequency) == 151
    assert jumps(up) == pytest.approx([1.50])
    assert jumps(down) == pytest.approx([1.16])
    assert up.amplitude[80] == pytest.approx(3.1502027, abs=1e-7)
    assert down.amplitude[70] == pytest.approx(0.4421835, abs=1e-7)


def test_the_way_back_starts_where_the_way_there_ended():
    up, down = DUFFING.sweep((1.0, 1.4), 0.02)
    assert down.amplitude[::-1] == pytest.approx(up.amplitude)
    assert up.amplitude[-1] > 3


def test_a_sweep_that_starts_in_the_bistable_region_starts_low():
    down, up = DUFFING.sweep((1.4, 1.0), 0.02)
    assert down.amplitude[0] < 0.5 < 3 < up.amplitude[-1]


def test_noise_is_seeded_and_has_the_stated_size():
    clean, first, second = (DUFFING.sweep((0.5, 1), 5e-4, None, n, 7)[0] for n in (0, 1e-3, 1e-3))
    assert (first.amplitude == second.amplitude).all()
    assert np.std(first.amplitude - clean.amplitude) == pytest.approx(1e-3, rel=0.1)
    assert np.std((first.phase - clean.phase) * clean.amplitude) == pytest.approx(1e-3, rel=0.1)


@pytest.mark.parametrize("step", [0, -0.1, 5, 1e-12, np.nan])
def test_a_bad_step_is_refused(step):
    with pytest.raises(InputError, match="step"):
        DUFFING.sweep((0.5, 2), step)


def test_negative_damping_never_settles():
    with pytest.raises(ConvergenceError, match="never settle"):
        DUFFING.sweep((0.5, 2), 0.1, {"c": -0.05})


def test_the_measurement_chain():
    plain = DUFFING.sweep((0.5, 1), 0.1)[0]
    seen = DUFFING.sweep((0.5, 1), 0.1, gain=1e-3, phase_offset=2, feedthrough=3e-3 - 1e-3j)[0]
    expected = 1e-3 * plain.amplitude * np.exp(1j * (plain.phase + 2)) + 3e-3 - 1e-3j
    assert seen.amplitude * np.exp(1j * seen.phase) == pytest.approx(expected)


def test_a_sweep_takes_the_parametric_branch():
    solver = oscillator("x'' + 0.01*x' + (1 - 0.05*cos(2*Omega*t))*x + x^3 + 0.3*x^2*x'")
    up, down = solver.sweep((0.95, 1.1), 0.01)
    assert up.frequency[up.amplitude > 0] == pytest.approx(np.arange(0.99, 1.065, 0.01))
    assert down.frequency[down.amplitude > 0] == pytest.approx([1.01, 1, 0.99])
    assert up.amplitude[5] == pytest.approx(0.1705948, abs=1e-7)


def test_jumps_land_where_time_integration_lands():
    solver, parameters = Solver(coupled), {"kc": 0.02, "F": 0.08, "c1": 0.04, "c2": 0.01}
    up, _ = solver.sweep((1.041, 1.101), 0.003, parameters, coordinate="y")
    state, amplitudes = np.array([0, 1.2, 1, 1]), []
    for omega in (1.03, 1.04, *up.frequency.tolist()):
        state, amplitude = dwell(state, omega, **parameters)
        amplitudes.append(amplitude)
    assert np.count_nonzero(solver.solutions(1.1, parameters).stable) == 2
    assert up.amplitude[-1] == pytest.approx(amplitudes[-1], rel=0.02)
    assert up.amplitude[8] == pytest.approx(amplitudes[10], rel=0.02)


def dwell(state, omega, kc, F, c1, c2):
    def rates(u, t):
        x, y, v, w = u.tolist()
        pull = kc * (x - y)
        return (
            v,
            w,
            F * math.cos(omega * t) - c1 * v - x - 0.1 * x**3 - pull,
            pull - c2 * w - y - 0.1 * y**3,
        )

    t = np.arange(200 * 16 + 1) / 16 * 2 * np.pi / omega
    run = odeint(rates, state, t, rtol=1e-6, atol=1e-6)
    return run[-1], 2 * abs(np.mean(run[-16:, 1] * np.exp(-1j * omega * t[-16:])))


def test_a_subharmonic_motion_that_the_lock_in_misses_is_reported():
    solver = oscillator("x'' + 0.02*x' + (1 + 0.1*cos(Omega*t))*x + x^3", harmonics=2)
    with pytest.warns(UserWarning, match="subharmonic"):
        solver.sweep((1.9, 2), 0.05)
