"""`resonaut verify`."""

from pathlib import Path

from commands import refused, run

from resonaut.generated import duffing


def test_the_table_has_each_error_beside_its_tolerance():
    done = run("verify duffing")
    assert done.status == 0
    row = next(line for line in done.out.splitlines() if line.startswith("residual")).split()
    assert float(row[1]) < float(row[2])
    assert "skipped  nothing is sampled" in done.out


def test_json_with_options():
    done = run("verify duffing --harmonics 3 --set k=4 --json")
    assert (done.status, done.json["passed"]) == (0, True)
    checks = {check["name"]: check for check in done.json["checks"]}
    assert all(each["passed"] and each["error"] <= each["tolerance"] for each in checks.values())
    assert "Omega = 2" in checks["time integration"]["note"]
    assert "harmonics to 3 " in checks["harmonic convergence"]["note"]
    assert "aliasing" not in checks


def test_a_changed_file_fails_by_name(tmp_path):
    path = tmp_path / "duffing.py"
    text = Path(duffing.__file__).read_text(encoding="utf-8")
    path.write_text(text.replace("K0_0_s6 = 3.0*", "K0_0_s6 = numpy.nan*"), encoding="utf-8")
    done = run("verify", path, "--set F=0.2 --json")
    assert (done.status, done.json["passed"]) == (1, False)
    assert "verification failed: jacobian" in done.err


def test_bad_input():
    assert "Did you mean 'k3'" in refused("verify duffing --set k33=1")
    assert "duffing" in refused("verify dufing")
    assert "infinite at Q = 0" in refused("verify resonator --set Q=0")
