import numpy as np
import pytest

from resonaut.generated import duffing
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
