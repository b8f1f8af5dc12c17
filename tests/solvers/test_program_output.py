"""An external program's answer is the last whole one in its output, and its limits mean what was written."""

import itertools
import random
import subprocess
import sys
import time

import pytest

import ksatlab
from ksatlab.solvers.external import supervisor
from ksatlab.solvers.external.answer import Transcript
from ksatlab.solvers.external.output import Answers
from ksatlab.solvers.registry import find_solver
from ksatlab.store.archives.merge import merge_runs
from ksatlab.store.archives.replay import replay
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.results import ResultFiles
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

CNF = "p cnf 3 3\n1 2 0\n-1 0\n3 0\n"
UNSATISFIABLE = "p cnf 2 3\n1 0\n-1 0\n2 0\n"
WCNF = "p wcnf 3 5\n2 1 0\n3 -1 0\n1 2 0\n4 -2 3 0\n1 -3 0\n"  # 101 costs 5, and 011 costs 3.
SOLUTION = r"printf 's SATISFIABLE\nv -1 2 3 0\n'"
BURN = f"{sys.executable} -S -c 'import time\nwhile time.process_time() < 0.5: pass'"
SHARERS = """
import os, time
kept = bytearray(b"1") * (60 << 20)
for _ in range(4):
    if not os.fork():
        time.sleep(0.5)
        os._exit(0)
for _ in range(4):
    os.wait()
"""
# Each has the formula, a shell script, parameters, and the run's status, outcome and best energy.
CASES = {
    "chatty": (
        CNF,
        f"yes 'flip 12' | head -n 3000000; {SOLUTION}",
        {"time_limit": 2},
        ("solved", "answered", 0),
    ),
    "chatty on stderr": (
        CNF,
        f"yes 'v 1 0' | head -n 3000000 >&2; {SOLUTION}",
        {"time_limit": 2},
        ("solved", "answered", 0),
    ),
    "shows its progress": (CNF, rf"printf 'c 1\rc 2\r'; {SOLUTION}", {}, ("solved", "answered", 0)),
    "gives up with a note": (CNF, "echo note >&2; echo c tired", {}, ("cutoff", "unknown", None)),
    "answers on stderr": (CNF, f"{SOLUTION} >&2; echo s UNKNOWN", {}, ("cutoff", "unknown", None)),
    "gives up in more words": (CNF, "echo 's UNKNOWN best(6)'; echo bye", {}, ("cutoff", "unknown", None)),
    "MaxSAT on a plain CNF": (
        UNSATISFIABLE,
        r"printf 'o 1\ns SATISFIABLE\nv 11\n'; exit 10",
        {},
        ("cutoff", "answered", 1),
    ),
    "a false cost on a plain CNF": (
        UNSATISFIABLE,
        r"printf 'o 2\ns SATISFIABLE\nv 11\n'",
        {},
        ("failed", "wrong", None),
    ),
    "repeats its model": (
        WCNF,
        r"printf 'o 5\nv 101\no 3\nv 011\ns SATISFIABLE\nv 011\n'; exit 10",
        {},
        ("cutoff", "answered", 3),
    ),
    "repeats it on TERM": (
        WCNF,
        r"""trap 'printf "v 011\n"; exit' TERM; printf 'o 3\nv 011\n'; sleep 20 & wait""",
        {"time_limit": 0.5},
        ("cutoff", "timeout", 3),
    ),
    "is killed while it prints": (
        WCNF,
        r"printf 'o 5\nv 101\no 3\nv 0'; sleep 20",
        {"time_limit": 0.5},
        ("cutoff", "timeout", 5),
    ),
    "answers only on TERM": (
        WCNF,
        r"""trap 'printf "o 3\ns SATISFIABLE\nv 011\n"; exit 10' TERM; sleep 20 & wait""",
        {"time_limit": 0.5},
        ("cutoff", "timeout", 3),
    ),
    "answers on TERM through a wrapper and a filter": (
        WCNF,
        r"""sh -c 'trap "sleep 0.1; printf \"o 3\nv 011\n\"; exit" TERM; sleep 20 & wait' | tee log""",
        {"time_limit": 0.5},
        ("cutoff", "timeout", 3),
    ),
    "improves after the limit": (
        WCNF,
        r"trap '' TERM; printf 'o 5\nv 101\n'; sleep 1.1; printf 'o 3\nv 011\n'",
        {"time_limit": 0.4},
        ("cutoff", "timeout", 5),
    ),
    "solves after the limit": (
        CNF,
        f"trap '' TERM; sleep 0.6; {SOLUTION}",
        {"time_limit": 0.3},
        ("cutoff", "timeout", None),
    ),
    "refutes after the limit": (
        CNF,
        "trap '' TERM; sleep 0.6; echo s UNSATISFIABLE",
        {"time_limit": 0.3},
        ("cutoff", "timeout", None),
    ),
    "solves and lingers": (CNF, f"{SOLUTION}; sleep 20", {"time_limit": 0.5}, ("solved", "timeout", 0)),
    "runs under timeout": (
        WCNF,
        r"""exec timeout 0.5 sh -c 'trap "printf \"o 3\ns SATISFIABLE\nv 011\n\"; exit 10" TERM; sleep 20 & wait'""",
        {},
        ("cutoff", "timeout", 3),
    ),
    "shares its memory": (
        CNF,
        f"{sys.executable} -S -c '{SHARERS}'; {SOLUTION}",
        {"memory_limit": "200M"},
        ("solved", "answered", 0),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_answer_is_judged_rightly(tmp_path, name):
    formula, script, params, expected = CASES[name]
    write_files(tmp_path, {"formula": formula, "solver.sh": script})
    result = ksatlab.solve(
        tmp_path / "formula", "external", params, command=["sh", tmp_path / "solver.sh", "{file}"]
    )
    assert (result.status, result.outcome, result.best_energy) == expected, result.reason


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_answer_is_judged_rightly_by_the_command(tmp_path, name):
    formula, script, params, expected = CASES[name]
    write_files(tmp_path, {"formula": formula, "solver.sh": script})
    given = [
        f"--param={name}={value}" for name, value in (params | {"command": "sh solver.sh {file}"}).items()
    ]
    result = solved_alone(tmp_path, "formula", "--solver", "external", *given)
    assert (result["status"], result["outcome"], result["best_energy"]) == expected, result["reason"]


def test_the_last_whole_model_counts_however_it_is_printed_and_cut():
    draw = random.Random(1)
    for _ in range(300):
        n = draw.choice([2, 3, 12, 30])
        formula = ksatlab.Formula.from_clauses([[v] for v in range(1, n + 1)], weights=[1] * n)
        form, width = draw.choice(["bits", "literals", "unterminated"]), draw.choice([2, 5, 99])
        has_costs, text, ends = draw.random() < 0.5, "", {}
        for _ in range(3):
            values = [draw.random() < 0.5 for _ in range(n)]
            words = [str(v if value else -v) for v, value in enumerate(values, 1)]
            words = [str(int(value)) for value in values] if form == "bits" else words
            lines = [("" if form == "bits" else " ").join(words[i : i + width]) for i in range(0, n, width)]
            text += f"o {n - sum(values)}\n" * has_costs + "c x\nv " + "\nv ".join(lines)
            ends[len(text)] = values
            text += " 0\n" if form == "literals" else "\n"
        cut = draw.randrange(len(text) + 1)
        transcript, data = Transcript(formula, {}), text[:cut].encode() + b"\n"
        for first in range(0, len(data), size := draw.choice([1, 7, 999])):
            transcript.feed(supervisor.STDOUT, 0, data[first : first + size])
        report = {
            "exit": -9,
            "exceeded": "timeout",
            "in_time_until": 1,
            "stopped_at": 1,
            "cpu_after_limit": 0,
            "seconds": 2,
            "cpu_seconds": 2,
        }
        found = transcript.outcome(report, uses_timeout=False).assignment
        expected = [values for end, values in ends.items() if end <= cut][-1:]
        assert ([] if found is None else [found.tolist()]) == expected, text[:cut]


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_spaced_bits_are_one_assignment_however_they_are_wrapped(width):
    for first, second in itertools.product(itertools.product([b"0", b"1"], repeat=4), repeat=2):
        answers = Answers(4, 4)
        for cost, bits in ((b"5", first), (b"3", second)):
            lines = [b"v " + b" ".join(bits[i : i + width]) for i in range(0, 4, width)]
            answers.feed(b"\n".join([b"", b"o " + cost, *lines, b""]), 0)
        found = [(model.cost, tuple(model.words)) for model in answers.whole_models()]
        assert found == [(3, second), (5, first)]


def test_spaced_bits_that_are_cut_after_1_0_are_no_whole_assignment():
    answers = Answers(4, 4)
    answers.feed(b"\no 5\nv 1 0 1 1\no 3\nv 1 0\n", 0)
    assert [model.words for model in answers.whole_models()] == [[b"1", b"0", b"1", b"1"]]


def program_study(folder, formula, solvers, **more):
    main = experiment(instances={"files": "formula"}, solvers=solvers) | more
    return write_study(write_files(folder, {"formula": formula}), {"main": main})


def shell(script, **more):
    return {"name": "external", "command": ["sh", "-c", script, "sh", "{file}"]} | more


def test_the_time_of_each_cost_is_kept_and_is_no_part_of_the_result(tmp_path):
    script = rf"echo o 7 0.01; sleep 0.3; echo o 5 0.3; {BURN}; printf 'o 3 0.9\ns SATISFIABLE\nv 011\n'"
    for out in ("a", "b"):
        run_here(program_study(tmp_path, WCNF, [shell(script)]), tmp_path / out)
    results = ksatlab.load(tmp_path / "a")
    series = results.series(results.runs["run"][0], "improvements")
    assert series["best_energy"].tolist() == [7, 5, 3]
    _, slept, worked = series["seconds"]  # Sleeping takes no CPU time.
    assert slept < 0.2 < worked <= results.runs["cpu_seconds"][0]
    assert merge_runs([tmp_path / "a"], ResultsFolder(tmp_path / "b")).known == 1
    files = ResultFiles(tmp_path / "a")
    assert replay(files, next(files.rows())) == []


@pytest.mark.parametrize("how", slow_except(["here", "command"], "here"))
def test_a_solution_after_the_budget_is_a_cutoff(tmp_path, how):
    study = program_study(tmp_path, CNF, [shell(f"trap '' TERM; {BURN}; {SOLUTION}")], max_seconds=0.2)
    run_here(study, tmp_path / "out") if how == "here" else command("run", study, "--out", tmp_path / "out")
    (row,) = exported(tmp_path / "out")
    assert (row["status"], row["reason"], row["best_energy"]) == ("cutoff", "max_seconds was reached", "")


@pytest.mark.parametrize("solver", ["walksat", "sid", "dpll", "complete"])
def test_so_it_is_for_the_built_in_solvers(tmp_path, solver):
    main = experiment(
        instances={"k": 3, "n": 40, "alpha": 2.5, "count": 3}, solvers=[solver], max_seconds=1e-7
    )
    run_here(write_study(tmp_path, {"main": main}), tmp_path / "out")
    results = ResultFiles(tmp_path / "out")
    assert {row.columns["status"] for row in results.rows()} == {"cutoff"}
    assert [replay(results, row) for row in results.rows()] == [[]] * 3


@pytest.mark.slow
def test_term_lets_the_program_of_solve_print_its_best(tmp_path):
    script = rf"""trap 'printf "o 3\nv 011\n"; exit' TERM; touch {tmp_path}/begun; sleep 20 & wait"""
    write_files(tmp_path, {"f.wcnf": WCNF, "solver.sh": script})
    arguments = [
        *KSATLAB,
        "solve",
        "f.wcnf",
        "--solver",
        "external",
        "--param",
        "command=sh solver.sh {file}",
    ]
    with subprocess.Popen(arguments, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        wait_until((tmp_path / "begun").exists)
        time.sleep(0.3)
        process.terminate()
        assert "c reason it was interrupted\no 3\ns SATISFIABLE\nv 011" in process.communicate(timeout=60)[0]


def test_only_an_omitted_time_limit_grows(tmp_path, monkeypatch):
    monkeypatch.setattr("ksatlab.solvers.external.parameters.DEFAULT_TIME_LIMIT", 0.3)
    (declared,) = (each for each in find_solver("external").parameters if each.name == "time_limit")
    monkeypatch.setitem(vars(declared), "default", 0.3)
    slow = f"sleep 0.7; {SOLUTION}"
    solvers = [shell(slow, label="omitted"), shell(slow, label="written", time_limit=0.3)]
    for listed, computed in ((solvers[:1], 1), (solvers, 1), (solvers, 0)):
        assert (
            len(run_here(program_study(tmp_path, CNF, listed, max_seconds=10), tmp_path / "out")) == computed
        )
    runs = ksatlab.load(tmp_path / "out").runs
    assert runs[["status", "time_limit"]].to_numpy().tolist() == [["solved", 30], ["cutoff", 0.3]]
    assert runs["run"].nunique() == 1


@pytest.mark.system
def test_a_written_time_limit_of_sixty_seconds_holds(tmp_path):
    slow = f"sleep 62; {SOLUTION}"
    solvers = [shell(slow, label="written", time_limit=60), shell(f"{slow} ", label="omitted")]
    command(
        "run", program_study(tmp_path, CNF, solvers, max_seconds=60), "--out", tmp_path / "out", "--cores", 2
    )
    runs = ksatlab.load(tmp_path / "out").runs
    assert runs[["status", "time_limit"]].to_numpy().tolist() == [["cutoff", 60], ["solved", 180]]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (
            ["external", "--param", "command=sh -c 'sleep 20' {file}", "--param", "time_limit=0.2"],
            "the time limit",
        ),
        pytest.param(
            ["external", "--param", "command=sh -c 'sleep 20' {file}", "--time-limit", "1"],
            "the time limit",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            ["external", "--param", "command=tail /dev/zero {file}", "--param", "memory_limit=50"],
            "the memory limit",
            marks=pytest.mark.slow,
        ),
        pytest.param(["fms", "--max-steps", "5"], "max_steps", marks=pytest.mark.slow),
        pytest.param(["fms", "--time-limit", "0.1"], "the time limit", marks=pytest.mark.slow),
    ],
)
def test_solve_says_which_limit_stopped_a_run(tmp_path, arguments, reason):
    write_files(tmp_path, {"f.cnf": UNSATISFIABLE})
    assert (
        f"{reason} was reached\ns UNKNOWN"
        in command("solve", tmp_path / "f.cnf", "--solver", *arguments).stdout
    )


def test_a_cost_without_an_assignment_is_named_and_does_not_count():
    formula = ksatlab.Formula.from_clauses([[1], [-1]], weights=[2, 3])
    run = ksatlab.solve(formula, "external", command=["sh", "-c", "echo o 2", "{file}"])
    assert (run.status, run.assignment) == ("cutoff", None)
    assert run.reason == "it announced the cost 2, but printed no assignment"
