"""Every run under `max_seconds` has the series `improvements`."""

import shutil

import h5py
import numpy as np
import pytest

import ksatlab
from ksatlab.protocols.interface import Setting
from ksatlab.protocols.run import Run
from ksatlab.solvers.improvements import Improvements
from ksatlab.solvers.local.engine import timing
from ksatlab.solvers.registry import find_solver
from ksatlab.store.archives.replay import replay
from ksatlab.store.format.run_files import run_table
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.results import ResultFiles
from tests.support import ROOT, contents, experiment, pausing_at, run_here, write_study

HARD = {"k": 3, "n": 500, "alpha": 4.6}
PARTIAL = {
    "ensemble": {"name": "uniform", "hard_share": 0.4},
    "k": 3,
    "n": 200,
    "alpha": 6,
    "max_weight": 10**15,
}


def run(folder, **changes):
    """Run a study, and return its rows once their series have been checked."""
    shutil.copy(ROOT / "docs" / "examples" / "my_solvers.py", folder)
    main = experiment(instances=HARD, max_steps=None) | changes
    run_here(write_study(folder, {"main": main}, plugins="my_solvers.py"), folder / "out")
    rows = list(ResultFiles(folder / "out").rows())
    for row in rows if main.get("max_seconds") else ():
        assert_is_sound(row.series, row.columns)
    return rows


def assert_is_sound(series, columns):
    seconds, energy = (series["improvements"][name] for name in ("seconds", "best_energy"))
    assert seconds[0] >= 0 and (np.diff(seconds) >= 0).all() and seconds[-1] <= columns["cpu_seconds"]
    assert (np.diff(energy) < 0).all() and energy[-1] == float(columns["best_energy"])


def points(series):
    return list(
        zip(*(series["improvements"][name].tolist() for name in ("seconds", "best_energy")), strict=True)
    )


def start(name, formula, **more):
    solver = find_solver(name)
    return Run(formula, Setting(name, solver.revision, solver.resolve({}, formula.k)), 1, **more)


@pytest.mark.parametrize(
    "changes",
    [
        {"solvers": ["fms", "timid"], "instances": HARD | {"n": 20_000}},
        {"solvers": ["walksat"], "instances": PARTIAL},
        {"solvers": ["fms"], "instances": HARD | {"n": 20_000}, "probes": ["clause_classes"]},
        {"solvers": [{"name": "sid", "max_sweeps": 1, "whole_after": 1}], "instances": HARD | {"n": 5000}},
        {"solvers": [{"name": "guesser", "guesses": 200}]},
    ],
    ids=["local", "weighted", "probed", "decimating", "python"],
)
def test_each_kind_of_solver_times_its_improvements(tmp_path, changes):
    for row in run(tmp_path, max_seconds=1000, max_steps=200_000, **changes):
        assert len(points(row.series)) > 1 and points(row.series)[0][0] < row.columns["cpu_seconds"]
        assert replay(ResultFiles(tmp_path / "out"), row) == []


def test_a_run_that_is_cut_during_decimation_has_its_result_as_a_point(tmp_path):
    (row,) = run(tmp_path, solvers=["sid"], instances=HARD | {"n": 5000, "alpha": 4.2}, max_seconds=1e-4)
    assert points(row.series) == [(row.columns["cpu_seconds"], row.columns["best_energy"])]


def test_a_point_lies_in_the_slice_that_reached_its_energy():
    searching, ends = start("fms", ksatlab.generate(3, 20_000, 4.6), max_seconds=1000), []
    for steps in (10**3, 10**4, 10**5, 10**6):
        while not searching.advance(steps):
            pass
        ends.append((searching.cpu_seconds, searching.search.best_energy))
    found = points(searching.checked().row(0).series)
    assert len(found) > 3 * len(ends)
    for seconds, energy in ends:
        assert all((moment <= seconds + 1e-9) == (best >= energy) for moment, best in found if best != energy)


@pytest.mark.parametrize(
    ("solver", "spare"), [("walksat", timing.SPARE_POINTS), ({"name": "fms", "restart": 300}, 1)], ids=str
)
def test_runs_in_blocks_are_timed_and_keep_their_course(tmp_path, monkeypatch, solver, spare):
    monkeypatch.setattr(timing, "SPARE_POINTS", spare)
    many = {"instances": {"k": 3, "n": 50, "alpha": 4.3, "count": 6}, "repeats": 3, "solvers": [solver]}
    for name, seconds in (("timed", 1000), ("plain", None)):
        (tmp_path / name).mkdir()
        rows = run(tmp_path / name, max_seconds=seconds, max_steps=30_000, **many)
        assert {row.columns["status"] for row in rows} == {"solved", "cutoff"}
        assert all(("improvements" in row.series) == bool(seconds) for row in rows)
    timed, plain = (
        [series for _, series in contents(tmp_path / name / "out")] for name in ("timed", "plain")
    )
    assert timed == plain
    before = [
        points(row.series) for row in run(tmp_path / "timed", max_seconds=1000, max_steps=30_000, **many)
    ]
    for old, row in zip(
        before, run(tmp_path / "timed", max_seconds=1000, max_steps=40_000, **many), strict=True
    ):
        assert points(row.series)[: len(old) - 1] == old[:-1] and points(row.series)[-1][0] >= old[-1][0]


def test_the_points_survive_a_checkpoint_and_a_higher_limit(tmp_path, monkeypatch):
    large = {"instances": HARD | {"n": 20_000}}
    study = write_study(tmp_path, {"main": experiment(max_seconds=1000, max_steps=10**6, **large)})
    with pausing_at(monkeypatch, 10**5):
        run_here(study, tmp_path / "out")
    (checkpoint,) = ResultsFolder(tmp_path / "out").checkpoints.glob("*.h5")
    with h5py.File(checkpoint) as file:
        paused = run_table(file).row(0)
    (row,) = run(tmp_path, max_seconds=1000, max_steps=10**6, **large)
    (longer,) = run(tmp_path, max_seconds=row.columns["cpu_seconds"] + 0.05, **large)
    for first, second in ((paused, row), (row, longer)):
        assert points(second.series)[: len(points(first.series)) - 1] == points(first.series)[:-1] != []


def test_a_run_that_was_not_timed_gets_estimates_and_can_go_on(tmp_path):
    solvers = {"solvers": ["fms", "sid", "guesser"]}
    untimed = run(tmp_path, max_steps=10**4, **solvers)
    reused = run(tmp_path, max_steps=10**4, max_seconds=1000, **solvers)
    assert [row.columns["cpu_seconds"] for row in reused] == [row.columns["cpu_seconds"] for row in untimed]
    trace, seconds = untimed[0].series["trace"], untimed[0].columns["cpu_seconds"]
    assert points(reused[0].series)[0] == pytest.approx((seconds / 10_001, trace["best_energy"][0]))
    assert len(points(reused[1].series)) == 1
    continued = run(tmp_path, max_steps=10**5, max_seconds=1000, **solvers)
    assert points(continued[0].series)[0][0] <= seconds


def test_a_solution_after_the_limit_leaves_no_point():
    late = start("walksat", ksatlab.generate(3, 2000, 3), max_seconds=1)
    late.search._steps_per_second, late.cpu_seconds = 1e15, 1 - 1e-6
    assert late.advance(10**9)
    found = late.checked().row(0)
    assert found.columns["status"] == "cutoff"
    assert_is_sound(found.series, found.columns)
    assert late.save()["improvements"][-1] == found.columns["best_energy"] > 0


def test_thinning_keeps_the_series_small_and_delays_no_energy_by_much():
    moments, log = np.geomspace(1e-6, 3600, 50_000), Improvements()
    for number, seconds in enumerate(moments.tolist()):
        log.add(seconds, -number)
    kept = log.points()
    known_at = kept["seconds"][np.searchsorted(-kept["best_energy"], np.arange(len(moments)))]
    assert len(kept) < 300 and (known_at >= moments).all()
    assert (known_at - moments <= np.maximum(5e-4, 0.0501 * moments)).all()
