import re
import sys

import psutil
import pytest

import ksatlab
from ksatlab import Formula
from tests.support import (
    command,
    experiment,
    exported,
    finish,
    installed,
    run_here,
    start_search,
    write_study,
)

FORMULA = Formula.from_clauses([[1, 2], [-1], [3]])
WEIGHTED = Formula.from_clauses([[1], [-1], [2]], weights=[3, 5, None])
RIGHT = "print('s SATISFIABLE\\nv -1 2\\nv 3 0')"
DETACH = """
import os, time
if not os.fork():
    os.setsid()
    if not os.fork():
        print(os.getpid(), file=open(sys.argv[2], "w"), flush=True)
        time.sleep(99)
    os._exit(0)
while not (os.path.exists(sys.argv[2]) and os.path.getsize(sys.argv[2])):
    time.sleep(0.01)
"""
SCRIPTS = {
    "right": (RIGHT + "; sys.exit(10)", "solved", "answered"),
    "lies": ("print('s SATISFIABLE\\nv 1 2 3 0')", "failed", "wrong"),
    "gives no assignment": ("print('s SATISFIABLE')", "failed", "wrong"),
    "gives half of one": ("print('s SATISFIABLE\\nv -1 0')", "failed", "wrong"),
    "says SAT as MiniSat does": ("print('SAT\\n-1 2 3 0'); sys.exit(10)", "solved", "answered"),
    "says UNSAT as MiniSat does": ("print('UNSATISFIABLE'); sys.exit(20)", "unsat", "answered"),
    "exits with 10 alone": ("sys.exit(10)", "failed", "unreadable"),
    "exits with 20 alone": ("sys.exit(20)", "failed", "unreadable"),
    "prints its usage": ("print('usage: solver FILE')", "failed", "unreadable"),
    "complains": ("print('no such option', file=sys.stderr)", "cutoff", "unknown"),
    "has words of its own": ("print('s FOUND')", "failed", "unreadable"),
    "prints only comments": ("print('c tired')", "cutoff", "unknown"),
    "gives nonsense": ("print('s SATISFIABLE\\nv one two')", "failed", "wrong"),
    "says unsat": ("print('s UNSATISFIABLE'); sys.exit(20)", "unsat", "answered"),
    "gives up": ("print('s UNKNOWN')", "cutoff", "unknown"),
    "crashes": ("import os; os.abort()", "failed", "crash"),
    "raises": ("1 / 0", "failed", "crash"),
    "hangs": ("import signal, time; signal.signal(15, signal.SIG_IGN); time.sleep(99)", "cutoff", "timeout"),
    "floods for ever": (
        "while True: print('v 1 ' * 9999); print('x' * 9999, file=sys.stderr)",
        "cutoff",
        "timeout",
    ),
    "floods, then answers": ("sys.stdout.write('c chatter\\n' * 3_000_000); " + RIGHT, "solved", "answered"),
    "eats memory": ("import time; kept = b'x' * 400_000_000; time.sleep(99)", "cutoff", "memory"),
    "leaves a daemon": (DETACH + RIGHT, "solved", "answered"),
}


def run(tmp_path, code, formula=FORMULA, limit=60):
    (tmp_path / "solver.py").write_text("import sys\n" + code)
    (tmp_path / "pid").unlink(missing_ok=True)
    words = [sys.executable, str(tmp_path / "solver.py"), "{file}", str(tmp_path / "pid"), "--seed={seed}"]
    return ksatlab.solve(
        formula, "external", {"command": words, "time_limit": limit, "memory_limit": "300M"}, seed=7
    )


@pytest.mark.parametrize("name", SCRIPTS)
def test_each_behaviour_is_recorded_rightly(tmp_path, name):
    code, status, outcome = SCRIPTS[name]
    result = run(tmp_path, code, limit=0.5 if outcome == "timeout" else 60)
    assert (result.status, result.outcome, result.steps) == (status, outcome, None)
    assert (result.assignment == [-1, 2, 3]) == (status == "solved")
    if (outcome == "unreadable" or name == "complains") and (printed := re.match(r"print\('(.*?)'", code)):
        assert printed[1] in result.reason
    if name == "leaves a daemon":
        assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


@pytest.mark.parametrize(
    ("script", "was_killed"),
    [("kill -KILL $$", True), ("kill -KILL $PPID", True), ("echo killed >&2; exit 1", False)],
)
def test_an_outcome_says_whether_a_signal_ended_the_program(script, was_killed):
    outcome = finish(start_search("external", FORMULA, {"command": ["sh", "-c", script, "{file}"]}), 1)
    assert (outcome.status, outcome.was_killed) == ("failed", was_killed)


@pytest.mark.parametrize(
    ("output", "status", "energy"),
    [
        ("o 5\\nv 11\\no 3\\ns OPTIMUM FOUND\\nv 01", "optimum", 3),
        ("o 5\\ns SATISFIABLE\\nv 1 2", "cutoff", 5),
        ("o 2\\ns OPTIMUM FOUND\\nv 01", "failed", None),
        ("s SATISFIABLE\\nv 00", "failed", None),
    ],
)
def test_maxsat_answers(tmp_path, output, status, energy):
    code = "assert open(sys.argv[1]).read() == '3 1 0\\n5 -1 0\\nh 2 0\\n' and sys.argv[3] == '--seed=7'\n"
    code += f"print('{output}')"
    result = run(tmp_path, code, WEIGHTED)
    assert (result.status, result.best_energy) == (status, energy) and result.outcome != "crash"


@pytest.mark.system
def test_cadical_and_misbehaving_scripts_beside_walksat(tmp_path):
    installed("cadical")
    for name, alpha in (("a b.cnf", 3), ('it\'s "q".cnf', 3.5), ("$(touch x) $HOME.cnf", 8)):
        ksatlab.write(ksatlab.generate(3, 40, alpha), tmp_path / "in" / name)
    solvers = [
        "walksat",
        "complete",
        {"name": "external", "label": "cadical", "command": ["cadical", "{file}"]},
    ]
    for label, text in (("doubter", "echo s UNSATISFIABLE"), ("crasher", "kill -SEGV $$")):
        (tmp_path / f"{label} 1").write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / f"{label} 1").chmod(0o755)
        solvers.append({"name": "external", "label": label, "command": [f"./{label} 1", "{file}"]})
    study = write_study(
        tmp_path, {"main": experiment(instances={"files": "in/*"}, solvers=solvers, analyses=["comparison"])}
    )
    done = command("run", study, "--out", tmp_path / "out", status=1)
    assert "3 of 15 runs failed" in done.stderr and "2 claim(s) clash" in done.stdout
    statuses = {}
    for row in exported(tmp_path / "out"):
        statuses.setdefault(row["solver"], []).append(row["status"])
    assert statuses["cadical"] == statuses["complete"] == ["unsat", "solved", "solved"]
    assert statuses["walksat"] == ["cutoff", "solved", "solved"] and set(statuses["crasher"]) == {"failed"}
    assert "CPU seconds" in (tmp_path / "out/main/tables/par2.csv").read_text() and not list(
        tmp_path.rglob("x")
    )
    (tmp_path / "doubter 1").write_text("#!/bin/sh\necho s UNKNOWN\n")
    assert {task.run.entry.label for task in run_here(study, tmp_path / "out")} == {"doubter", "crasher"}


def test_the_complete_solver_stops_at_its_cutoff_and_repeats_itself():
    formula = ksatlab.generate(3, 150, 4.6)
    whole = ksatlab.solve(formula, "complete")
    cut, again = (
        ksatlab.solve(formula, "complete", max_steps=steps) for steps in (whole.steps - 1, whole.steps)
    )
    assert [(r.status, r.steps) for r in (cut, again)] == [
        ("cutoff", whole.steps - 1),
        ("unsat", whole.steps),
    ]
