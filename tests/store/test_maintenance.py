"""These tests cover `ksatlab merge` and `ksatlab prune`."""

import itertools
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import ksatlab
from ksatlab.runner.control.maintenance import merge, prune
from ksatlab.runner.lock import FolderLock
from ksatlab.runner.progress import Progress
from ksatlab.store.archives.verify import verify_archive
from ksatlab.store.format.run_files import read_row, write_part
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.store.live.index import StoreIndex
from tests.formulas import mixed
from tests.support import (
    KSATLAB,
    archived,
    command,
    contents,
    experiment,
    flip_byte,
    on_a_small_disk,
    pausing_at,
    run_here,
    write_study,
)

EASY, HARD = {"k": 3, "n": 40, "alpha": 3, "count": 2}, {"k": 3, "n": 60, "alpha": 6, "count": 2}


def computed(folder, name, **changes):
    return run_here(write_study(folder, {"main": experiment(**changes)}), folder / name)


def rows(folder):
    index = StoreIndex(ResultsFolder(folder))
    return [stored for key in index.keys() for stored in index.of(key)]  # noqa: SIM118


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_halves_from_a_folder_and_an_archive_make_the_whole(tmp_path):
    ksatlab.write(mixed(1), tmp_path / "mine.cnf")
    halves = [EASY], [HARD, {"files": "mine.cnf"}]
    for name, instances in (("a", halves[0]), ("b", halves[1]), ("whole", halves[0] + halves[1])):
        computed(tmp_path, name, instances=instances)
    sources, before = [tmp_path / "a", archived(tmp_path / "b", states=True)], files(tmp_path / "a")
    (tmp_path / "mine.cnf").rename(tmp_path / "away")
    assert "Added 5 run(s)" in command("merge", *sources, "--out", tmp_path / "both").stdout
    assert contents(tmp_path / "both") == contents(tmp_path / "whole") and files(tmp_path / "a") == before
    assert verify_archive(archived(tmp_path / "both")) == (5, 5)
    assert not prune(ResultsFolder(tmp_path / "both"), delete=False).listed
    assert vars(merge(sources, ResultsFolder(tmp_path / "both"))) == {
        "added": 0,
        "known": 5,
        "paused": 0,
        "failed": 0,
    }
    (tmp_path / "away").rename(tmp_path / "mine.cnf")
    assert computed(tmp_path, "both", instances=halves[0] + halves[1]) == []
    assert {
        task.resume.extent.steps for task in computed(tmp_path, "both", instances=HARD, max_steps=3000)
    } == {2000}


@pytest.mark.parametrize(
    ("other", "names"),
    [({"solvers": ["walksat"]}, ["main"]), ({"solvers": ["walksat"], "max_steps": 50}, ["main", "main (2)"])],
)
def test_a_new_folder_gets_a_study_that_uses_all_that_was_merged(tmp_path, other, names):
    computed(tmp_path, "a")
    computed(tmp_path, "b", **other)
    merge([tmp_path / "a", tmp_path / "b"], ResultsFolder(tmp_path / "both"))
    runs = ksatlab.load(tmp_path / "both").runs
    assert len(runs) == 8 and list(runs["experiment"].unique()) == names


def pause_first_run(folder, name, monkeypatch, **changes):
    with pausing_at(monkeypatch, 900):
        computed(folder, name, **changes)


def test_checkpoints_are_merged_and_a_merge_invalidates_the_gathered_runs(tmp_path, monkeypatch):
    for name in ("paused", "partial"):
        pause_first_run(tmp_path, name, monkeypatch, instances=HARD)
    assert merge([tmp_path / "paused"], ResultsFolder(tmp_path / "new")).paused == 1
    assert [
        task.resume.extent.steps for task in computed(tmp_path, "new", instances=HARD) if task.resume
    ] == [900]
    merge([tmp_path / "new"], ResultsFolder(tmp_path / "partial"))
    assert contents(tmp_path / "partial") == contents(tmp_path / "new")


def tampered(row, how):
    if how == "trace":
        row.series["trace"]["energy"][1] += 1
    elif how == "assignment":
        row.series["assignment"]["bits"][0] ^= 1
    else:
        row.columns.update(how)
    return row


@pytest.mark.parametrize(
    "how", ["trace", "assignment", {"flips": 1}, {"status": "cutoff", "ended": False, "steps": 2000}], ids=str
)
def test_runs_that_disagree_are_an_error_and_nothing_is_merged(tmp_path, how):
    computed(tmp_path, "a", instances=EASY)
    computed(tmp_path, "b", instances=HARD)
    stored = rows(tmp_path / "a")[0]
    row = tampered(read_row(stored.path, stored.row), how)
    write_part(ResultsFolder(tmp_path / "b").new_part("odd"), {}, [row], {})
    before = files(tmp_path / "a")
    with pytest.raises(
        ksatlab.KsatlabError, match=rf"(?s)nothing was merged.*{row.columns['run']}.*/a/.*/b/"
    ):
        merge([tmp_path / "b"], ResultsFolder(tmp_path / "a"))
    assert files(tmp_path / "a") == before


def test_other_labels_cutoffs_and_timings_are_no_disagreement(tmp_path):
    computed(tmp_path, "a", instances=[EASY, HARD])
    computed(tmp_path, "b", instances=[EASY, HARD], solvers=[{"name": "fms", "label": "x"}], max_steps=5000)
    merged = merge([archived(tmp_path / "b")], ResultsFolder(tmp_path / "a"))
    assert (merged.added, merged.known) == (2, 2)


def test_bad_sources_are_named_and_change_nothing(tmp_path):
    computed(tmp_path, "a")
    (tmp_path / "empty").mkdir()
    for source, cause in (
        ("none", "no such"),
        ("empty", "holds no results"),
        ("study.yaml", "not an HDF5 file"),
    ):
        with pytest.raises(ksatlab.KsatlabError, match=f"{source}.*{cause}"):
            merge([tmp_path / "a", tmp_path / source], ResultsFolder(tmp_path / "new"))
        assert not (tmp_path / "new").exists()
    flip_byte(part := rows(tmp_path / "a")[0].path, 100)
    for action in (
        lambda: merge([tmp_path / "a"], ResultsFolder(tmp_path / "new")),
        lambda: prune(ResultsFolder(tmp_path / "a"), delete=True),
    ):
        with pytest.raises(ksatlab.KsatlabError, match=f"{part.name} is damaged"):
            action()


@pytest.mark.parametrize("writer", ["command", "orphaned job"])
def test_a_folder_that_a_study_writes_to_is_refused(tmp_path, writer):
    computed(tmp_path, "busy")
    computed(tmp_path, "idle")
    busy, idle = ResultsFolder(tmp_path / "busy"), ResultsFolder(tmp_path / "idle")
    actions = [
        lambda: merge([idle.root], busy),
        lambda: merge([busy.root], idle),
        lambda: prune(busy, delete=True),
        lambda: prune(busy, delete=False),
    ]
    if writer == "orphaned job":
        Progress("job", 1).publish(busy)
    with FolderLock(busy if writer == "command" else ResultsFolder(tmp_path / "other")):
        for action in actions:
            with pytest.raises(ksatlab.KsatlabError, match=f"busy is in use.*process {os.getpid()}"):
                action()


@pytest.fixture
def cluttered(tmp_path, monkeypatch):
    """Return a folder with unused runs.

    Its current study has fms on two instances of HARD, one of them paused on the way to a higher cutoff.
    """
    computed(
        tmp_path, "out", instances=[EASY, HARD | {"count": 3}], solvers=["fms", "walksat"], max_steps=100
    )
    computed(tmp_path, "out", instances=HARD, max_steps=500)
    pause_first_run(tmp_path, "out", monkeypatch, instances=HARD)
    return ResultsFolder(tmp_path / "out")


def assert_resumes_where_it_stopped(folder):
    assert sorted(
        task.resume.extent.steps for task in computed(folder.root.parent, folder.root.name, instances=HARD)
    ) == [500, 900]


def test_prune_lists_then_removes_and_keeps_what_the_study_needs(cluttered):
    before = files(cluttered.root)
    listing = command("prune", cluttered.root).stdout
    assert "Nothing was removed" in listing and files(cluttered.root) == before
    counts = {line.split("  ")[-1]: int(line.split()[0]) for line in listing.splitlines()[2:-1]}
    assert counts == {
        "runs of walksat at K = 3, N = 60": 3,
        "runs of walksat at K = 3, N = 40": 2,
        "runs of fms at K = 3, N = 40": 2,
        "runs of fms at K = 3, N = 60": 1,
        "earlier stages and second copies of runs": 3,
        "files of other instances": 1,
        "instances beyond the study's count": 1,
    }
    kept = {row.extent.cpu_seconds for row in rows(cluttered.root) if row.extent.steps > 100}
    index = StoreIndex(cluttered)
    dropped = [of[0].extent.cpu_seconds for of in map(index.of, index.keys()) if len(of) == 1]
    listed = prune(cluttered, delete=False).listed.values()
    assert sum(unused.cpu_seconds for unused in listed) == pytest.approx(sum(dropped))
    assert "Removed" in command("prune", cluttered.root, "--yes").stdout
    assert sorted(row.extent.steps for row in rows(cluttered.root)) == [500, 900]
    assert {row.extent.cpu_seconds for row in rows(cluttered.root)} < kept
    assert "Nothing to prune" in command("prune", cluttered.root).stdout
    assert_resumes_where_it_stopped(cluttered)


def killed_at(moment, action):
    """Run the action in a forked process, and kill that just before its link, rename or unlink number `moment`.

    Return False if the action finished first.
    """
    if not (child := os.fork()):
        changes = itertools.count()
        for name in ("link", "rename", "replace", "unlink"):
            setattr(
                os,
                name,
                lambda *a, real=getattr(os, name), **k: (
                    os._exit(9) if next(changes) == moment else real(*a, **k)
                ),
            )
        try:
            action()
        except BaseException:
            os._exit(1)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 9)
    return status == 9


@pytest.mark.system
def test_a_kill_at_any_moment_of_prune_loses_nothing(cluttered, tmp_path):
    for moment in itertools.count():
        folder = ResultsFolder(Path(shutil.copytree(cluttered.root, tmp_path / f"copy{moment}")))
        was_killed = killed_at(moment, lambda: prune(folder, delete=True))  # noqa: B023
        assert {500, 900} <= {row.extent.steps for row in rows(folder.root)}
        prune(folder, delete=True)
        assert len(rows(folder.root)) == 2 and not folder.unfinished_files()
        assert_resumes_where_it_stopped(folder)
        if not was_killed:
            break
    assert moment > 5


@pytest.mark.system
def test_a_merge_killed_at_any_moment_is_completed_by_repeating_it(tmp_path):
    for name, instances in (("a", EASY), ("b", HARD), ("whole", [EASY, HARD])):
        computed(tmp_path, name, instances=instances)
    sources = [tmp_path / "a", tmp_path / "b"]
    for moment in itertools.count():
        folder = ResultsFolder(tmp_path / f"both{moment}")
        was_killed = killed_at(moment, lambda: merge(sources, folder))  # noqa: B023
        merge(sources, folder)
        assert len(rows(folder.root)) == 4 and contents(folder.root) == contents(tmp_path / "whole")
        if not was_killed:
            break
    assert moment > 5


def test_prune_works_on_a_disk_with_no_byte_free(cluttered, tmp_path):
    script = 'cp -r out disk/out; cat /dev/zero >disk/filler 2>/dev/null; "$@" && cp -r disk/out pruned'
    prefix = on_a_small_disk(tmp_path / "disk")
    arguments = [*prefix, "sh", "-c", script, "-", *KSATLAB, "prune", "disk/out", "--yes"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    assert sorted(row.extent.steps for row in rows(tmp_path / "pruned")) == [500, 900]
