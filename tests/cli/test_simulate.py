"""`resonaut simulate`."""

import numpy as np
import pytest
from commands import refused, run

from resonaut.runtime import read_sweeps


def test_micromirror_hits_its_stop(tmp_path):
    done = run(
        "simulate micromirror --set Vac=0 --step V=29.82@0 --duration 4e-3 --seconds --json",
        *("--stop theta=-0.0215 -o", tmp_path / "a.csv", "--plot", tmp_path / "a.png"),
    )
    assert done.json["events"][0]["time_s"] == pytest.approx(2.7316e-3, abs=5e-8)
    assert (tmp_path / "a.csv").read_text(encoding="utf-8").startswith("time (s),theta,V\n0,0,")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_beam_counts_seconds_with_hz(tmp_path):
    (tmp_path / "i.csv").write_text("0,0\n1e-3,1e-3\n", encoding="utf-8")
    done = run(
        "simulate cantilever3 --hz 21786 --duration 1e-3 --json --input", f"i0={tmp_path}/i.csv"
    ).json
    assert done["time"][-1] == pytest.approx(2 * np.pi * 21.78687, rel=1e-6)
    assert done["inputs"]["i0"] == pytest.approx(done["time_s"])


def test_noise_is_seeded():
    command = "simulate duffing --omega 1.2 --periods 20 --ring-down --json"
    clean, noisy, again = (
        np.array(run(command, more).json["position"]["x"])
        for more in ("", "--noise 0.1 --seed 1", "--noise 0.1 --seed 1")
    )
    assert (noisy == again).all()
    assert np.std(noisy - clean) == pytest.approx(0.1, rel=0.1)


def test_stepped_sine_writes_what_fit_reads(tmp_path):
    run("simulate duffing --hz 0.1 0.2 --stepped-sine 0.05 --set k3=0 -o", tmp_path / "s.csv")
    up, _ = read_sweeps(tmp_path / "s.csv")
    w = 2 * np.pi * up.frequency
    exact = 0.3 / (1 - w**2 + 0.05j * w)
    assert up.amplitude * np.exp(1j * up.phase) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "header", "text"),
    [
        ("--poincare 20", "time,x,x'", "period 1"),
        ("--basins x=-4:4 x'=-4:4 --points 4", "x,x',attractor label", "period 1"),
    ],
)
def test_sections_and_basins(options, header, text, tmp_path):
    table, plot = tmp_path / "a.csv", tmp_path / "a.svg"
    assert text in run("simulate duffing --omega 1.3", options, "-o", table, "--plot", plot).out
    assert table.read_text(encoding="utf-8").split("\n")[0] == header
    assert "<svg" in plot.read_text(encoding="utf-8")


def test_escape_fails_but_keeps_the_points():
    done = run("simulate duffing --omega 1 --set k3=-1 --initial x=1.1 --duration 50 --json")
    assert (done.status, done.json["complete"]) == (1, False)
    assert len(done.json["time"]) > 10
    assert "without bound" in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--omega 1", "say what to simulate"),
        ("--duration 5", "F=0"),
        ("--omega 1 2 --duration 5", "one frequency"),
        ("--omega 1 --duration 5 --periods 3", "either"),
        ("--omega 1 --duration 5 --step F=1", "NAME=VALUE@TIME"),
        ("--omega 1 --duration 5 --input F=absent.csv", "cannot read"),
        ("--omega 1 --duration 5 --restitution 1", "--stop"),
        ("--omega 1 --poincare 5 --stop x=1", "--stop does not go with --poincare"),
        ("--poincare 5", "frequency"),
        ("--omega nan --duration 5", "finite"),
        ("--omega 1 --basins x=0:1 y=0:1", "not a state"),
    ],
)
def test_refusals(options, message):
    assert message in refused("simulate duffing", options)
