"""A user who edits, interrupts, merges, prunes, moves, archives and restores a study, in any order.

Whatever came before, a folder must show what a fresh run of its study shows, and no run may be computed twice.
"""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

import ksatlab
from ksatlab.cli import results as commands
from ksatlab.protocols.columns import MACHINE_DEPENDENT
from ksatlab.runner.control import maintenance
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.archives.write import write_archive
from ksatlab.store.live.folder import ResultsFolder
from tests.support import exported, pausing_at, run_here, stopping_after, write_files, write_study

PLUGIN = """
    import random
    from pathlib import Path
    from ksatlab.plugins import measure, python_solver

    @python_solver()
    def mine(formula, seed):
        bias, draw = int(Path("bias.txt").read_text()), random.Random(seed)
        for step in range(1, 30):
            yield step, [draw.random() < bias / 10 for _ in range(formula.n)], {"bias": bias}

    @measure()
    def ones(formula, values):
        return int(values.sum()) * int(Path(__file__).with_name("factor.txt").read_text())
"""
CHOICES = {
    "title": ["First", "Second"],
    "count": [2, 3, 5],
    "alpha": [[4.2], [3, 4.2]],
    "satisfiable": [False, True],
    "files": ["ab", "abc", "cd"],
    "solvers": [["walksat", "mine"], ["mine"], ["fms", "walksat"], ["fms", "mine", "walksat"]],
    "repeats": [1, 2],
    "max_steps": [60, 20, 200],
    "analyses": [[], ["best_energy"]],
    "measures": [[], ["ones"]],
    "second": [None, "longer", "other"],
    "bias": [5, 2],
    "factor": [1, 3],
}
START = {name: values[0] for name, values in CHOICES.items()}
EDITS = st.lists(
    st.sampled_from([(name, value) for name, values in CHOICES.items() for value in values]),
    min_size=1,
    max_size=3,
)


def write_project(home, given):
    write_files(home, {"mine.py": PLUGIN, "bias.txt": str(given["bias"]), "factor.txt": str(given["factor"])})
    shutil.rmtree(home / "cnf", ignore_errors=True)
    (home / "cnf").mkdir()
    for name in given["files"]:
        ksatlab.write(ksatlab.generate(3, 20, 4.5, seed=ord(name)), home / "cnf" / f"{name}.cnf")
    random = {"k": 3, "n": 20} | {key: given[key] for key in ("alpha", "count", "satisfiable")}
    main = {key: given[key] for key in ("solvers", "repeats", "max_steps", "analyses", "measures")}
    experiments = {"main": main | {"instances": [random, {"files": "cnf/*.cnf"}]}}
    if given["second"]:  # It shares runs with the first.
        experiments[given["second"]] = main | {"instances": random, "max_steps": 200, "analyses": []}
    return write_study(home, experiments, title=given["title"], plugins=["mine.py"])


def shown(out):
    """Return the export and all tables, without the timings, and the names of the figures and LaTeX tables."""
    tables = {"export": pd.DataFrame(exported(out)).drop(columns=list(MACHINE_DEPENDENT), errors="ignore")}
    tables |= {
        str(path.relative_to(out)): pd.read_csv(path, dtype=str) for path in out.glob("*/tables/*.csv")
    }
    for name, table in tables.items():  # Solvers whose steps differ in kind are ranked by their timings.
        if "unit" in table:
            tables[name] = table[table["unit"] != "CPU seconds"].reset_index(drop=True)
    drawn = [*out.glob("*/figures/*"), *out.glob("*/tables/*.tex")]
    figures = sorted(str(path.relative_to(out)) for path in drawn)
    return {name: table.filter(regex="^(?!.*second)") for name, table in tables.items()}, figures


def assert_alike(out, fresh):
    (tables, figures), (expected, expected_figures) = shown(out), shown(fresh)
    assert (sorted(tables), figures) == (sorted(expected), expected_figures)
    for name, table in tables.items():
        pd.testing.assert_frame_equal(table, expected[name], obj=name)


def finished(source):
    return {(row["run"], int(row["max_steps"]), row.get("bias", "")) for row in exported(source)}


class Histories(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.root, self.given = Path(tempfile.mkdtemp()), dict(START)
        self.home, self.fresh_folders = self.new_folder(), {}
        self.stored = set()  # the runs that the folder is known to have

    def teardown(self):
        try:
            if self.stored:
                self.run()
        finally:
            shutil.rmtree(self.root)

    def new_folder(self):
        return Path(tempfile.mkdtemp(dir=self.root))

    @property
    def out(self):
        return self.home / "out"

    def fresh(self, given):
        if repr(given) not in self.fresh_folders:
            home = self.new_folder()
            run_here(write_project(home, given), home / "out", draw=True)
            self.fresh_folders[repr(given)] = home / "out"
        return self.fresh_folders[repr(given)]

    def archived(self, out, **options):
        path = self.new_folder() / "archive.h5"
        write_archive(ResultsFolder(out), path, **{"clauses": None, "states": False} | options)
        return path

    def compute(self, **options):
        for task in run_here(write_project(self.home, self.given), self.out, **options):
            bias = str(self.given["bias"]) if task.run.entry.label == "mine" else ""
            identity = task.run.key, task.run.max_steps, bias
            if not task.stored:  # Otherwise it was only measured.
                assert identity not in self.stored, f"a run of {task.run.entry.label} was computed twice"
                self.stored.add(identity)

    @initialize(edits=EDITS)
    def begin(self, edits):
        self.given.update(edits)
        self.compute()

    @rule()
    def run(self):
        self.compute(draw=True)
        assert_alike(self.out, self.fresh(self.given))
        assert f"<title>{self.given['title']}" in (self.out / "report.html").read_text()

    @rule(edits=EDITS)
    def edit_and_run(self, edits):
        self.given.update(edits)
        self.run()

    @rule(edits=EDITS, runs=st.integers(0, 8), is_paused=st.booleans())
    def edit_and_interrupt(self, edits, runs, is_paused):
        self.given.update(edits)
        patch = pytest.MonkeyPatch()
        with (
            pausing_at(patch, 10, cutoff=self.given["max_steps"])
            if is_paused
            else stopping_after(patch, runs)
        ):
            self.compute()

    @rule(edits=EDITS, as_archive=st.booleans())
    def merge_another_study_in(self, edits, as_archive):
        other = self.fresh(self.given | dict(edits))
        maintenance.merge([self.archived(other) if as_archive else other], ResultsFolder(self.out))
        self.stored |= finished(other)

    @rule(edits=EDITS, as_archive=st.booleans())
    def merge_into_a_new_folder(self, edits, as_archive):
        """The merged folder's own study is written out, and is run from nothing."""
        self.run()
        theirs, merged, home = self.given | dict(edits), self.new_folder(), self.new_folder()
        other = self.fresh(theirs)
        try:
            maintenance.merge(
                [self.out, self.archived(other) if as_archive else other], ResultsFolder(merged)
            )
        except ksatlab.InputError as refusal:
            assert any(f"{name}.txt" in str(refusal) and theirs[name] != self.given[name] for name in CHOICES)
            assert not any(merged.iterdir())
            return
        assert finished(merged) == finished(self.out) | finished(other)
        study = restore_archive(self.archived(merged), ResultsFolder(home)).study
        # A data file that only one of the two has read counts in that one's version.
        reads_bias, reads_factor = "mine" in self.given["solvers"], self.given["measures"]
        bias, factor = (
            (self.given if reads_bias else theirs)["bias"],
            (self.given if reads_factor else theirs)["factor"],
        )
        write_files(home, {"bias.txt": str(bias), "factor.txt": str(factor)})
        run_here(study, home / "fresh", draw=True)
        run_here(study, home, draw=True)
        assert_alike(home, home / "fresh")
        if len(exported(merged)) == len(
            exported(home)
        ):  # Otherwise no source had some solver on some instance.
            commands.report(merged)
            assert_alike(merged, home / "fresh")

    @rule()
    def prune(self):
        used = finished(self.out)
        maintenance.prune(ResultsFolder(self.out), delete=True)
        assert finished(self.out) == used
        self.stored = used

    @rule()
    def move(self):
        self.home = self.home.rename(self.new_folder() / "moved")

    @rule()
    def delete_what_the_manual_calls_disposable(self):
        for name in ("_work", "_logs"):
            shutil.rmtree(self.out / name, ignore_errors=True)

    @rule(states=st.booleans(), clauses=st.sampled_from([None, True, False]))
    def archive_delete_and_restore(self, states, clauses):
        self.stored, archive = finished(self.out), self.archived(self.out, states=states, clauses=clauses)
        shutil.rmtree(self.out)
        restore_archive(archive, ResultsFolder(self.out))
        assert finished(self.out) == self.stored
