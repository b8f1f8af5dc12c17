"""Reading text files however they were saved: compressed or not, in any Unicode form, with any line ends."""

import bz2
import codecs
import contextlib
import gzip
import itertools
import lzma
import math
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ksatlab.base.errors import InputError
from ksatlab.base.paths import is_standard_stream, refuse_broken_link

BLOCK = 1 << 22
MAX_LINE = 1 << 30
_SAMPLE = 4096  # So many bytes decide the encoding of a file that is streamed.

OPENERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_MAGIC = {b"\x1f\x8b": ".gz", b"BZh": ".bz2", b"\xfd7zXZ": ".xz", b"]\x00\x00": ".xz"}
_UNPACK = "unpack it, or use gzip, bzip2 or xz on each file"
# Files of these kinds are refused. Each is recognised by the bytes at some offset, after any decompression.
_OTHER_KINDS = {
    (0, b"PK\x03\x04"): f"a zip archive; {_UNPACK}",
    (257, b"ustar\0"): f"a tar archive; {_UNPACK}",
    (257, b"ustar  \0"): f"a tar archive; {_UNPACK}",
    (0, b"7z\xbc\xaf"): f"a 7z archive; {_UNPACK}",
    (0, b"Rar!\x1a"): f"a rar archive; {_UNPACK}",
    (0, b"\x28\xb5\x2f\xfd"): f"compressed with zstd; {_UNPACK}",
    (0, b"\x04\x22\x4d\x18"): f"compressed with lz4; {_UNPACK}",
    (0, b"\x1f\x9d"): f"compressed with compress; {_UNPACK}",
    (0, b"\x89HDF"): "an HDF5 file, not text",
    (512, b"\x89HDF"): "an HDF5 file, not text",
    (0, b"{\\rtf"): "rich text; save it as plain text",
    (0, b"version https://git-lfs"): "only a Git LFS pointer; fetch its content with git lfs pull",
    (0, b"<!DOCTYPE"): "a web page; download the raw file",
    (0, b"<!doctype"): "a web page; download the raw file",
    (0, b"<html"): "a web page; download the raw file",
}
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
# Editors and web pages leave these characters behind. Each is replaced by the ASCII text that it stands for.
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}


class Text(NamedTuple):
    lines: list[str]  # without their ends
    encoding: str


def read_text(path: Path, max_bytes: int) -> Text:
    """Read a whole file that is in UTF-8, UTF-16 or Windows-1252."""
    content = b""
    for block in _decompressed(path):
        content += block
        if len(content) > max_bytes:
            raise InputError(f"{path}: the file is too large; the limit is {max_bytes >> 20} MiB")
    encoding = _encoding(path, content)
    text = _normalise_text(content.decode(encoding).encode()).decode()
    return Text(text.rstrip("\x1a\n").split("\n"), encoding)


def read_blocks(path: Path) -> Iterator[bytes]:
    """Yield the file in blocks of whole lines, each line ending in a newline. Comments may be in any code page."""
    pending: list[bytes] = []
    for block in _ascii_compatible(path):
        # A final \r waits for the next block, which may bring its \n.
        cut = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
        if cut:
            yield _normalise_text(b"".join([*pending, block[:cut]]))
            pending.clear()
        pending.append(block[cut:])
        if len(pending) * BLOCK > MAX_LINE:
            raise InputError(f"{path}: a line is longer than the limit of {MAX_LINE >> 30} GiB")
    if any(pending):
        yield _normalise_text(b"".join([*pending, b"\n"]))


def _decompressed(path: Path) -> Iterator[bytes]:
    try:
        with contextlib.ExitStack() as stack:
            refuse_broken_link(path)
            stream: Any = (
                sys.stdin.buffer if is_standard_stream(path) else stack.enter_context(path.open("rb"))
            )
            start = stream.peek(8)
            for magic, suffix in _MAGIC.items():
                if start.startswith(magic):
                    stream = stack.enter_context(OPENERS[suffix](stream))
            block = stream.read(BLOCK)
            for (offset, magic), kind in _OTHER_KINDS.items():
                if block.startswith(magic, offset):
                    raise InputError(f"{path}: the file is {kind}")
            while block:
                yield block
                block = stream.read(BLOCK)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"{path}: {error.strerror}") from None
        raise InputError(f"{path}: the compressed file is truncated or damaged ({error})") from None


def _ascii_compatible(path: Path) -> Iterator[bytes]:
    blocks = _decompressed(path)
    first = next(blocks, b"")
    if not _is_wide(first):
        yield first
        yield from blocks
        return
    while len(first) < _SAMPLE and (more := next(blocks, b"")):
        first += more
    encoding = _encoding(path, first[:_SAMPLE])
    for text in codecs.iterdecode(itertools.chain([first], blocks), encoding, errors="replace"):
        yield text.encode()


def _is_wide(content: bytes) -> bool:
    """In UTF-16 and UTF-32, a character of ASCII has a zero byte."""
    return b"\0" in content[:4]


def _encoding(path: Path, content: bytes) -> str:
    from charset_normalizer import from_bytes

    allowed = _WIDE_ENCODINGS if _is_wide(content) else _ENCODINGS
    # Our files are not prose, so no reading is dropped for looking odd, and Windows-1252 never beats valid UTF-8.
    matches = from_bytes(content, cp_isolation=allowed, threshold=math.inf, preemptive_behaviour=False)
    if not matches:
        raise InputError(f"{path}: the text is not UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    return min((match.encoding for match in matches), key=lambda name: name == "cp1252")


def _normalise_text(block: bytes) -> bytes:
    if b"\r" in block:
        block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not block.isascii():
        for lookalike, plain in _LOOKALIKES.items():
            block = block.replace(lookalike.encode(), plain.encode())
    return block
