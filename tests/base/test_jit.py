import os
import subprocess
import sys

from tests.plain.search import splitmix64
from tests.support import flip_byte

DRAW = "import ksatlab; print(ksatlab.generate(3, 50, 4, 7).sha256)"


def start(cache):
    environment = os.environ | {"KSATLAB_CACHE": str(cache)}
    return subprocess.Popen([sys.executable, "-c", DRAW], env=environment, stdout=subprocess.PIPE, text=True)


def test_the_plain_generator_gives_the_published_splitmix64_sequence():
    assert [splitmix64(1234567, i) for i in (1, 2)] == [6457827717110365317, 3203168211198807973]


def test_the_cache_is_shared_survives_damage_and_may_be_unwritable(tmp_path):
    together = [start(tmp_path / "cache") for _ in range(3)]
    (expected,) = {process.communicate()[0] for process in together}
    (entry,) = (tmp_path / "cache").glob("*/*")
    written = entry.stat().st_ino
    assert start(tmp_path / "cache").communicate()[0] == expected != ""
    assert entry.stat().st_ino == written
    flip_byte(entry, entry.stat().st_size // 2)
    (tmp_path / "file").touch()
    for cache in (tmp_path / "cache", tmp_path / "file" / "cache"):
        assert start(cache).communicate()[0] == expected


def test_no_run_is_charged_for_numbas_start():
    """On a clock that counts Python's calls, which no busy machine disturbs."""
    code = """
import itertools, sys, time, ksatlab
from ksatlab.solvers.registry import find_solver
formula, calls = ksatlab.Formula.from_clauses([[1, 2], [-1, 2]]), itertools.count()
ksatlab.solve, find_solver("fms")
time.thread_time = lambda: float(next(calls))
sys.setprofile(lambda *_: next(calls))
print(*(ksatlab.solve(formula, "fms").cpu_seconds for _ in range(2)))
"""
    for _ in range(2):  # the first fills the cache
        ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    first, second = map(float, ran.stdout.split())
    assert first < 10 * second
