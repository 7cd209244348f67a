import subprocess
import sys

KERNEL = """
from protmiss.inference.numerics.compiler import compiled
from lab.helper import times

@compiled
def run(x):
    return times(x)
"""
HELPER = """
from protmiss.inference.numerics.compiler import inlined
from lab.constants import FACTOR

@inlined
def times(x):
    return FACTOR * x
"""


def test_the_cache_serves_until_a_constant_two_imports_away_changes(tmp_path):
    def result_and_cache_hits():
        script = "from lab.kernel import run; print(run(1), len(run.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    (lab := tmp_path / "lab").mkdir()
    for name, text in {"__init__": "", "kernel": KERNEL, "helper": HELPER, "constants": "FACTOR = 2"}.items():
        (lab / f"{name}.py").write_text(text)
    assert result_and_cache_hits() == ["2", "0"]
    assert result_and_cache_hits() == ["2", "1"]
    (lab / "constants.py").write_text("FACTOR = 3")
    assert result_and_cache_hits() == ["3", "0"]
