"""An archive holds the source of its plugins, which is executed only once the archive is restored."""

import shutil

import pytest

import ksatlab
from ksatlab.store.archives import write as archiving
from ksatlab.store.archives.restore import restore_archive
from ksatlab.store.format.sources import Source
from ksatlab.store.live.folder import ResultsFolder
from tests.support import command, contents, experiment, run_here, write_study

PLUGIN = """
from pathlib import Path
from ksatlab.plugins import python_solver

Path({witness!r}).touch()


@python_solver()
def {name}(formula, seed):
    from helper_of_{name}.values import VALUE

    yield 1, [VALUE] * formula.n
"""


@pytest.fixture
def home(tmp_path):
    """Run a study with two plugins of one file name.

    One lies outside the study's folder, and each imports a package beside it.
    """
    for folder, name in (("home/study", "first"), ("home/lib", "second")):
        package = tmp_path / folder / f"helper_of_{name}"
        package.mkdir(parents=True)
        (package / "__init__.py").touch()
        (package / "values.py").write_text("VALUE = True\n")
        (package.parent / "private.py").write_text("never = 'imported'\n")
        (package.parent / "mine.py").write_text(PLUGIN.format(name=name, witness=str(tmp_path / "ran")))
    experiments = {"main": experiment(solvers=["first", "second"])}
    run_here(
        write_study(tmp_path / "home/study", experiments, plugins=["mine.py", "../lib/mine.py"]),
        tmp_path / "out",
    )
    return tmp_path / "home"


@pytest.mark.slow
def test_a_restored_study_runs_with_nothing_but_its_archive(home, tmp_path):
    original = (home / "study/mine.py").read_bytes()
    shutil.rmtree(home)
    (tmp_path / "ran").unlink()
    archive, back = tmp_path / "a.h5", tmp_path / "back"
    assert "Warning" not in command("archive", tmp_path / "out", "-o", archive).stdout
    for arguments in (
        ["verify", archive],
        ["report", archive],
        ["merge", archive, "--out", tmp_path / "merged"],
    ):
        command(*arguments)
    output = command("restore", archive, "--out", back).stdout
    runs = ksatlab.load(archive).runs
    assert not (tmp_path / "ran").exists()
    assert f"Wrote {back}/mine.py" in output and f"Wrote {back}/_plugins/2/mine.py" in output
    assert (back / "mine.py").read_bytes() == original and not list(back.rglob("private.py"))
    assert "identical" in command("replay", back, runs["run"].iloc[-1]).stdout
    (back / "study.yaml").write_text((back / "study.yaml").read_text().replace("repeats: 1", "repeats: 2"))
    assert "8 stored, 8 to compute" in command("run", back / "study.yaml", "--out", back).stdout
    assert contents(back)[::2] == contents(archive)


def test_a_folder_that_kept_no_source_takes_the_file_only_if_it_is_unchanged(home, tmp_path):
    ResultsFolder(tmp_path / "out").plugins.unlink()
    (home / "lib/mine.py").write_text("# edited since")
    output = command("archive", tmp_path / "out", "-o", tmp_path / "a.h5").stdout
    assert output.count("Warning") == 1 and "lacks the plugin ../lib/mine.py" in output
    restored = restore_archive(tmp_path / "a.h5", ResultsFolder(tmp_path / "back"))
    assert restored.lacking == [tmp_path / "back/_plugins/2/mine.py"]


def test_restore_overwrites_no_file(home, tmp_path):
    archiving.write_archive(ResultsFolder(tmp_path / "out"), tmp_path / "a.h5", clauses=None, states=False)
    (tmp_path / "back").mkdir()
    (tmp_path / "back/mine.py").write_text("# my own")
    with pytest.raises(ksatlab.InputError, match=r"mine\.py exists already"):
        restore_archive(tmp_path / "a.h5", ResultsFolder(tmp_path / "back"))
    assert [path.read_text() for path in (tmp_path / "back").iterdir()] == ["# my own"]


@pytest.mark.parametrize("name", ["../outside.py", "a/../../outside.py", "{}/outside.py", "link/outside.py"])
def test_restore_never_writes_outside_its_folder(home, tmp_path, monkeypatch, name):
    monkeypatch.setattr(archiving, "sources_of", lambda *_: [Source("mine.py", name.format(tmp_path), b"1")])
    archiving.write_archive(ResultsFolder(tmp_path / "out"), tmp_path / "a.h5", clauses=None, states=False)
    (tmp_path / "back").mkdir()
    (tmp_path / "back/link").symlink_to(tmp_path)
    with pytest.raises(ksatlab.InputError, match="would be written outside"):
        restore_archive(tmp_path / "a.h5", ResultsFolder(tmp_path / "back"))
    assert not (tmp_path / "outside.py").exists()
