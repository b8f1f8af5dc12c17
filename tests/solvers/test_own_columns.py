"""What a user's solver knows becomes columns."""

import numpy as np
import pytest

import ksatlab
from ksatlab.plugins import python_solver
from ksatlab.store.archives.replay import replay
from ksatlab.store.results import ResultFiles
from tests.support import experiment, exported, run_here, write_files, write_study

PLUGIN = """
    import numpy as np
    from ksatlab import plugins as k

    @k.move_rule(moves=k.scalar(0), flips=k.scalar(0.0), eta=k.scalar(True))
    def counting(s, p):
        p.moves += 1
        p.flips += 0.5

    @k.python_solver(rate=0.5)
    def learner(formula, seed, rate):
        yield 1, None, {"loss": np.float32(2), "phase": "=early", "=name": 1}
        yield 2, [True] * formula.n, {"loss": 0.25, "status": "mine", "rate": rate / 2, "odd": float("nan")}
        yield 900, None, {"loss": -1}
        return {"last": 7}
"""


def test_scalars_and_yielded_values_are_columns_apart_from_all_others(tmp_path):
    write_files(tmp_path, {"mine.py": PLUGIN})
    for steps in (20, 50):  # The second resumes from the first.
        main = experiment(
            instances={"k": 3, "n": 30, "alpha": 9}, solvers=["counting", "learner", "fms"], max_steps=steps
        )
        run_here(write_study(tmp_path, {"main": main}, plugins="mine.py"), tmp_path / "out")
    rule, learner, fms = ksatlab.load(tmp_path / "out").runs.to_dict("records")
    assert [rule[name] for name in ("moves", "solver_flips", "flips", "solver_eta")] == [50, 25, 0, True]
    assert [learner[name] for name in ("loss", "phase", "solver_status", "status")] == [
        0.25,
        "=early",
        "mine",
        "cutoff",
    ]
    assert (
        (learner["rate"], learner["solver_rate"]) == (0.5, 0.25)
        and np.isnan(learner["odd"])
        and 0 < fms["eta"] < 1
    )
    row = exported(tmp_path / "out")[1]
    assert (row["loss"], row["phase"], row["'=name"]) == ("0.25", "'=early", "1")
    results = ResultFiles(tmp_path / "out")
    assert [replay(results, row) for row in results.rows()] == [[]] * 3
    row = next(results.rows())
    row.columns["own_columns"] = row.columns["own_columns"].replace('"moves":50', '"moves":49')
    assert replay(results, row) == ["the solver's moves: stored 49, replayed 50"]
    assert ksatlab.solve(results.formulas.formula(row.columns["instance_id"]), "learner").last == 7


@pytest.mark.parametrize("third", [[1], {"a": [1]}, {1: 2}])
def test_a_third_value_that_gives_no_columns_is_reported_with_its_line(third):
    @python_solver()
    def odd(formula, seed):
        yield 1, None, third

    with pytest.raises(ksatlab.KsatlabError, match=r"(?s)column.*test_own_columns\.py, line \d+"):
        ksatlab.solve(ksatlab.generate(3, 9, 9), odd)
