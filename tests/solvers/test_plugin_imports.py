"""A plugin imports, pickles and starts processes as it would under `python mine.py`."""

import gc
import os
import signal
import subprocess
import sys

import psutil
import pytest

import ksatlab
from ksatlab.store.archives.replay import replay
from ksatlab.store.results import ResultFiles
from ksatlab.study.planner import plan_study
from tests.support import (
    KSATLAB,
    command,
    experiment,
    exported,
    run_here,
    slow_except,
    solved_alone,
    wait_until,
    write_files,
    write_study,
)

CNF = "p cnf 2 2\n-1 0\n-2 0\n"
FORMULA = ksatlab.Formula.from_clauses([[-1], [-2]])
RIGHT, WRONG = (f"def guess(n): return [{value}] * n\n" for value in (False, True))


def plugin(top="", body="yield 1, guess(formula.n)", name="net"):
    lines = "".join(f"    {line}\n" for line in body.splitlines())
    return f"from ksatlab.plugins import python_solver\n{top}\n\n@python_solver()\ndef {name}(formula, seed):\n{lines}"


def pooled(start):
    top = "import multiprocessing, helper\nclass Found(list): pass\ndef attempt(n): return Found(helper.guess(n))"
    body = f"""with multiprocessing.get_context("{start}").Pool(1) as pool:
    for step, found in enumerate(pool.imap(attempt, [formula.n] * 50), 1):
        yield step, found if step == 20 else None"""
    return plugin(top, body)


LIB = "import sys, pathlib\nsys.path.insert(0, str(pathlib.Path(__file__).parent / 'lib'))\n"
PROJECTS = {
    "a module named like a script of python-sat": {
        "net.py": plugin("from models import guess"),
        "models.py": RIGHT,
    },
    "a module named like a loaded library": {"net.py": plugin("from typer import guess"), "typer.py": RIGHT},
    "a module named like a standard one": {
        "net.py": plugin("from statistics import guess"),
        "statistics.py": RIGHT,
    },
    "unused scripts named like libraries": {
        "net.py": plugin(RIGHT),
        "numba.py": "1 / 0",
        "llvmlite.py": "1 / 0",
    },
    "a package": {
        "net.py": plugin("from pack.a import guess"),
        "pack/__init__.py": "",
        "pack/a.py": "from .deep.b import guess",
        "pack/deep/b.py": RIGHT,
    },
    "a late import from an added folder": {
        "net.py": plugin(LIB, "from helper import guess\nyield 1, guess(formula.n)"),
        "lib/helper.py": RIGHT,
    },
    "a dataclass and a pickle": {
        "net.py": plugin(
            "import dataclasses, pickle\n@dataclasses.dataclass\nclass Model:\n    value: 'bool'",
            "yield 1, [pickle.loads(pickle.dumps(Model(False))).value] * formula.n",
        )
    },
    "a pickle that the script itself wrote": {
        "net.py": plugin(
            "import pickle\nclass Model:\n    value = False",
            "yield 1, [pickle.loads(b'c__main__\\nModel\\n)R.').value] * formula.n",
        )
    },
    "arguments, a main block and a change of directory": {
        "net.py": plugin(
            "import argparse, os\nargparse.ArgumentParser().parse_args()\nos.chdir('data')\n"
            "assert __name__ != '__main__'",
            "yield 1, [open('value').read() == 'yes'] * formula.n",
        ),
        "data/value": "no",
    },
    **{
        f"a pool by {start}": {"net.py": pooled(start), "helper.py": RIGHT}
        for start in ("fork", "spawn", "forkserver")
    },
    **{
        f"a pool in {name}": {name: pooled("spawn"), "helper.py": RIGHT}
        for name in ("net.v2.py", "my-net.py")
    },
}
QUICK = ("a module named like a script of python-sat", "a pool by spawn")


@pytest.mark.parametrize("name", slow_except(PROJECTS, *QUICK))
def test_a_project_works_in_a_new_process(tmp_path, name):
    write_files(tmp_path, PROJECTS[name] | {"f.cnf": CNF})
    file = next(iter(PROJECTS[name]))
    assert (
        solved_alone(tmp_path, "f.cnf", "--plugin", file, "--solver", "net", "--time-limit", 60)["status"]
        == "solved"
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PROJECTS if "pool" not in name])
def test_a_project_leaves_its_caller_as_it_was(tmp_path, monkeypatch, name):
    monkeypatch.chdir(write_files(tmp_path, PROJECTS[name]))
    gc.collect()  # A Python solver's run that another test has abandoned still holds its modules.
    path, modules = list(sys.path), dict(sys.modules)
    assert ksatlab.solve(FORMULA, "net", plugin="net.py").status == "solved"
    assert sys.path == path and os.path.samefile(".", tmp_path)  # noqa: PTH121
    assert all(sys.modules[name] is module for name, module in modules.items())
    assert not [m for m in sys.modules.copy().values() if str(tmp_path) in str(vars(m).get("__file__"))]


@pytest.mark.parametrize(
    ("source", "error"),
    [
        ("from ksatlab import plugins as k\n@k.move_rule()\ndef net(s, p): k.flip(s, 7)", IndexError),
        (plugin(body="yield 1, None\nraise KeyboardInterrupt"), KeyboardInterrupt),
        (plugin(body="yield 1, None\n1 / 0"), ZeroDivisionError),
    ],
    ids=["move rule", "interrupt", "error"],
)
def test_a_failed_run_leaves_no_module_to_the_garbage_collector(tmp_path, source, error):
    """The collector could otherwise change `sys.modules` while some library iterates over it."""
    write_files(tmp_path, {"failing.py": source})
    with pytest.raises(error) as caught:
        ksatlab.solve(ksatlab.Formula.from_clauses([[1], [-1]]), "net", plugin=tmp_path / "failing.py")
    assert caught.tb and "failing" not in sys.modules


def two_projects(folder, order):
    late = "import utils\nyield 1, utils.guess(formula.n)"
    files = {"a/mine.py": plugin("import utils", late, "net_a"), "a/utils.py": WRONG, "f.cnf": CNF}
    write_files(folder, files | {"b/mine.py": plugin("", late, "net_b"), "b/utils.py": RIGHT})
    main = experiment(instances={"files": "f.cnf"}, solvers=["net_a", "net_b"], repeats=2)
    return write_study(folder, {"main": main}, plugins=["a/mine.py", "b/mine.py"][::order])


@pytest.mark.parametrize("order", [1, -1])
def test_each_plugin_gets_the_module_beside_it(tmp_path, order):
    run_here(two_projects(tmp_path, order), tmp_path / "out")
    assert [row["status"] for row in exported(tmp_path / "out")] == ["cutoff", "cutoff", "solved", "solved"]


@pytest.mark.slow
def test_each_plugin_gets_the_module_beside_it_on_a_rank(tmp_path):
    command("run", two_projects(tmp_path, 1), "--out", tmp_path / "out", "--cores", 1)
    assert [row["status"] for row in exported(tmp_path / "out")] == ["cutoff", "cutoff", "solved", "solved"]


def test_two_plugins_that_define_one_name_are_refused(tmp_path):
    write_files(tmp_path, {"a.py": plugin(RIGHT), "b.py": plugin(WRONG), "c.py": "from a import net"})
    plan_study(str(write_study(tmp_path, {"main": experiment(solvers=["net"])}, plugins=["a.py", "c.py"])))
    with pytest.raises(ksatlab.InputError, match=r"line \d+.*a\.py and b\.py each define a solver 'net'"):
        plan_study(
            str(write_study(tmp_path, {"main": experiment(solvers=["net"])}, plugins=["a.py", "b.py"]))
        )


def test_an_edit_to_a_module_is_seen_at_once_in_the_same_process(tmp_path):
    write_files(tmp_path, {"net.py": plugin("from helper import guess")})
    for value, status in ((0, "solved"), (1, "cutoff"), (0, "solved")):
        write_files(tmp_path, {"helper.py": f"def guess(n): return [{value}] * n"})
        assert ksatlab.solve(FORMULA, "net", plugin=tmp_path / "net.py").status == status


def test_an_error_in_a_module_gives_both_lines(tmp_path):
    write_files(
        tmp_path, {"net.py": plugin("from helper import guess"), "helper.py": "def guess(n):\n    1 / 0"}
    )
    run_here(write_study(tmp_path, {"main": experiment(solvers=["net"])}, plugins="net.py"), tmp_path / "out")
    assert (
        f"net.py, line 6: {tmp_path}/helper.py, line 2: ZeroDivisionError"
        in exported(tmp_path / "out")[0]["reason"]
    )


def test_a_module_from_outside_the_folder_is_watched(tmp_path):
    top = f"import sys\nsys.path.append({str(tmp_path / 'common')!r})\nfrom helper import guess"
    write_files(tmp_path, {"study/net.py": plugin(top)})
    study = write_study(tmp_path / "study", {"main": experiment(solvers=["net"])}, plugins="net.py")
    for comment, computed in (("", 4), ("", 0), ("\n# edited\n", 4)):
        write_files(tmp_path, {"common/helper.py": RIGHT + comment})
        assert len(run_here(study, tmp_path / "out")) == computed


STUCK = plugin(
    "import multiprocessing, os, time\ndef stall(_):\n"
    "    open(f'pid-{os.getpid()}', 'w').close()\n    while True: pass",
    "yield 1, [True] * formula.n\nwith multiprocessing.get_context('fork').Pool(1) as pool:\n    pool.map(stall, [1])",
)


def assert_workers_have_ended(folder):
    pids = [int(file.name[4:]) for file in folder.glob("pid-*")]
    assert pids and not any(map(psutil.pid_exists, pids))


@pytest.mark.slow
def test_a_solver_that_never_yields_stops_at_the_time_limit(tmp_path):
    write_files(tmp_path, {"net.py": STUCK, "f.cnf": CNF})
    result = solved_alone(tmp_path, "f.cnf", "--plugin", "net.py", "--solver", "net", "--time-limit", 4)
    assert (result["status"], result["best_energy"]) == ("cutoff", 2) and "time limit" in result["reason"]
    assert_workers_have_ended(tmp_path)


@pytest.mark.slow
def test_term_ends_a_solver_that_never_yields(tmp_path):
    write_files(tmp_path, {"net.py": STUCK, "f.cnf": CNF})
    arguments = [*KSATLAB, "solve", "f.cnf", "--plugin", "net.py", "--solver", "net"]
    with subprocess.Popen(arguments, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        wait_until(lambda: list(tmp_path.glob("pid-*")))
        process.send_signal(signal.SIGTERM)
        assert "c reason it was interrupted\ns UNKNOWN" in process.communicate(timeout=60)[0]
    assert_workers_have_ended(tmp_path)


def test_a_pools_cpu_time_counts_towards_the_budget(tmp_path):
    write_files(tmp_path, {"net.py": STUCK, "f.cnf": CNF})
    main = experiment(instances={"files": "f.cnf"}, solvers=["net"], max_seconds=0.3)
    run_here(write_study(tmp_path, {"main": main}, plugins="net.py"), tmp_path / "out")
    results = ResultFiles(tmp_path / "out")
    (row,) = results.rows()
    assert row.columns["reason"] == "max_seconds was reached" and row.columns["cpu_seconds"] >= 0.3
    assert replay(results, row) == []
    assert_workers_have_ended(tmp_path)


EXECUTORS = """
    import concurrent.futures, time
    from ksatlab.plugins import once_per_rank, python_solver

    def burn(seconds):
        limit = time.process_time() + seconds
        while time.process_time() < limit:
            pass

    @once_per_rank
    def kept():
        return concurrent.futures.ProcessPoolExecutor(1)

    @python_solver()
    def waits(formula, seed):
        with concurrent.futures.ProcessPoolExecutor(1) as pool:
            tasks = [pool.submit(burn, 99) for _ in range(3)]
            yield 1, tasks[0].result()

    @python_solver()
    def abandons(formula, seed):
        kept().submit(burn, 99)
        yield 1, [False] * formula.n

    @python_solver()
    def idle(formula, seed):
        kept().submit(time.sleep, 1).result()
        yield 1, [False] * formula.n
"""


@pytest.mark.slow
def test_workers_are_not_charged_to_later_runs_and_do_not_keep_the_job_from_ending(tmp_path):
    write_files(tmp_path, {"net.py": EXECUTORS, "f.cnf": CNF})
    main = experiment(
        instances={"files": "f.cnf"}, solvers=["waits", "abandons", "idle"], max_seconds=0.5, repeats=2
    )
    command(
        "run",
        write_study(tmp_path, {"main": main}, plugins="net.py"),
        "--out",
        tmp_path / "out",
        "--cores",
        1,
        timeout=90,
    )
    assert [row["status"] for row in exported(tmp_path / "out")] == ["cutoff"] * 2 + ["solved"] * 4


RULE = """
    from ksatlab import plugins as k
    import {module}

    @k.move_rule()
    def tabled(s, p):
        if {module}.allowed():
            k.flip(s, 0)
"""
KERNEL_EDITS = {
    "profile": "import numpy as np\nA = np.ones(2000)\nA[1000] = VALUE\nT = (A, A)\ndef allowed(): return T[0][1000]",
    "jitted": "import numba\n@numba.njit\ndef allowed(): return VALUE",
    "overloaded": "from numba.extending import overload\ndef allowed(): pass\n"
    "@overload(allowed)\ndef _(): return lambda: VALUE",
}


@pytest.mark.slow
@pytest.mark.parametrize("module", KERNEL_EDITS)
def test_an_edit_to_a_rules_module_finds_no_stale_kernel(tmp_path, module):
    write_files(tmp_path, {"rule.py": RULE.format(module=module), "f.cnf": "p cnf 1 2\n1 0\n-1 0\n"})
    for value in (1, 0):
        write_files(tmp_path, {f"{module}.py": KERNEL_EDITS[module].replace("VALUE", str(value))})
        result = solved_alone(
            tmp_path, "f.cnf", "--plugin", "rule.py", "--solver", "tabled", "--max-steps", 100
        )
        assert result["flips"] == 100 * value
