"""A saved fit as the MODEL of other commands."""

import json

import numpy as np
import pytest
from commands import refused, run
from devices import steady_sweep
from fits import SAVED

from resonaut.runtime import load_fit, read_sweeps

MODEL = """
name = "scaled"
coordinates = ["u"]
equations = ["u'' + c*u' + u + a*u^3 = f*cos(Omega*t)"]
harmonics = 1
[parameters]
c = 0.05
a = 0.1
f = 0.01
"""


def signal(sweep):
    return sweep.amplitude * np.exp(1j * sweep.phase)


def test_sweep_predicts_what_was_recorded(tmp_path):
    result, path = load_fit(SAVED), tmp_path / "again.csv"
    grid = result.sweeps[0].frequency
    levels = ",".join(map(str, dict.fromkeys(each.level for each in result.sweeps)))
    span = f"--hz {grid[0]} {grid[-1]} --step {grid[1] - grid[0]} --levels {levels} -o"
    done = run("sweep", SAVED, span, path)
    assert done.status == 0
    assert "velocity" in done.err
    predicted = read_sweeps(path)
    assert predicted[0].unit == "V"
    difference = np.concatenate([*map(signal, predicted)]) - np.concatenate(
        [*map(signal, result.sweeps)]
    )
    assert np.std(difference.real) == pytest.approx(result.sigma, rel=0.15)
    assert np.abs(difference).max() < 5 * result.sigma


def test_noise_is_added_after_the_chain():
    clean, noisy = (
        np.array(
            run("sweep", SAVED, "--hz 1245 1260 --step 0.05 --json", more).json["sweeps"][0][
                "amplitude"
            ]
        )
        for more in ("", "--noise 1e-5 --seed 1")
    )
    assert np.std(noisy - clean) == pytest.approx(1e-5, rel=0.15)


def test_response_uses_the_fitted_values_unless_they_are_set():
    values = load_fit(SAVED).values | {"k3": 0}
    done = run("response", SAVED, "--hz 1245 1255 --points 20 --set k3=0 --json")
    (branch,) = done.json["branches"]
    expected = np.abs(steady_sweep(values, branch["omega"], 0.2))
    assert branch["amplitude"]["x"] == pytest.approx(expected, rel=1e-4)


def test_a_fit_outlives_its_model_file_and_keeps_its_frequency_scale(tmp_path):
    model, data, saved = (tmp_path / name for name in ("model.toml", "data.txt", "fit.out"))
    model.write_text(MODEL, encoding="utf-8")
    omega = np.linspace(0.9, 1.1, 81)
    motion = steady_sweep({"w0": 1, "Q": 50, "k3": 0.05, "gamma3": 0, "F": 0.01}, omega)
    noise = np.random.default_rng(0).normal(0, 1e-4, len(omega))
    np.savetxt(data, np.c_[5000 * omega, np.abs(motion) + noise])
    assert run("fit", data, "--columns frequency,amplitude --model", model, "-o", saved).status == 0
    model.unlink()
    (sweep,) = run("sweep", saved, "--hz 4500 5500 --step 12.5 --one-way --json").json["sweeps"]
    assert sweep["amplitude"] == pytest.approx(np.abs(motion), abs=2e-4)
    assert "phase" not in sweep
    backbone = run("backbone", saved, "--amplitude 0.1 --points 10 --json").json
    assert backbone["hz"][0] == pytest.approx(5000, rel=1e-3)
    derived = run("derive", saved, "--json -o", tmp_path).json
    assert derived["parameters"] == pytest.approx(load_fit(saved).values)


def test_a_doubtful_fit_warns_and_a_newer_one_is_refused(tmp_path):
    content, path = json.loads(SAVED.read_bytes()), tmp_path / "fit.json"
    path.write_text(json.dumps(content | {"converged": False}), encoding="utf-16")
    assert "warning: This fit did not converge" in run("response", path, "--hz 1240 1241").err
    path.write_text(json.dumps(content | {"format": 99}), encoding="utf-8")
    assert "Upgrade" in refused("response", path, "--hz 1240 1260")
    assert "No such file" in refused("response", tmp_path / "none.json", "--hz 1240 1260")


def test_the_chain_of_a_fit_is_not_replaced():
    assert "own measurement chain" in refused("sweep", SAVED, "--hz 1240 1260 --step 1 --gain 2")
