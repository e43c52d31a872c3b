import os
import subprocess
import sys

from resonaut.generated import linear

# Each has found the cache empty before either is let go on.
SCRIPT = """
import pathlib, sys
from resonaut.derive.cache import cached_module

def derive():
    print("missed", flush=True)
    sys.stdin.readline()
    return pathlib.Path(sys.argv[1]).read_text(encoding="utf-8") + "#" * 2_000_000

module = cached_module("one request", derive)
print(module.MANIFEST["hash"], cached_module("one request", None).__file__)
"""


def test_two_processes_fill_the_model_cache_at_once(tmp_path):
    command = [sys.executable, "-c", SCRIPT, linear.__file__]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = {**os.environ, "RESONAUT_CACHE": str(tmp_path)}
    with (
        subprocess.Popen(command, env=environment, **pipes) as first,
        subprocess.Popen(command, env=environment, **pipes) as second,
    ):
        assert [each.stdout.readline() for each in (first, second)] == ["missed\n"] * 2
        first.stdin.close()
        second.stdin.close()
        answers = [each.stdout.read() for each in (first, second)]
    (entry,) = tmp_path.iterdir()
    assert answers == [f"{linear.MANIFEST['hash']} {entry}\n"] * 2
