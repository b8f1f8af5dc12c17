"""The lock and the progress files, as they look from a host whose clock differs from their writer's."""

import json
import os
import shutil
import threading
import time

import pytest

from ksatlab.base.errors import KsatlabError
from ksatlab.runner import lock
from ksatlab.runner.control.orphaned_jobs import SubmittedJobs
from ksatlab.runner.lock import FolderLock, live_owner, owner
from ksatlab.runner.progress import Progress, live_jobs
from ksatlab.store.live.folder import ResultsFolder
from tests.support import command, exported, write_study

ELSEWHERE = {"host": "another-login-node", "pid": 4711, "born": 1.0}
SKEWS = [-86400, -200, 0, 200, 86400]


class SimulatedClock:
    """It passes only while ksatlab sleeps. The other host meanwhile touches the files in `beating`."""

    def __init__(self):
        self.elapsed, self.own_skew, self.writer_skew = 0.0, 0, 0
        self.beating = {}  # the seconds between the beats of each file

    strftime = staticmethod(time.strftime)
    gmtime = staticmethod(time.gmtime)

    def time(self):
        return time.time() + self.elapsed + self.own_skew

    def monotonic(self):
        return self.elapsed

    def sleep(self, seconds):
        before, self.elapsed = self.elapsed, self.elapsed + seconds
        for path, period in self.beating.items():
            if self.elapsed // period > before // period:
                self.touch(path)

    def touch(self, path, ago=0):
        os.utime(path, (time.time() + self.elapsed + self.writer_skew - ago,) * 2)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(lock, "time", simulated := SimulatedClock())
    return simulated


@pytest.fixture
def folder(tmp_path):
    folder = ResultsFolder(tmp_path / "out")
    folder.work.mkdir(parents=True)
    (folder.work / "lock").write_text(json.dumps(ELSEWHERE | {"session": "theirs"}))
    return folder


def publish(folder, job):
    Progress(job, 1, process=ELSEWHERE).publish(folder)
    return folder.work / "progress" / f"{job}.json"


@pytest.mark.parametrize("skew", SKEWS)
def test_a_fresh_lock_is_respected_at_once_whatever_our_own_clock_says(folder, clock, skew):
    clock.own_skew = skew
    with pytest.raises(KsatlabError, match="process 4711 on another-login-node"), FolderLock(folder):
        pass
    assert clock.elapsed == 0 and list(folder.work.iterdir()) == [folder.work / "lock"]


@pytest.mark.parametrize("skew", SKEWS)
def test_a_lock_stamped_by_its_owners_clock_holds_while_it_beats_and_no_longer(folder, clock, skew):
    clock.writer_skew, clock.beating = skew, {folder.work / "lock": 10}  # as slowly as earlier releases
    clock.touch(folder.work / "lock")
    for _ in range(5):
        with pytest.raises(KsatlabError, match="is in use"), FolderLock(folder):
            pass
        clock.sleep(60)
    assert live_owner(folder)
    clock.beating = {}
    clock.sleep(50)
    assert live_owner(folder), "a pause is no death"
    clock.sleep(lock.STALE_SECONDS)
    with FolderLock(folder) as ours:
        assert owner(folder)["session"] == ours.session


@pytest.mark.parametrize("skew", SKEWS)
@pytest.mark.parametrize("whose", ["own_skew", "writer_skew"])
def test_a_dead_lock_is_taken_over(folder, clock, whose, skew, capsys):
    setattr(clock, whose, skew)
    clock.touch(folder.work / "lock", ago=1000)
    with FolderLock(folder) as ours:
        assert owner(folder)["session"] == ours.session
    assert clock.elapsed < 30 and capsys.readouterr().err.count("to see if process 4711") == 1


def test_a_beat_between_two_distant_looks_is_no_sign_of_life(folder, clock):
    assert live_owner(folder)
    clock.sleep(5000)
    clock.touch(folder.work / "lock", ago=3000)
    assert not live_owner(folder)


@pytest.mark.parametrize("skew", SKEWS)
def test_live_jobs_are_told_from_many_dead_ones_in_one_wait(folder, clock, skew):
    clock.writer_skew = skew
    for number in range(50):
        clock.touch(publish(folder, f"dead-{number}"), ago=1000)
    clock.beating = {publish(folder, name): 1 for name in ("alive", "well")}
    for path in clock.beating:
        clock.touch(path)
    assert [job.job for job in live_jobs(folder)] == ["alive", "well"]
    assert clock.elapsed < 2 * lock._WATCH_JOB_SECONDS


@pytest.mark.slow
def test_the_command_is_refused_under_a_slow_clock_and_takes_over_from_a_fast_dead_one(tmp_path, folder):
    path, has_died = folder.work / "lock", threading.Event()

    def beat():
        while not has_died.wait(0.1):
            os.utime(path, (time.time() - 3600,) * 2)

    (beating := threading.Thread(target=beat)).start()
    try:
        arguments = ["run", write_study(tmp_path), "--out", folder.root, "--cores", 1]
        assert "is in use" in command(*arguments, status=1).stderr
    finally:
        has_died.set()
        beating.join()
    os.utime(path, (time.time() + 3600,) * 2)
    command(*arguments)
    assert len(exported(folder.root)) == 4 and not path.exists()


def test_a_copy_of_a_live_folder_has_none_of_its_processes_or_jobs(tmp_path):
    folder, copy, link = (ResultsFolder(tmp_path / name) for name in ("out", "copy", "link"))
    link.root.symlink_to(folder.root)

    def seen(each):
        return bool(live_owner(each)), bool(live_jobs(each)), bool(SubmittedJobs.read(each))

    with FolderLock(folder) as held:
        Progress("job", 4).publish(folder)
        SubmittedJobs("name", held.session, {"7": "RUNNING"}).write(folder)
        shutil.copytree(folder.root, copy.root)
        assert (seen(link), seen(copy)) == ((True, True, True), (False, False, False))
        with FolderLock(copy):
            assert owner(folder)["session"] == held.session
        assert seen(ResultsFolder(folder.root.rename(tmp_path / "moved"))) == (True, True, True)
