"""Reads a user's copy of the results that RandCSPBench publishes, which has a CSV file for each K and algorithm."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ksatlab.base.errors import InputError
from ksatlab.base.hashing import digest, file_sha256
from ksatlab.base.paths import refuse_broken_link
from ksatlab.study.csvfile import read_rows

COLUMNS = ("N", "M", "id", "E")


def result_files(folder: Path, k: int) -> dict[str, Path]:
    """Return the files for one K, by algorithm.

    The folder is RandCSPBench's repository, or any folder within it that holds the files.
    """
    refuse_broken_link(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    files = {path.stem.removeprefix(f"{k}SAT_"): path for path in sorted(folder.rglob(f"{k}SAT_*.csv"))}
    if not files:
        raise InputError(
            f"{folder} holds no file {k}SAT_*.csv; give RandCSPBench's folder results_evaluation"
        )
    return files


def read_results(path: Path) -> Iterator[tuple[int, ...]]:
    """Yield the values of `COLUMNS` in each row of the file."""
    for row in read_rows(path, COLUMNS):
        try:
            yield tuple(int(cell.removesuffix(".0")) for cell in row.cells)
        except ValueError:
            raise InputError(
                f"{path}, line {row.line}: {', '.join(COLUMNS)} must be whole numbers such as 1024, not {row.cells}"
            ) from None


def checked_digest(folder: Path, ks: Iterable[int]) -> str:
    """Return a hash of the result files. Every row is read, so that an error is found before anything runs."""
    paths = [path for k in ks for path in result_files(folder, k).values()]
    for path in paths:
        if not sum(1 for _ in read_results(path)):
            raise InputError(f"{path} holds no results")
    return digest([(path.name, file_sha256(path)) for path in paths])
