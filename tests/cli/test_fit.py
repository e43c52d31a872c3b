import json
from functools import partial

import numpy as np
import pytest
from commands import refused, run

from resonaut.generated import duffing
from resonaut.runtime import Solver, fit, read_sweeps
from resonaut.runtime.identification import search
from resonaut.runtime.reports.fit_plot import fit_figure


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "sweep.csv"
    options = "--omega 0.6 1.8 --step 0.02 --noise 0.01 --seed 1 --set k3=0.08 -o"
    assert run("sweep duffing", options, path).status == 0
    return path


def test_a_simulated_sweep_is_recovered(sweep, tmp_path):
    output, plot = tmp_path / "fit.json", tmp_path / "fit.png"
    done = run("fit", sweep, "--model duffing --fix c --fix k=1 --json -o", output, "--plot", plot)
    assert (done.status, done.err) == (0, "")
    result = done.json
    assert result == json.loads(output.read_text(encoding="utf-8"))
    k3 = result["parameters"]["k3"]
    assert k3["value"] == pytest.approx(0.08, abs=3 * k3["stderr"])
    assert k3["interval"][0] < k3["value"] < k3["interval"][1]
    assert result["parameters"]["c"] == {
        "value": 0.05,
        "stderr": None,
        "interval": None,
        "fixed": True,
    }
    assert result["resonance"] == pytest.approx({"f0_hz": 0.5 / np.pi, "Q": 20})
    assert (result["points"], result["warnings"]) == (122, [])
    assert result["misfit"] < 0.02
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_columns_may_start_with_a_skipped_one(sweep, tmp_path):
    path = tmp_path / "bare.txt"
    rows = [(0, f, a) for s in read_sweeps(sweep) for f, a in np.c_[s.frequency, s.amplitude]]
    np.savetxt(path, rows)
    assert "--columns" in refused("fit", path)
    done = run("fit", path, "--columns -,omega,amplitude")
    assert done.status == 0
    assert "122 points (sweeps: 1 up, 1 down), displacement amplitude only" in done.out


def test_the_magnet_cantilever_needs_no_option(shared):
    done = run("fit", shared / "sweeps" / "magnet-cantilever.csv", "--json")
    assert done.status == 0
    assert done.json["misfit"] <= 0.02
    assert done.json["resonance"]["f0_hz"] == pytest.approx(37.88, rel=3e-3)


def test_a_fit_that_does_not_converge_keeps_its_best_point(sweep, monkeypatch):
    descend = search.descend
    stopped = partial(descend, trials=0)
    monkeypatch.setattr(search, "descend", lambda *arguments, **_: stopped(*arguments))
    done = run("fit", sweep, "--model duffing --json")
    assert (done.status, done.json["converged"]) == (1, False)
    assert done.json["parameters"]["k3"]["value"] == pytest.approx(0.08, rel=0.2)
    assert "did not converge" in done.err


def test_the_plot_has_the_data_and_both_kinds_of_branch(sweep):
    solver = Solver(duffing)
    result = fit(solver, read_sweeps(sweep))
    top = fit_figure(solver, result).axes[0]
    drawn = {"None": 0, "-": 0, "--": 0}
    for line in top.lines:
        drawn[line.get_linestyle()] += len(line.get_xdata())
    assert drawn["None"] == result.points
    assert drawn["-"] > drawn["--"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--fix k3=much", "NAME=VALUE"),
        ("--fix k33", "Did you mean 'k3'"),
        ("--set q=3", "Did you mean 'Q'"),
        ("--set drive=3", "drive column"),
        ("--plot fit.gif", ".png"),
    ],
)
def test_bad_options(sweep, options, message):
    assert message in refused("fit", sweep, options)


def test_the_measurement_is_never_overwritten(sweep):
    assert "one of the measurements" in refused("fit", sweep, "-o", sweep)


def test_a_file_is_needed():
    assert "no file" in refused("fit")
