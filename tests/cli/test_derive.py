import subprocess
import sys
from pathlib import Path

import pytest
from commands import refused, run
from oscillators import model_text


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_derived_module_is_a_model_for_other_commands():
    result = run("derive duffing -o out --set F=0.01 --harmonics 3 --json").json
    assert result["parameters"] == {"c": 0.05, "k": 1, "k3": 0.1, "F": 0.01}
    module = Path(result["module"])
    assert module == Path("out/duffing.py")
    for options, harmonics in (("", [1, 3]), ("--harmonics 0,1,2", [0, 1, 2])):
        curve = run("response", module, f"--omega 0.5 2 --json {options}").json
        assert (curve["harmonics"], curve["parameters"]["F"]) == (harmonics, 0.01)


def test_the_summary_says_that_even_harmonics_are_left_out():
    done = run("derive cantilever3")
    assert "harmonics 1, 3, 5 (odd ones only, by symmetry)" in done.out
    assert "21786.8" in done.out


def test_a_name_cannot_leave_the_folder():
    Path("m.toml").write_text('name = "../1 up"\n' + model_text("x'' + x = cos(Omega*t)"))
    assert Path(run("derive m.toml -o out --json").json["module"]) == Path("out/model_1_up.py")


def test_a_users_script_is_neither_overwritten_nor_run():
    script = "open('ran', 'w')"
    Path("duffing.py").write_text(script)
    assert "was not generated" in refused("derive duffing")
    assert "not a generated module" in refused("derive duffing.py")
    assert Path("duffing.py").read_text() == script
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        ("x'' + kk*x = cos(Omega*t)", "", "Did you mean 'k'"),
        ("x'' + * x", "", "^"),
        ("__import__('os')", "", "not an allowed function"),
        ("x'' + k*x + x^9 = cos(Omega*t)", "--harmonics 9999", "limit"),
        ("x'' + k*x = cos(Omega*t)", "--harmonics many", "as in 7"),
        ("x'' + k*x = cos(Omega*t)", "--set K=2", "Did you mean 'k'"),
        ("x'' + k*x = cos(Omega*t)", "--set k=nan", "finite"),
        ("x'' + k*x = cos(Omega*t)", "--colour red", "--colour"),
    ],
)
def test_bad_input_writes_nothing(equation, options, message):
    Path("m.toml").write_text(model_text(equation, k=1))
    assert message in refused(f"derive m.toml -o out {options}")
    assert not Path("out").exists()


def test_a_shipped_model_is_solved_without_sympy():
    script = (
        "import sys; sys.modules['sympy'] = None; from resonaut.cli.app import run; "
        "sys.exit(run('response duffing --omega 1 2'.split()))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert b"fold" in done.stdout
