import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Barrier

import pytest

from resonaut.derive import Model, ModelError, cache, driver, generate, shipped


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RESONAUT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_second_request_derives_nothing(folder, monkeypatch):
    first = generate(Model.load("duffing"), 3)
    monkeypatch.delattr(driver, "module_text")
    assert generate(Model.load("duffing"), 3).__file__ == first.__file__
    assert list(folder.iterdir()) == [Path(first.__file__)]


def test_a_cached_file_needs_no_sympy():
    script = (
        "import sys; sys.modules['sympy'] = None\n"
        "from resonaut.derive import ModelError, generate, shipped\n"
        "print(generate(shipped.path('duffing')).MANIFEST['hash'])"
    )
    expected = generate(shipped.path("duffing")).MANIFEST["hash"]
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == expected


def test_any_change_is_a_new_entry(folder, monkeypatch):
    model = replace(Model.load("duffing"), harmonics=1)
    generate(model)
    generate(model, 3)
    generate(replace(model, parameters={**model.parameters, "k": 1 + 2**-52}))
    generate(replace(model, parameters=dict(reversed(model.parameters.items()))))
    generate(replace(model, equations=(2 * model.equations[0],)))
    generate(replace(model, drive=None))
    monkeypatch.setattr(cache, "_fingerprint", lambda: ["another release"])
    generate(model)
    assert len(list(folder.iterdir())) == 7


def test_an_edited_file_is_derived_again(tmp_path):
    path, text = tmp_path / "mine.toml", shipped.path("duffing").read_text(encoding="utf-8")
    for stiffness in (1, 2):
        path.write_text(text.replace("k = 1", f"k = {stiffness}"), encoding="utf-8")
        assert generate(path, 1).MANIFEST["parameters"]["k"] == stiffness


@pytest.mark.parametrize("damage", [lambda b: b[:4000], lambda b: b.replace(b"0.5*", b"0.6*")])
def test_a_damaged_entry_is_replaced(damage):
    path = Path(generate("duffing", 1).__file__)
    sound = path.read_bytes()
    path.write_bytes(damage(sound))
    assert Path(generate("duffing", 1).__file__).read_bytes() == sound


def test_a_cache_that_cannot_be_written(folder):
    folder.write_bytes(b"a file where the folder should be")
    module = generate("duffing", 1)
    assert module.MANIFEST["name"] == "duffing"
    assert Path(module.__file__).is_file()


def test_writers_at_the_same_moment(folder):
    barrier = Barrier(4, timeout=30)

    def derive():
        barrier.wait()
        return "#" * 1_000_000 + "\nanswer = 42"

    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda _: cache.cached_module("same", derive).answer, range(4))
    assert list(answers) == [42] * 4
    assert len(list(folder.iterdir())) == 1


def test_a_refusal_names_the_model_and_writes_nothing(folder):
    with pytest.raises(ModelError, match=r"^duffing: too large"):
        generate("duffing", 499)
    assert not folder.exists()
