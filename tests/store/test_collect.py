"""Gathering gives the same rows however they lie in the store, and reads each part once."""

import shutil

import numpy as np
import pytest

from ksatlab.base.rows import Block
from ksatlab.cli import steps
from ksatlab.store.archives.merge import merge_runs
from ksatlab.store.format.hdf5 import open_file
from ksatlab.store.format.run_files import jobs_of, run_table, write_part
from ksatlab.store.live import collect
from ksatlab.store.live.folder import ResultsFolder
from ksatlab.study.keys import KEY, KeyIndex
from tests.support import contents, experiment, run_here, write_study


@pytest.mark.slow
@pytest.mark.parametrize("order", ["interleaved", "shuffled"])
def test_many_parts_are_gathered_through_a_temporary_file_and_read_once(tmp_path, monkeypatch, order):
    main = experiment(solvers=["fms", "walksat", {"name": "fms", "label": "twin"}], repeats=60, max_steps=300)
    run_here(write_study(tmp_path, {"main": main}), tmp_path / "one")
    many = ResultsFolder(shutil.copytree(tmp_path / "one", tmp_path / "many"))
    (part,) = many.stored_files()
    with open_file(part, "runs") as file:
        rows, jobs = Block.joined(list(run_table(file).blocks())), jobs_of(file)
    part.unlink()
    places = (
        np.arange(len(rows)) if order == "interleaved" else np.random.default_rng(1).permutation(len(rows))
    )
    for number in range(12):
        write_part(many.store / f"{number}.h5", {}, [rows.take(places[number::12])], jobs)
    read, spilled, spill = [], [], collect._Windows._spill
    monkeypatch.setattr(collect, "BUFFER_BYTES", 50_000)
    monkeypatch.setattr(collect, "is_intact", lambda path: read.append(path) or True)
    monkeypatch.setattr(collect._Windows, "_spill", lambda *given: spilled.append(given) or spill(*given))
    steps.gather(many, "main")
    assert spilled and sorted(read) == many.stored_files()
    assert contents(many.root) == contents(tmp_path / "one") and len(contents(many.root)) == 720
    merged = merge_runs([many.root], ResultsFolder(tmp_path / "one"))
    assert (merged.added, merged.known) == (0, 480)


def test_keys_that_share_their_first_eight_bytes_are_told_apart():
    keys = np.frombuffer(b"".join(b"8 bytes!" + bytes([0, 0, 0, last]) for last in (1, 0, 1, 2, 0)), KEY)
    index = KeyIndex(keys[:3])
    assert sorted(zip(*map(list, index.pairs(keys[2:])), strict=True)) == [(0, 0), (0, 2), (2, 1)]
    assert KeyIndex(keys).first_occurrences().tolist() == [0, 1, 0, 3, 1]
