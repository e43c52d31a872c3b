import pickle

import numpy as np
import pytest

from resonaut.runtime import InputError, Sweep


def test_a_sweep_describes_itself_and_stays_frozen():
    sweep = pickle.loads(pickle.dumps(Sweep([3, 2, 1], [1, 2, 1], drive=0.5)))
    assert repr(sweep) == "Sweep(3 points down, 3 to 1 Hz, amplitude only, drive 0.5)"
    with pytest.raises(ValueError, match="read-only"):
        sweep.amplitude[0] = 0


@pytest.mark.parametrize(
    ("frequency", "amplitude", "message"),
    [
        ([1, 2], [1], "1 points"),
        ([], [], "at least one"),
        (1, 1, "one-dimensional"),
        ([1, 2], [1, np.nan], "NaN"),
        ([0, 1], [1, 1], "zero or negative"),
        ([1, 2], [1j, 1], "real numbers"),
        ([1, 2], None, "real numbers"),
    ],
)
def test_refusals(frequency, amplitude, message):
    with pytest.raises(InputError, match=message):
        Sweep(frequency, amplitude)
