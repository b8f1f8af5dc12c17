import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ksatlab.base.rows import Row
from ksatlab.store.format import table as tables
from ksatlab.store.format.chunks import ChunkReader, ChunkWriter, Compression
from ksatlab.store.format.hdf5 import DamagedError, FormatError, create, is_intact, open_file
from ksatlab.store.format.table import Table, write_table
from tests.support import flip_byte

SCHEMA = {"text": str, "whole": int, "real": float}
COLUMNS = st.fixed_dictionaries(
    {
        "text": st.none() | st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1),
        "whole": st.none() | st.integers(0, 2**63 - 1),
        "real": st.none() | st.floats(allow_nan=False),
    }
)
SERIES = st.dictionaries(st.sampled_from("ab"), st.lists(st.integers(0, 99), min_size=1, max_size=5))


@given(st.lists(st.tuples(COLUMNS, SERIES), max_size=14))
def test_rows_read_back_across_buffers(tmp_path, monkeypatch, given_rows):
    monkeypatch.setattr(tables, "BUFFER_ROWS", 3)
    rows = (
        Row(columns, {name: {"x": np.array(x)} for name, x in series.items()})
        for columns, series in given_rows
    )
    with create(tmp_path / "t.h5", "runs", {}) as file:
        assert write_table(file.create_group("t"), SCHEMA, rows) == len(given_rows)

    def plain(rows):
        return [
            (row.columns, {name: group["x"].tolist() for name, group in row.series.items()}) for row in rows
        ]

    with open_file(tmp_path / "t.h5", "runs") as file:
        table = Table(file, "t", SCHEMA)
        assert plain(table.rows()) == plain(map(table.row, range(len(table)))) == given_rows
        assert plain(table.rows(range(1, len(table), 4))) == given_rows[1::4]


@pytest.mark.parametrize("compression", Compression)
def test_hdf5_and_our_own_filters_read_each_others_chunks(tmp_path, compression):
    draw = np.random.default_rng(1)
    columns = {
        "small": draw.integers(-1, 300, 100_001),
        "noise": draw.integers(0, 256, 1_000_003, np.uint8),
        "wide_noise": draw.integers(0, 2**64, 100_000, np.uint64),
        "ones": np.full(300_001, 255, np.uint8),  # Its Fletcher sums are multiples of 65535.
        "zeros": np.zeros(70_000),
        "text": np.array([b"a", b"bcd", b""] * 40_000),
    }
    with create(tmp_path / "t.h5", "runs", {}) as file:
        for name, values in columns.items():
            writer = ChunkWriter(file, name, values.dtype, len(values), compression)
            for piece in np.split(values, [5, 40_000, 40_001]):
                writer.append(piece)
            writer.close()
            file.create_dataset(
                f"hdf5_{name}",
                data=values,
                chunks=(30_000,),
                shuffle=True,
                compression="gzip",
                fletcher32=True,
            )
    with h5py.File(tmp_path / "t.h5") as file:
        for name, values in columns.items():
            assert np.array_equal(file[name][:], values)
            for reader in (ChunkReader(file.id, name), ChunkReader(file.id, f"hdf5_{name}")):
                for first, end in ((0, len(values)), (29_999, 69_000), (7, 9)):
                    assert np.array_equal(reader.read(first, end), values[first:end])
        is_raw = [
            file[name].id.get_chunk_info(2).filter_mask != 0 for name in ("noise", "wide_noise", "small")
        ]
        assert is_raw == [compression is Compression.FAST] * 2 + [False]
        damaged = file["small"].id.get_chunk_info(1).byte_offset + 600
    flip_byte(tmp_path / "t.h5", damaged)
    with h5py.File(tmp_path / "t.h5") as file, pytest.raises((ValueError, OSError)):
        ChunkReader(file.id, "small").read(0, 100_001)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    with create(tmp_path / "t.h5", "runs", {"first": 1}):
        pass
    before = (tmp_path / "t.h5").read_bytes()
    with pytest.raises(KeyboardInterrupt), create(tmp_path / "t.h5", "runs", {}):
        raise KeyboardInterrupt
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize("position", [0, 300, 600, -1])
def test_the_seal_covers_every_byte(tmp_path, position):
    with create(tmp_path / "t.h5", "runs", {}):
        pass
    assert is_intact(tmp_path / "t.h5")
    flip_byte(tmp_path / "t.h5", position)
    assert not is_intact(tmp_path / "t.h5")


@pytest.mark.parametrize(
    ("attribute", "value", "cause"),
    [
        ("format_version", 99, "newer"),
        ("format_version", 0, "older"),
        ("format", "other", "did not write it"),
    ],
)
def test_other_formats_are_told_apart(tmp_path, attribute, value, cause):
    with create(tmp_path / "t.h5", "runs", {}):
        pass
    with h5py.File(tmp_path / "t.h5", "r+") as file:
        file.attrs[attribute] = value
    with pytest.raises(FormatError, match=rf"t\.h5.*{cause}"):
        open_file(tmp_path / "t.h5", "runs")


def test_a_file_that_is_not_hdf5(tmp_path):
    (tmp_path / "t.h5").write_text("p cnf 1 1")
    with pytest.raises(DamagedError, match=r"t\.h5"):
        open_file(tmp_path / "t.h5", "runs")
