"""What a user's move rule can read and store, and how its compile errors are reported."""

import shutil

import numpy as np
import pytest

import ksatlab
from ksatlab import plugins as k
from ksatlab.solvers.local.engine.weights import guide_weights
from ksatlab.store.live.folder import ResultsFolder
from tests.formulas import mixed
from tests.support import ROOT, command, contents, experiment, pausing_at, run_here, slow_except, write_study

EXAMPLES = ROOT / "docs" / "examples"
RULES = {
    "tabu_walksat": "tabu_walksat.py",
    "my_novelty_plus": "novelty.py",
    "clause_weighting": "clause_weighting.py",
}
SEEN = dict.fromkeys(
    ("breaks", "makes", "make2", "weighted_breaks", "weighted_makes", "clauses"), k.per_variable(0.0)
)


@k.move_rule(
    weights=True,
    ages=k.per_variable(0),
    rule_weights=k.per_clause(1.5),
    trues=k.per_clause(0),
    listed=k.per_clause(False),
    step=k.scalar(-1),
    **SEEN,
)
def observer(s, p):
    """Records everything that a rule can read, and then flips a random variable."""
    seen, p.step = s.memory, k.step_count(s)
    for clause in range(s.m):
        seen.trues[clause], seen.listed[clause] = 10 * k.true_count(s, clause), False
        seen.rule_weights[clause] += k.clause_weight(s, clause)
        for place in range(k.clause_length(s, clause)):
            seen.trues[clause] += k.is_true(s, clause, place)
    for index in range(k.violated_count(s)):
        seen.listed[k.violated_at(s, index)] = True
    for v in range(s.n):
        seen.breaks[v], seen.makes[v], seen.make2[v] = k.breaks(s, v), k.makes(s, v), k.make2(s, v)
        seen.weighted_breaks[v], seen.weighted_makes[v] = (
            k.weighted_breaks(s, v, seen.rule_weights),
            k.weighted_makes(s, v, seen.rule_weights),
        )
        seen.ages[v], seen.clauses[v] = k.age(s, v), 0
        for index in range(k.degree(s, v)):
            seen.clauses[v] += (k.clause_of(s, v, index) + 1) ** 2
    k.flip(s, k.below(s, s.n))


@pytest.mark.parametrize("weights", [None, (1, 2, 7)])
def test_everything_that_a_rule_reads_equals_a_direct_count(weights):
    formula = mixed(3, m=140, weights=weights)
    signs = np.zeros((formula.m, formula.n), int)
    for row, clause in zip(signs, formula.clauses(), strict=True):
        row[np.abs(clause) - 1] = np.sign(clause)
    weight = guide_weights(formula) if weights else np.ones(formula.m)
    if weights:  # the unit is the mean weight, rounded to 12 bits
        assert np.allclose(weight, formula.weights / formula.weights.mean(), rtol=2**-12)
    search, flipped_at = ksatlab.search(formula, observer), np.full(formula.n, -1)
    for step in range(40):
        before, violated = search.values, search.violated
        is_true = signs == np.where(before, 1, -1)
        is_false, trues = (signs != 0) & ~is_true, is_true.sum(1)
        rule_weights = 1.5 + (step + 1) * weight
        expected = {
            "breaks": weight * (trues == 1) @ is_true,
            "makes": weight * (trues == 0) @ is_false,
            "make2": weight * (trues == 1) @ is_false,
            "weighted_breaks": rule_weights * (trues == 1) @ is_true,
            "weighted_makes": rule_weights * (trues == 0) @ is_false,
            "clauses": (np.arange(formula.m) + 1) ** 2 @ (signs != 0),
            "ages": np.where(flipped_at < 0, 2**62, step - flipped_at),
            "rule_weights": rule_weights,
            "trues": 11 * trues,
            "listed": trues == 0,
            "step": step,
        }
        seen = search.step().memory
        assert seen.keys() == expected.keys() and violated.tolist() == np.flatnonzero(trues == 0).tolist()
        for name, values in expected.items():
            assert np.allclose(seen[name], values, rtol=1e-6, atol=1e-5), name
        flipped_at[before != search.values] = step


def test_a_restart_resets_the_state():
    formula = mixed(3, m=140)
    seen = ksatlab.search(formula, observer, restart=10).step(13).memory
    assert set(seen["rule_weights"]) == {1.5 + 3} and (seen["ages"] < 2**62).sum() <= 2


@pytest.mark.parametrize("name", slow_except(RULES, next(iter(RULES))))
def test_the_examples_are_short_and_solve_and_resume_from_the_store(tmp_path, monkeypatch, name):
    plugin = shutil.copy(EXAMPLES / RULES[name], tmp_path)
    assert len((EXAMPLES / RULES[name]).read_text().splitlines()) <= 30
    assert ksatlab.solve(ksatlab.generate(3, 200, 3.9), name, plugin=plugin).status == "solved"

    def study(cutoff):
        hard = experiment(instances={"k": 3, "n": 100, "alpha": 6}, solvers=[name], max_steps=cutoff)
        return write_study(tmp_path, {"main": hard}, plugins=RULES[name])

    with pausing_at(monkeypatch, 137):
        run_here(study(300), tmp_path / "out")
    assert list(ResultsFolder(tmp_path / "out").checkpoints.iterdir())
    assert [run_here(study(cutoff), tmp_path / "out")[0].resume.extent.steps for cutoff in (300, 900)] == [
        137,
        300,
    ]
    run_here(study(900), tmp_path / "fresh")
    assert contents(tmp_path / "out") == contents(tmp_path / "fresh")


def test_the_novelty_example_follows_the_trajectory_of_the_built_in_solver():
    formula = ksatlab.generate(3, 100, 4.0)
    for seed in range(20):
        built_in, example = (
            ksatlab.solve(formula, name, plugin=EXAMPLES / "novelty.py", seed=seed, max_steps=5000)
            for name in ("novelty_plus", "my_novelty_plus")
        )
        assert (built_in.steps, built_in.assignment) == (example.steps, example.assignment)


FAULTY_RULE = """from ksatlab.plugins import *
import numpy as np

@move_rule(noise=0.5, count=per_variable())
def mine(s, p):
    v = variable_in(s, violated_clause(s), 0)
    {}
    flip(s, v)
"""


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("v += p.nosie > 1", "p has no nosie; did you mean 'noise'"),
        ("v += noise > 1", "noise is not defined; write p.noise"),
        ("v += brakes(s, v) > 1", "did you mean 'breaks'"),
        ("v += breaks(v) > 1", "breaks takes (s, variable)"),
        ("v += below(3)", "below takes (s, bound)"),
        ("v += p.count[v]", "write s.memory.count"),
        ("v += s.memory.cont[v]", "s.memory has no cont; did you mean 'count'"),
        ("s.memory.count = s.memory.count", "change its elements"),
        ("import math", "IMPORT_NAME"),
        ("s.memory.count[v / 2] = 1", "an index is a float"),
        ("v += int(np.zeros(3)[0])", "cannot make lists, arrays or text"),
        ("print(f'{v}')", "cannot make lists, arrays or text"),
        ("for u in s.n: v = u", "use range"),
    ],
)
def test_a_compile_error_gives_its_line_and_cause(tmp_path, line, cause):
    (tmp_path / "mine.py").write_text(FAULTY_RULE.format(line))
    with pytest.raises(ksatlab.InputError) as caught:
        ksatlab.solve(ksatlab.generate(3, 9, 9), "mine", plugin=tmp_path / "mine.py")
    place, shown = str(caught.value).splitlines()
    assert "mine.py, line 7: " in place and cause in place and shown.strip() == line


@pytest.mark.slow
def test_a_compile_error_stops_a_study_before_anything_is_written(tmp_path):
    (tmp_path / "mine.py").write_text(FAULTY_RULE.format("v += p.nosie > 1"))
    study = write_study(tmp_path, {"main": experiment(solvers=["mine"])}, plugins="mine.py")
    stderr = command("run", study, "--out", tmp_path / "out", "--profile", "slurm", status=1).stderr
    assert "mine.py, line 7" in stderr and len(stderr.splitlines()) == 2 and not (tmp_path / "out").exists()
