import json

import numpy as np
import pytest
from commands import refused, run
from regressed import EXAMPLES
from ringing import linear

from resonaut.runtime import InputError, load_fit


def test_the_real_pendulum(shared):
    model = EXAMPLES / "free-pendulum.toml"
    found = run("fit", shared / "series/pendulum.csv", "--json --model", model).json
    assert found["rms"] < 0.005
    assert found["parameters"]["w0"]["value"] ** 2 == pytest.approx(64.08, rel=0.003)
    assert "gaps" not in found["flags"]


def test_the_silverbox_is_predicted_where_it_was_not_trained(shared):
    options = "--rate 610.3516 --columns u,y --window 67.2 71 --predict 0.655 65.5 --json --model"
    found = run("fit", shared / "series/silverbox.csv", options, EXAMPLES / "silverbox.toml").json
    assert found["prediction"]["points"] > 39_500
    assert found["prediction"]["rms"] < 0.5e-3
    assert found["resonance"]["f0_hz"] == pytest.approx(68.32, rel=1e-3)


def test_the_real_ring_down_turns_free_and_its_frequency_falls(shared):
    path = shared / "series/magnet-cantilever-ringdown.lvm"
    found = run("fit", path, "--channel Strain_0 --no-refine --json").json
    assert "free from t = 12.1" in found["warnings"][0]
    amplitude, hertz = (
        np.array(found["curves"][0][k])[::-1] for k in ("amplitude", "frequency_hz")
    )
    assert np.interp(1e-4, amplitude, hertz) == pytest.approx(38.2, abs=0.05)
    assert np.median(hertz[(amplitude > 3e-6) & (amplitude < 1e-5)]) == pytest.approx(
        36.86, abs=0.02
    )


def test_the_vibrometer_needs_no_option(shared):
    found = run("fit", shared / "layouts/vibrometer-ringdown.txt", "--json").json
    assert found["resonance"]["f0_hz"] == pytest.approx(1250, abs=0.01)
    assert found["resonance"]["Q"] == pytest.approx(800, rel=0.02)
    assert found["trusted"]


def test_a_fit_is_reported_saved_and_used_again(tmp_path):
    time, data = np.arange(0, 200, 0.3), tmp_path / "ring.csv"
    np.savetxt(data, np.c_[time, linear(time)], delimiter=",", header="time,<b>", comments="")
    saved, page = tmp_path / "fit.json", tmp_path / "fit.html"
    done = run("fit", data, "--window 0 130 --predict 130 inf -o", saved, "--report", page)
    assert "Chosen because the motion is a free ring-down" in done.out
    assert "The time has no unit" in done.out
    assert "multiple shooting" in (text := page.read_text(encoding="utf-8"))
    assert "<b>" not in text
    content, opened = json.loads(saved.read_text(encoding="utf-8")), load_fit(saved)
    assert opened.to_dict() == content
    assert opened.table() == done.out.rstrip()
    assert opened.prediction.rms == pytest.approx(0.01, rel=0.15)
    curve = run("response", saved, "--omega 0.9 1.1 --set F=0.001 --json").json["branches"][0]
    assert max(curve["amplitude"]["x"]) == pytest.approx(0.001 * opened.values["Q"], rel=0.01)
    del content["curves"][0]["amplitude"]
    saved.write_text(json.dumps(content), encoding="utf-8")
    with pytest.raises(InputError, match="damaged at curves"):
        load_fit(saved)
    assert "either --omega or --hz" in refused("fit", data, "--omega 1 --hz 1")


def test_a_sweep_has_no_method():
    assert "frequency sweeps" in refused("fit", EXAMPLES / "cantilever-sweep.csv", "--method decay")
