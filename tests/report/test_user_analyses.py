"""A user's measures and analyses reach the runs, the report and archives, and repeat no search."""

import html
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ksatlab
from ksatlab.cli import steps
from ksatlab.runner.control import stored_measures
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.archives.write import write_archive
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.planner import plan_study
from tests.support import ROOT, command, experiment, exported, run_here, write_files, write_study

EXAMPLES = ROOT / "docs" / "examples"
SOLVER = """import random

from ksatlab import plugins as k


@k.python_solver()
def guesser(formula, seed):
    draw = random.Random(seed)
    yield 1, [draw.random() < 0.7 for _ in range(formula.n)]
"""
MEASURES = """

@k.measure()
def up(formula, values):
    with open("calls", "a") as file:
        file.write("x")
    return 2 * values.mean() - 1


@k.measure
def several(formula, values):
    values[:] = False
    return {"n": formula.m, "first": bool(formula.literals[0] > 0), "none": None}
"""
INSTANCES = {"k": 3, "n": 40, "alpha": [3, 5], "count": 6}


def study_of(folder, source, **changes):
    main = experiment(instances=INSTANCES, solvers=["guesser"]) | changes
    return write_study(write_files(folder, {"mine.py": source}), {"main": main}, plugins="mine.py")


def calls(folder):
    count = len((folder / "calls").read_text()) if (folder / "calls").exists() else 0
    (folder / "calls").unlink(missing_ok=True)
    return count


def magnetisations(results):
    return np.array([np.sign(results.assignment(run)).mean() for run in results.runs["run"]])


@pytest.mark.parametrize("where", ["controller", "ranks"])
def test_adding_and_editing_a_measure_beside_a_solver_repeats_no_search(tmp_path, monkeypatch, where):
    monkeypatch.setattr(stored_measures, "_MAX_SECONDS", 0 if where == "ranks" else 1000)
    out = tmp_path / "out"
    run_here(study_of(tmp_path, SOLVER), out)
    parts = ResultsFolder(out).stored_files()
    for source, factor in (
        (MEASURES, 1),
        (MEASURES.replace("2 * values.mean() - 1", "1 - 2 * values.mean()"), -1),
    ):
        for expected in (12, 0):
            tasks = run_here(study_of(tmp_path, SOLVER + source, measures=["several", "up"]), out)
            assert len(tasks) == (expected if where == "ranks" else 0) and calls(tmp_path) == expected
        results = ksatlab.load(out)
        assert np.allclose(results.runs["up"], factor * magnetisations(results))
    assert ResultsFolder(out).stored_files() == parts
    assert (
        results.runs["measure_n"].equals(results.runs["m"].astype(int)) and results.runs["none"].isna().all()
    )
    assert float(exported(out)[0]["up"]) == results.runs["up"][0]
    run_here(study_of(tmp_path, SOLVER), out)
    assert "up" not in ksatlab.load(out).runs


def test_the_summary_has_the_mean_and_students_interval(tmp_path):
    source = SOLVER + MEASURES.replace("2 * values.mean() - 1", "values.mean() - (formula.m > 120)")
    run_here(study_of(tmp_path, source, measures="up"), tmp_path / "out")
    results = ksatlab.load(tmp_path / "out")
    row, sample = results.table("main", "summary").iloc[0], (magnetisations(results)[:6] + 1) / 2
    expected = [sample.mean(), *stats.ttest_1samp(sample, 0).confidence_interval()]
    assert np.allclose(row[["mean_up", "mean_up_low", "mean_up_high"]].astype(float), expected)
    (line,) = (
        line
        for line in results.figure("main", "measure-up-against-alpha").axes[0].lines
        if len(line.get_xdata())
    )
    assert list(line.get_xdata()) == [3, 5] and np.isclose(line.get_ydata()[0], sample.mean())


def test_a_measure_follows_its_run_to_a_higher_cutoff_and_through_an_archive(tmp_path):
    for cutoff in (3, 500):
        study = study_of(tmp_path, SOLVER + MEASURES, solvers=["fms"], measures=["up"], max_steps=cutoff)
        run_here(study, tmp_path / "out")
        results = ksatlab.load(tmp_path / "out")
        assert np.allclose(results.runs["up"], magnetisations(results))
    write_archive(ResultsFolder(tmp_path / "out"), tmp_path / "a.h5", clauses=None, states=False)
    restored = restore_archive(tmp_path / "a.h5", ResultsFolder(tmp_path / "back"))
    assert run_here(restored.study, tmp_path / "back") == [] and not calls(tmp_path / "back")
    for path in ("a.h5", "back"):
        assert ksatlab.load(tmp_path / path).runs["up"].equals(results.runs["up"])


FAULTY = """

@k.measure()
def brittle(formula, values):
    return 1 / (formula.m - 120)


@k.measure()
def listed(formula, values):
    return values


@k.analysis()
def raising(results, experiment):
    return results.runs["<absent>"]


@k.analysis()
def escaping(results, experiment):
    return {"../out": results.runs}


@k.analysis()
def fine(results, experiment):
    import matplotlib.pyplot as plt

    steps = results.runs.groupby("alpha")["steps"].agg(["min", "max"]).assign(**{"=x": [[1], "=1+1"]})
    return {"summary": steps, "a plot": plt.subplots()[1], "finding": "<b>Fine</b>."}
"""


def test_errors_show_their_line_and_the_rest_is_drawn(tmp_path):
    analyses, out = ["raising", "escaping", "fine", "best_energy"], tmp_path / "out"
    run_here(study_of(tmp_path, SOLVER + FAULTY, measures=["brittle", "listed"], analyses=analyses), out)
    steps.analyse(ResultsFolder(out), "main")
    steps.report(ResultsFolder(out))
    page = (out / "report.html").read_text()
    assert "<absent>" not in page and "<b>Fine" not in page
    for text in (
        f"The measure brittle failed on 6 runs: {tmp_path}/mine.py, line 14: ZeroDivisionError",
        "listed must return a number or a dict of numbers",
        f"The analysis raising failed: {tmp_path}/mine.py, line 24: KeyError: '<absent>'\n    return results.runs[",
        "'../out' cannot name a file",
        '<p class="finding"><b>Fine</b>.',
    ):
        assert text in html.unescape(page)
    assert (
        out / "main/tables/fine-summary.csv"
    ).read_text() == "alpha,min,max,'=x\n3.0,1,1,[1]\n5.0,1,1,'=1+1\n"
    assert "mean_brittle" in (out / "main/tables/summary.csv").read_text()
    for name in ("a plot", "best-energy-against-alpha", "measure-brittle-against-alpha"):
        assert (out / f"main/figures/{name}.pdf").exists()


@pytest.mark.parametrize(
    ("source", "changes", "message"),
    [
        (MEASURES, {"measures": ["upp"]}, r"line \d+: experiments.main.measures\[0\]: .*did you mean 'up'"),
        ("", {"measures": ["up"]}, "mark a function with @measure"),
        (FAULTY, {"analyses": ["fin"]}, "did you mean 'fine'"),
        ("@k.analysis()\ndef tts(results, experiment): pass", {}, "name of a built-in analysis"),
        ("@k.measure()\ndef up(values): pass", {}, r"line \d+: up must take \(formula, values\)"),
    ],
)
def test_mistakes_are_refused(tmp_path, source, changes, message):
    with pytest.raises(ksatlab.InputError, match=message):
        plan_study(str(study_of(tmp_path, SOLVER + source, **changes)))


@pytest.mark.slow
def test_the_examples_go_through_the_command_an_edit_and_an_archive(tmp_path):
    home = shutil.copytree(EXAMPLES, tmp_path / "home")
    (home / "matplotlibrc").write_text(
        "font.size: 9\n"
    )  # Only some processes import matplotlib within the plugin.
    for name in ("my_measures.py", "my_measures.yaml"):
        assert (home / name).read_text() in (ROOT / "docs" / "own-analyses.md").read_text()
    assert (
        "The mean overlap is"
        in command("run", "my_measures.yaml", "--out", "out", "--cores", 2, cwd=home).stdout
    )
    source = (home / "my_measures.py").read_text().replace("The mean overlap", "The overlap")
    (home / "my_measures.py").write_text(source + f"\nopen({str(tmp_path / 'ran')!r}, 'w').close()\n")
    output = command("run", "my_measures.yaml", "--out", "out", cwd=home).stdout
    assert "0 to compute" in output and "solutions: The overlap is" in output
    assert "Nothing to be done" in command("run", "my_measures.yaml", "--out", "out", cwd=home).stdout
    command("archive", home / "out", "-o", tmp_path / "a.h5")
    table = pd.read_csv(home / "out/solutions/tables/overlaps.csv")
    shutil.rmtree(home)
    (tmp_path / "ran").unlink()
    assert "solutions: The overlap is" in command("report", tmp_path / "a.h5").stdout
    for name in ("overlap-histogram", "measure-magnetisation-against-alpha"):
        assert (tmp_path / f"a-report/solutions/figures/{name}.png").exists()
    results = ksatlab.load(tmp_path / "a.h5")
    assert np.allclose(results.table("solutions", "overlaps")["overlap"], table["overlap"])
    first, second = (np.sign(results.assignment(run)) for run in results.runs["run"][:2])
    assert table["overlap"][0] == pytest.approx(1 - 2 * np.mean(first != second))
    assert np.allclose(results.runs["magnetisation"], magnetisations(results))
    assert results.figure("solutions", "overlap-histogram").axes and not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_a_costly_measure_of_stored_runs_goes_to_the_ranks(tmp_path):
    run_here(study_of(tmp_path, SOLVER), tmp_path / "out")
    costly = "\n\n@k.measure()\ndef process(formula, values):\n"
    costly += "    import os, time\n    time.sleep(1)\n    return os.getpid()\n"
    done = command(
        "run",
        study_of(tmp_path, SOLVER + costly, measures="process"),
        "--out",
        tmp_path / "out",
        "--cores",
        2,
    )
    assert "0 to compute" in done.stdout and "measured on the ranks" in done.stdout
    processes = ksatlab.load(tmp_path / "out").runs["process"]
    assert processes.notna().all() and processes.nunique() == 3
