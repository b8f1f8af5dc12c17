"""A folder never shows what a fresh run of its study would not."""

import shutil

import pandas as pd
import pytest

import ksatlab
from ksatlab.cli import results as commands
from ksatlab.protocols.columns import RUN_SCHEMA
from ksatlab.runner.control import maintenance, pending_work
from ksatlab.store.archives.replay import replay
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.results import ResultFiles
from ksatlab.study.fields import Section
from tests.histories import assert_alike
from tests.support import (
    archived,
    command,
    experiment,
    exported,
    run_here,
    slow_except,
    write_files,
    write_study,
)

SMALL = {"k": 3, "n": 20, "alpha": 5, "count": 2}
HEADER = """
from pathlib import Path
import numpy as np
import pandas as pd
from ksatlab.plugins import analysis, ensemble, measure, python_solver
HERE = Path(__file__).parent
"""
# Each way in which a solver may come by a number: its parameters, the expression, and the file that holds the number.
READERS = {
    "from the working folder": ("", "int(open('settings.txt').read())", "settings.txt"),
    "beside the plugin, with NumPy": ("", "int(np.loadtxt(HERE / 'weights.txt'))", "weights.txt"),
    "with pandas": ("", "int(pd.read_csv(HERE / 'a/w.csv', header=None).iat[0, 0])", "a/w.csv"),
    "in a folder that a text names": (
        "model='ckpt'",
        "int((Path(model) / 'w.txt').read_text())",
        "ckpt/w.txt",
    ),
    "in a file with no dot": ("model='weights'", "int(Path(model).read_text())", "weights"),
    "through a declared path": ("model=Path('w.txt')", "int(model.read_text())", "w.txt"),
    "in the only file of a folder": ("", "int(next((HERE / 'in').iterdir()).read_text())", "in/w"),
    "mapped into memory": ("", "int(np.memmap(HERE / 'w.bin', 'S1')[0])", "w.bin"),
    "above the study's folder": ("", "int((HERE.parent / 'common.txt').read_text())", "../common.txt"),
}


def run_telling(study, out, **options):
    said = []
    return run_here(study, out, tell=said.append, **options), "\n".join(said)


@pytest.mark.parametrize("way", READERS)
def test_a_file_that_a_solver_has_read_recomputes_its_runs_and_no_other_file_does(tmp_path, way):
    keywords, expression, file = READERS[way]
    arguments = "formula, seed, model" if keywords else "formula, seed"
    source = f"{HEADER}@python_solver({keywords})\ndef net({arguments}):\n    yield {expression}, [True] * formula.n\n"
    home, out = write_files(tmp_path / "home", {"net.py": source}), tmp_path / "out"
    for value, count, computed in ((3, 2, 4), (3, 2, 0), (7, 3, 4), (3, 2, 0)):
        write_files(home, {file: str(value), "notes.txt": f"{value}{computed}"})
        main = experiment(instances=SMALL | {"count": count}, solvers=["net", "fms"])
        tasks, said = run_telling(write_study(home, {"main": main}, plugins="net.py"), out)
        assert len(tasks) == computed
        assert (f"{file} has changed, so 2 runs of net are computed again" in said) == (value == 7)
        assert [row["steps"] for row in exported(out) if row["solver"] == "net"] == [str(value)] * count
    assert not (out / "_earlier").exists()


def test_a_module_that_is_imported_only_for_its_effect_counts(tmp_path):
    source = """
        import settings
        import tweak
        from ksatlab.plugins import measure, python_solver

        @python_solver()
        def mine(formula, seed):
            yield settings.STEPS, [True] * formula.n

        @measure()
        def ones(formula, values):
            return int(values.sum())
    """
    write_files(tmp_path, {"mine.py": source, "settings.py": "STEPS = 1"})
    study = write_study(tmp_path, {"main": experiment(instances=SMALL, solvers=["mine"])}, plugins="mine.py")
    for steps in (20, 999):
        write_files(tmp_path, {"tweak.py": f"import settings\nsettings.STEPS = {steps}"})
        run_here(study, tmp_path / "out")
        assert ksatlab.load(tmp_path / "out").runs["steps"].tolist() == [steps] * 2


def test_an_edit_of_the_plugin_itself_is_named(tmp_path):
    study = write_study(tmp_path, {"main": experiment(instances=SMALL, solvers=["net"])}, plugins="net.py")
    for steps in (3, 7):
        write_files(
            tmp_path,
            {"net.py": f"{HEADER}@python_solver()\ndef net(formula, seed):\n    yield {steps}, None"},
        )
        _, said = run_telling(study, tmp_path / "out")
    assert "net.py has changed, so 2 runs of net are computed again" in said


EVERY_KIND = f"""{HEADER}
def number(name):
    return int((HERE / f"{{name}}.txt").read_text())

@ensemble()
def units(k, n, m, seed):
    return [[1 + (seed + i) % n] for i in range(number("ensemble"))]

@python_solver()
def net(formula, seed):
    yield number("solver"), [True] * formula.n

@measure()
def weighed(formula, values):
    return number("measure")

@analysis()
def listed(results, experiment):
    return {{"numbers": pd.DataFrame({{"number": [number("analysis")]}})}}
"""


@pytest.mark.parametrize("kind", slow_except(["ensemble", "solver", "measure", "analysis"], "measure"))
def test_each_kind_of_function_follows_its_own_data(tmp_path, kind):
    numbers = dict.fromkeys(["ensemble", "solver", "measure", "analysis"], 4)
    main = experiment(
        instances={"ensemble": "units", "n": 9, "alpha": 1, "count": 2},
        solvers=["net", "fms"],
        measures=["weighed"],
        analyses=["listed"],
    )
    study = write_study(write_files(tmp_path, {"mine.py": EVERY_KIND}), {"main": main}, plugins="mine.py")
    for value in (4, 6):
        numbers[kind] = value
        write_files(tmp_path, {f"{name}.txt": str(number) for name, number in numbers.items()})
        tasks, said = run_telling(study, tmp_path / "out", draw=True)
    runs = ksatlab.load(tmp_path / "out").runs
    (table,) = (tmp_path / "out/main/tables").glob("*numbers.csv")
    found = runs["m"], runs["steps"][runs["solver"] == "net"], runs["weighed"], pd.read_csv(table)["number"]
    assert [set(values) for values in found] == [{number} for number in numbers.values()]
    assert sum(not task.stored for task in tasks) == {"ensemble": 4, "solver": 2}.get(kind, 0)
    assert f"{kind}.txt has changed" in said and all(
        f"{name}.txt" not in said for name in numbers.keys() - {kind}
    )
    assert "Nothing to be done" in run_telling(study, tmp_path / "out", draw=True)[1]


@pytest.mark.slow
def test_a_solver_is_tuned_again_after_its_data_has_changed(tmp_path):
    source = f"""{HEADER}
@python_solver(x=0.5)
def net(formula, seed, x):
    yield 1 + int(1000 * abs(x - float((HERE / "best.txt").read_text()))), [False] * formula.n

@ensemble()
def negative(k, n, m, seed):
    return [[-1 - (seed + i) % n] for i in range(m)]
"""
    main = experiment(
        instances={"ensemble": "negative", "n": 50, "alpha": 0.5, "count": 2},
        solvers=[{"name": "net", "x": {"tune": [0, 1]}}],
        tuning={"runs": 200},
    )
    study = write_study(write_files(tmp_path, {"mine.py": source}), {"main": main}, plugins="mine.py")
    for best in (0.2, 0.8):
        write_files(tmp_path, {"best.txt": str(best)})
        run_here(study, tmp_path / "out")
        assert ksatlab.load(tmp_path / "out").runs["x"].tolist() == pytest.approx([best] * 2, abs=0.15)


def write_formulas(folder, names, **options):
    folder.mkdir(exist_ok=True)
    suffix = "wcnf" if options else "cnf"
    for name in names:
        ksatlab.write(ksatlab.generate(3, 20, 6, seed=ord(name), **options), folder / f"{name}.{suffix}")


def merged(tmp_path, *names):
    maintenance.merge([tmp_path / name for name in names], ResultsFolder(tmp_path / "both"))
    commands.report(tmp_path / "both")
    return tmp_path / "both"


@pytest.mark.parametrize("order", [("ours", "theirs"), ("theirs", "ours")])
@pytest.mark.parametrize("theirs", ["abcd", "bcd", "d"])
def test_files_that_both_sources_have_count_once(tmp_path, theirs, order):
    study = write_study(tmp_path, {"main": experiment(instances={"files": "f/*.cnf"})})
    for out, names in (("ours", "abc"), ("theirs", theirs), ("fresh", "abcd")):
        shutil.rmtree(tmp_path / "f", ignore_errors=True)
        write_formulas(tmp_path / "f", names)
        run_here(study, tmp_path / out, draw=out == "fresh")
    shutil.rmtree(tmp_path / "f")
    assert_alike(merged(tmp_path, *order), tmp_path / "fresh")
    restored = restore_archive(archived(tmp_path / "both"), ResultsFolder(tmp_path / "back"))
    assert run_here(restored.study, tmp_path / "back") == [] and len(exported(tmp_path / "back")) == 4


@pytest.mark.slow
@pytest.mark.parametrize("second", ["def", "cde"])
def test_two_halves_keep_the_best_known_costs_of_both(tmp_path, second):
    write_formulas(tmp_path / "x", "abc", max_weight=9)
    write_formulas(tmp_path / "y", second, max_weight=9)
    write_files(tmp_path, {"best.csv": "instance,cost\n" + "".join(f"{name}.wcnf,0\n" for name in "abcdef")})
    for out, folders in (("ours", "x"), ("theirs", "y"), ("fresh", "xy")):
        instances = [{"files": f"{folder}/*.wcnf", "family": "set"} for folder in folders]
        main = experiment(
            instances=instances, solvers=["walksat", "fms"], best_known="best.csv", analyses=["best_energy"]
        )
        run_here(write_study(tmp_path, {"main": main}), tmp_path / out, draw=out == "fresh")
    assert_alike(merged(tmp_path, "ours", "theirs"), tmp_path / "fresh")
    assert ksatlab.load(tmp_path / "both").finding("main") == ksatlab.load(tmp_path / "fresh").finding("main")


def test_sources_with_different_seeds_are_refused(tmp_path):
    for seed in (1, 2):
        run_here(write_study(tmp_path, seed=seed), tmp_path / f"seed{seed}")
    with pytest.raises(ksatlab.InputError, match=r"seed1 and .*seed2 have the seeds 1 and 2"):
        merged(tmp_path, "seed1", "seed2")
    assert not (tmp_path / "both").exists()


@pytest.mark.parametrize("source", ["another folder", "its own earlier archive"])
def test_no_other_runs_are_drawn_into_a_results_folder(tmp_path, source):
    study, out = write_study(tmp_path, {"main": experiment(instances=SMALL)}), tmp_path / "out"
    run_here(study, other := tmp_path / ("other" if source == "another folder" else "out"))
    other = other if source == "another folder" else archived(other)
    run_here(write_study(tmp_path, title="Mine"), out, draw=True)
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    with pytest.raises(ksatlab.InputError, match="choose another --out"):
        commands.report(other, out)
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before


def test_tables_of_an_earlier_version_go_although_the_work_folder_was_deleted(tmp_path):
    out, two = tmp_path / "out", {"solvers": ["fms", "walksat"]}
    run_here(
        write_study(tmp_path, {"main": experiment(analyses=["best_energy"], **two), "gone": experiment()}),
        out,
        draw=True,
    )
    write_files(out, {"main/tables/mine.txt": "A user's own file stays."})
    shutil.rmtree(out / "_work")
    for each in (out, tmp_path / "fresh"):
        run_here(write_study(tmp_path, {"main": experiment(max_steps=3000, **two)}), each, draw=True)
    (out / "main/tables/mine.txt").unlink()
    assert_alike(out, tmp_path / "fresh")
    assert not (out / "gone").exists()


def test_a_restored_study_keeps_its_order_and_the_runs_take_a_new_title(tmp_path):
    write_formulas(tmp_path / "y", "d")
    write_formulas(tmp_path / "x", "a")
    main = experiment(instances=[{"files": ["y/*.cnf", "x/*.cnf"], "family": "mine"}, SMALL])
    for title in ("First", "Second"):
        run_here(write_study(tmp_path, {"main": main}, title=title), tmp_path / "out")
        assert ksatlab.load(tmp_path / "out/main/runs.h5").study["title"] == title
    restored = restore_archive(archived(tmp_path / "out"), ResultsFolder(tmp_path / "later"))
    assert run_here(restored.study, tmp_path / "later") == []
    for name in ("out", "later"):
        assert [row["instance"] for row in exported(tmp_path / name)] == ["d.cnf", "a.cnf", "0", "1"]


FINISHED = {
    "the default cutoff": {"max_steps": None},
    "screened instances": {"instances": SMALL | {"alpha": 4, "satisfiable": True}},
    "a tuned solver": {"solvers": [{"name": "fms", "eta": {"tune": [0.1, 0.6]}}], "tuning": {"runs": 100}},
}


@pytest.mark.parametrize("kind", slow_except(FINISHED, "the default cutoff"))
def test_the_stamps_alone_show_that_a_study_is_finished(tmp_path, monkeypatch, kind):
    study = write_study(tmp_path, {"main": experiment(**FINISHED[kind])})
    run_here(study, tmp_path / "out", draw=True)
    monkeypatch.delattr(pending_work, "StoreIndex")
    tasks, said = run_telling(study, tmp_path / "out", draw=True)
    assert tasks == [] and "Nothing to be done" in said


def test_a_study_key_cannot_be_added_without_its_declaration():
    with pytest.raises(TypeError, match="must be annotated with a Key"):

        class Extended(Section):
            table: str


@pytest.mark.slow
def test_a_long_integer_stays_exact_where_other_runs_lack_its_column(tmp_path):
    source = f"""{HEADER}
@python_solver()
def tagged(formula, seed):
    yield 1, [True] * formula.n, {{"inner": seed | 1}}

@measure()
def pattern(formula, values):
    return 2**62 + 1 if values.all() else None
"""
    main = experiment(instances=SMALL, solvers=["tagged", "fms"], measures=["pattern"])
    run_here(
        write_study(write_files(tmp_path, {"mine.py": source}), {"main": main}, plugins="mine.py"),
        tmp_path / "out",
    )
    runs = ksatlab.load(tmp_path / "out").runs
    tagged = runs[runs["solver"] == "tagged"]
    assert tagged["inner"].tolist() == [seed | 1 for seed in tagged["seed"].tolist()]
    assert tagged["pattern"].tolist() == [2**62 + 1] * 2 and runs["inner"].isna().sum() == 2
    command("extract", "out", "--out", "one", "--where", f"inner={tagged['inner'].iloc[0]}", cwd=tmp_path)
    assert [row["run"] for row in pd.read_csv(tmp_path / "one/index.csv").to_dict("records")] == [
        tagged["run"].iloc[0]
    ]


def test_a_new_column_is_empty_in_files_that_were_written_before_it(tmp_path, monkeypatch):
    run_here(write_study(tmp_path), tmp_path / "out")
    monkeypatch.setitem(RUN_SCHEMA, "restarts", int)
    assert [row.columns["restarts"] for row in ResultFiles(tmp_path / "out").rows()] == [None] * 4


@pytest.mark.slow
@pytest.mark.parametrize("target", ["main/runs.h5", "main/tables/summary.csv", "report.html"])
def test_a_target_that_exists_is_made_again_after_an_edit(tmp_path, target):
    out = tmp_path / "out"
    run_here(write_study(tmp_path), out, draw=True)
    before = (out / target).read_bytes()
    command(
        "run",
        write_study(tmp_path, {"main": experiment(repeats=2)}),
        "--out",
        out,
        "--cores",
        1,
        "--",
        target,
    )
    assert len(exported(out / "main/runs.h5")) == 8 and (out / target).read_bytes() != before


LOOKS = {
    "a link to a file": ("(HERE / 'latest').resolve().read_text()", "7.txt"),
    "a link to a folder": ("((HERE / 'latest').resolve() / 'w').read_text()", "7"),
    "Path.exists": ("'7' if Path('latest').exists() else '3'", "7.txt"),
    "os.path.isfile": ("'7' if __import__('os').path.isfile('latest') else '3'", "7.txt"),
}


@pytest.mark.parametrize("way", LOOKS)
def test_a_link_that_is_turned_or_a_file_that_appears_counts(tmp_path, way):
    expression, target = LOOKS[way]
    source = f"{HEADER}@python_solver()\ndef net(formula, seed):\n    yield int({expression}), None"
    write_files(tmp_path, {"net.py": source, "3.txt": "3", "7.txt": "7", "3/w": "3", "7/w": "7"})
    study = write_study(tmp_path, {"main": experiment(instances=SMALL, solvers=["net"])}, plugins="net.py")
    if "link" in way:
        (tmp_path / "latest").symlink_to(target.replace("7", "3"))
    assert [len(run_here(study, tmp_path / "out")) for _ in range(2)] == [2, 0]
    (tmp_path / "latest").unlink(missing_ok=True)
    (tmp_path / "latest").symlink_to(target)
    run_here(study, tmp_path / "out")
    assert [row["steps"] for row in exported(tmp_path / "out")] == ["7", "7"]


def test_a_file_that_a_solver_updates_or_makes_is_its_output(tmp_path):
    source = f"""{HEADER}
@python_solver()
def net(formula, seed):
    if not Path("logs").exists():
        Path("logs").mkdir()
    with open("count.txt", "r+") as count:
        count.write(count.read() + "x")
    yield 1, None
"""
    write_files(tmp_path, {"net.py": source, "count.txt": ""})
    study = write_study(tmp_path, {"main": experiment(instances=SMALL, solvers=["net"])}, plugins="net.py")
    assert [len(run_here(study, tmp_path / "out")) for _ in range(2)] == [2, 0]


def test_pruning_and_replaying_tell_the_versions_of_a_model_apart(tmp_path):
    source = f"{HEADER}@python_solver()\ndef net(formula, seed):\n    yield int(open('w.txt').read()), None"
    study = write_study(tmp_path, {"main": experiment(instances=SMALL, solvers=["net"])}, plugins="net.py")
    for weights in "37":
        write_files(tmp_path, {"net.py": source, "w.txt": weights})
        run_here(study, tmp_path / "out")
    ((name, unused),) = maintenance.prune(ResultsFolder(tmp_path / "out"), delete=False).listed.items()
    assert name.startswith("runs of net") and unused.count == 2 and unused.cpu_seconds > 0
    write_files(tmp_path, {"w.txt": "3"})
    results = ResultFiles(tmp_path / "out")
    assert replay(results, results.row(0))[0] == "w.txt is not the file that the run read"


def test_a_copied_project_has_no_tie_to_the_original(tmp_path):
    source = f"{HEADER}@python_solver()\ndef net(formula, seed):\n    yield int(open('w.txt').read()), None"
    home = write_files(tmp_path / "home", {"net.py": source, "w.txt": "3"})
    run_here(write_study(home, {"main": experiment(solvers=["net"])}, plugins="net.py"), home / "out")
    run_here(write_study(tmp_path).rename(home / "other.yaml"), home / "out")
    copy = shutil.copytree(home, tmp_path / "copy")
    write_files(home, {"w.txt": "7"})
    assert (
        "replaces"
        not in run_telling(write_study(tmp_path, title="Edited").rename(copy / "other.yaml"), copy / "out")[1]
    )
    assert run_here(next(copy.glob("out/_earlier/study-*")), copy / "out") == []
    assert {row["steps"] for row in exported(copy / "out")} == {"3"}


def test_a_run_that_both_sources_have_keeps_the_measure_that_one_has(tmp_path):
    write_files(
        tmp_path, {"mine.py": f"{HEADER}@measure()\ndef ones(formula, values):\n    return int(values.sum())"}
    )
    for out, measures in (("ours", []), ("theirs", ["ones"])):
        run_here(
            write_study(tmp_path, {out: experiment(measures=measures)}, plugins="mine.py"), tmp_path / out
        )
    maintenance.merge([tmp_path / "ours", tmp_path / "theirs"], ResultsFolder(tmp_path / "both"))
    both, theirs = ([row["ones"] for row in exported(tmp_path / name)] for name in ("both", "theirs"))
    assert both[4:] == theirs and all(theirs)
