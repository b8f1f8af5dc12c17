"""Tuning fills in a parameter from training instances, through the pipeline, the store and archives."""

import json
import shutil

import pytest

import ksatlab
from ksatlab.ranking import racing
from ksatlab.store.archives.merge import merge_runs
from ksatlab.store.archives.prune import find_prunable
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.archives.write import write_archive
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.planner import plan_study
from tests.support import (
    command,
    contents,
    experiment,
    run_here,
    running,
    wait_until,
    write_files,
    write_study,
)
from tests.surfaces import RANGES, race, valley

# It solves at once, but claims steps that are fewest at x = 0.1·K and depth = 3. It fails at a high x.
BOWL = """
    import math, random
    from pysat.solvers import Solver
    from ksatlab.plugins import python_solver

    @python_solver(x=0.5, depth=3)
    def bowl(formula, seed, x, depth):
        assert x < 0.9
        steps = 100 * math.exp(30 * (x - 0.1 * formula.k) ** 2 + abs(depth - 3))
        with Solver(bootstrap_with=formula.clauses()) as solver:
            solver.solve()
            yield round(steps * random.Random(seed).uniform(0.9, 1.1)), solver.get_model()
"""
TUNED = {"name": "bowl", "x": {"tune": [0, 1]}}
EASY = {"k": 3, "n": 12, "alpha": 1.5, "count": 2}


def study_of(folder, twin=None, **changes):
    main = experiment(instances=EASY, solvers=[TUNED], tuning={"runs": 80}, max_steps=10**6) | changes
    experiments = {"main": main} | ({"twin": main | twin} if twin else {})
    return write_study(write_files(folder, {"bowl.py": BOWL}), experiments, plugins="bowl.py")


def test_a_race_keeps_to_its_budget_and_finds_the_minimum():
    for runs in (40, 41, 600, 2000, 50_000):
        for rounds in (racing.schedule(runs), racing.schedule(runs, with_final=True)):
            assert runs * 0.9 <= sum(count * slots for count, _, slots in rounds) <= runs
    chosen, rounds = race(RANGES, 2000, 0, valley)
    assert valley(*chosen) < 1.25 and len(rounds) <= 10


def test_each_k_gets_its_value_from_instances_that_the_experiment_never_sees(tmp_path):
    instances = EASY | {"k": [3, 5]}
    tasks = run_here(study_of(tmp_path, {"repeats": 2}, instances=instances), tmp_path / "out")
    results = ksatlab.load(tmp_path / "out")
    chosen = results.runs.groupby("k")["x"].unique().map(lambda values: values.item())
    assert abs(chosen[3] - 0.3) < 0.08 and abs(chosen[5] - 0.5) < 0.08 and len(results.runs) == 4 + 8
    own = {task.run.instance.id for task in tasks if task.run.key in set(results.runs["run"])}
    training = [task for task in tasks if task.run.key not in set(results.runs["run"])]
    assert not own & {task.run.instance.id for task in training}
    table = results.table("main", "tuning")
    assert len(training) == table["runs"].sum() <= 2 * 80  # The twin shares both races.
    assert table[table["chosen"]].set_index("k")["x"].to_dict() == chosen.to_dict()
    assert f"Tuning put bowl at x = {chosen[3]:g} for K = 3" in results.finding("main")
    # The winner is an ordinary setting, with the runs that it would have if it had been typed.
    typed = {"name": "bowl", "x": {"by_k": {int(k): float(x) for k, x in chosen.items()}}}
    assert (
        run_here(study_of(tmp_path, instances=instances, solvers=[typed], tuning=None), tmp_path / "out")
        == []
    )


@pytest.mark.slow
def test_a_choice_outlives_more_instances_another_sampler_an_archive_and_a_merge(tmp_path, monkeypatch):
    solvers, out = [TUNED | {"depth": {"tune": [3, 9]}}], tmp_path / "out"
    run_here(study_of(tmp_path, solvers=solvers, tuning={"runs": 300}), out)
    monkeypatch.setattr(racing, "next_round", None)
    study = study_of(tmp_path, solvers=solvers, tuning={"runs": 300}, instances=EASY | {"count": 3})
    assert len(run_here(study, out)) == 1 and not find_prunable(ResultsFolder(out)).listed
    results = ksatlab.load(out)
    assert set(results.runs["depth"]) == {3} and "depth of bowl ended at the edge" in results.finding("main")
    write_archive(ResultsFolder(out), tmp_path / "a.h5", clauses=None, states=False)
    assert ksatlab.load(tmp_path / "a.h5").table("main", "tuning").equals(results.table("main", "tuning"))
    assert (
        run_here(
            restore_archive(tmp_path / "a.h5", ResultsFolder(tmp_path / "back")).study, tmp_path / "back"
        )
        == []
    )
    merge_runs([tmp_path / "back"], ResultsFolder(tmp_path / "merged"))
    monkeypatch.undo()
    shutil.rmtree(tmp_path / "merged/_store/tuning")  # The training runs give the same race again.
    assert run_here(study, tmp_path / "merged") == [] and contents(tmp_path / "merged") == contents(out)


@pytest.mark.slow
def test_half_of_the_files_leave_the_experiment_and_stay_out_after_a_restore(tmp_path):
    for seed in range(7):
        ksatlab.write(ksatlab.generate(3, 12, 1.5, seed), tmp_path / f"in/{seed}.cnf")
    tasks = run_here(study_of(tmp_path, instances={"files": "in/*"}), tmp_path / "out")
    runs = ksatlab.load(tmp_path / "out").runs
    trained = {task.run.instance.name for task in tasks if task.run.key not in set(runs["run"])}
    assert (len(runs), len(trained)) == (4, 3) and not trained & set(runs["instance"])
    write_archive(ResultsFolder(tmp_path / "out"), tmp_path / "a.h5", clauses=None, states=False)
    assert (
        run_here(
            restore_archive(tmp_path / "a.h5", ResultsFolder(tmp_path / "back")).study, tmp_path / "back"
        )
        == []
    )
    assert set(ksatlab.load(tmp_path / "back").runs["run"]) == set(runs["run"])


def test_a_file_that_is_alone_with_its_k_takes_the_value_of_its_family(tmp_path):
    for seed, k in enumerate([3, 3, 3, 3, 5]):
        ksatlab.write(ksatlab.generate(k, 12, 1.5, seed), tmp_path / f"in/{seed}.cnf")
    run_here(study_of(tmp_path, instances={"files": "in/*"}), tmp_path / "out")
    results = ksatlab.load(tmp_path / "out")
    runs, trained = results.runs, results.table("main", "tuning-files")["instance"]
    assert sorted(runs["k"]) == [3, 3, 5] and abs(runs["x"].unique().item() - 0.3) < 0.08
    assert sorted([*runs["instance"], *trained]) == [f"{seed}.cnf" for seed in range(5)]


@pytest.mark.slow
def test_a_program_is_tuned_on_cheaper_satisfiable_instances_and_by_energy_where_none_is_solved(tmp_path):
    script = 'echo "c steps $(( ($1 - 7) * ($1 - 7) + 1 ))"; echo s UNSATISFIABLE'
    program = {"name": "external", "command": ["sh", "-c", script, "sh", "{level}", "{file}"]}
    program |= {"level": {"tune": [0, 12], "integer": True}, "extract": {"steps": r"steps (\d+)"}}
    tuning = {"runs": 160, "instances": {"k": 3, "n": 9, "alpha": 4.5, "satisfiable": True}}
    tasks = run_here(study_of(tmp_path, solvers=[program], tuning=tuning), tmp_path / "out")
    assert set(ksatlab.load(tmp_path / "out").runs["level"]) == {7} and tasks[0].run.entry.label == "complete"
    instances, solvers = {"k": 3, "n": 200, "alpha": 7}, [{"name": "fms", "eta": {"tune": [0.05, 1]}}]
    run_here(study_of(tmp_path, instances=instances, solvers=solvers, max_steps=5000), tmp_path / "energy")
    assert ksatlab.load(tmp_path / "energy").runs["eta"][0] < 0.45


@pytest.mark.slow
def test_the_command_counts_the_cost_survives_a_kill_and_gives_the_result_of_one_rank(tmp_path):
    study, out = study_of(tmp_path, tuning={"runs": 40}), tmp_path / "out"
    assert "41 runs planned: 0 stored, 41 remain" in command("run", study, "--out", out, "--dry-run").stdout
    with running(study, out) as process:
        wait_until(
            lambda: any(
                len(json.loads(f.read_text())["rounds"]) > 1 for f in out.glob("_store/tuning/*.json")
            )
        )
        process.kill()
    assert "still being tuned" in ksatlab.load(out).finding("main")
    output = command("run", study, "--out", out, "--cores", 2).stdout
    assert (
        "round 1:" not in output
        and "Tuning put bowl" in output
        and (out / "main/figures/tuning-x.png").exists()
    )
    run_here(study, tmp_path / "here")
    assert contents(out) == contents(tmp_path / "here")


def test_alpha_over_sat_scales_with_k(tmp_path):
    instances = {"k": [5, 6], "n": 100, "alpha_over_sat": 0.8}
    plan = plan_study(str(write_study(tmp_path, {"main": experiment(instances=instances)})))
    assert [ensemble.model.alpha for ensemble in plan.ensembles()] == [16.8936, 34.696]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"solvers": [TUNED | {"x": {"tune": [1, 0]}}]},
            r"line \d+: .*\.x: tune needs its lowest value first",
        ),
        ({"solvers": [TUNED | {"x": {"tune": [0, 1], "log": True}}]}, "above zero"),
        ({"solvers": [TUNED | {"x": {"tune": [0, 1], "logg": True}}]}, "did you mean 'log'"),
        ({"solvers": [TUNED | {"x": {"tune": 0.3}}]}, "the lowest and the highest"),
        ({"solvers": [{"name": "fms", "eta": {"tune": [0, 2]}}]}, "from 0 to 1"),
        ({"solvers": [{"name": "fms", "eta": {"by_k": {4: 0.3}}}]}, "no value of eta for K = 3"),
        ({"solvers": [{"name": "fms", "eta": {"by_k": {3: 7}}}]}, "from 0 to 1"),
        ({"solvers": ["fms"]}, "no solver has a parameter to tune"),
        ({"tuning": {"runs": 3}}, "40"),
        ({"tuning": {"instances": EASY | {"k": 4}}}, "no instances with the clause lengths"),
        ({"instances": EASY | {"alpha_over_sat": 0.8}}, "not both"),
        ({"instances": {"k": 9, "n": 20, "alpha_over_sat": 0.8}}, "needs k from 2 to 8"),
        ({"instances": {"ensemble": "randcspbench", "k": 3, "n": 16, "alpha": 3.0}}, "fixed set"),
    ],
)
def test_mistakes_are_refused(tmp_path, changes, message):
    with pytest.raises(ksatlab.InputError, match=message):
        plan_study(str(study_of(tmp_path, **changes)))
