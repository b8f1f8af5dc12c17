"""Reading an external program's output as it arrives, in bounded memory.

The output is a stream of answers. An anytime solver prints many assignments, and may be killed in the middle of one.
"""

import contextlib
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

_TAIL_BYTES = 300
_OVERLAP_BYTES = 2000  # A pattern of `extract` may span lines that arrive separately.
_MAX_COSTS = 100_000
# MiniSat prints its answer without an `s`, and then its literals without a `v`.
_BARE_ANSWER = rb"[ \t]*(?:(?:UN)?SAT(?:ISFIABLE)?|INDET(?:ERMINATE)?|UNKNOWN)[ \t]*(?=\n)"
_BARE_LITERALS = rb"[ \t]*[-+\d][-+\d \t]*(?=\n)"
_ANSWER_LINE = re.compile(rb"\n([sov][ \t][^\n]*|%s)" % _BARE_ANSWER)
_ANSWER_OR_LITERALS = re.compile(rb"\n([sov][ \t][^\n]*|%s|%s)" % (_BARE_ANSWER, _BARE_LITERALS))
_OTHER_LINE = re.compile(rb"\n(?![sov][ \t]|v\n|[ \t]*(?:c\s|\n)|%s)([^\n]{1,300})" % _BARE_ANSWER)
# In these words, the C library, shells, Python, Perl and Node say that a file is not there.
_NOT_FOUND = re.compile(
    rb"No such file|: (command )?not found|No module named|[Cc]an(not|'t) (open|cd|locate|find module)"
)
_MAX_COMPLAINTS, _MAX_COMPLAINT_BYTES = 20, 2000


class Lines:
    """This collects a stream into blocks of whole lines, and searches them for the patterns of `extract`."""

    def __init__(self, patterns: Mapping[str, str], max_line_bytes: int) -> None:
        self._patterns = {name: re.compile(pattern, re.MULTILINE) for name, pattern in patterns.items()}
        self._max_line_bytes = max_line_bytes
        self._pending, self._overlap = bytearray(), b""
        self._tail = b""
        self.matches: dict[str, str] = {}

    @property
    def tail(self) -> str:
        return self._tail.decode(errors="replace").strip()

    def feed(self, data: bytes) -> bytes:
        """Return the lines that `data` completes, with a newline before the first and after the last."""
        self._tail = (self._tail + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        # A progress line may end in a carriage return.
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        complete, newline, rest = data.rpartition(b"\n")
        block = b""
        if newline:
            block, self._pending = b"".join([b"\n", self._pending, complete, b"\n"]), bytearray()
            self._search(block)
        self._pending += rest[: max(self._max_line_bytes - len(self._pending), 0)]
        return block

    def _search(self, block: bytes) -> None:
        if self._patterns:
            text = (self._overlap + block[1:]).decode(errors="replace")
            self._overlap = (self._overlap + block[1:])[-_OVERLAP_BYTES:].partition(b"\n")[2]
            for name, pattern in self._patterns.items():
                if found := pattern.findall(text):
                    self.matches[name] = found[-1]


class Complaints:
    """This collects the messages about files that a program did not find, from the first bytes of a stream."""

    def __init__(self, searched_bytes: int, folder: str | None = None) -> None:
        self._left = searched_bytes
        # In any language, a tool reports a failure as "TOOL: PATH: CAUSE". That counts for a path in `folder`.
        self._failed_path = (
            re.compile(rb": (%s/[^:]*): " % re.escape(os.fsencode(folder))) if folder else None
        )
        self.messages: list[str] = []

    def feed(self, block: bytes) -> None:
        """Read a block from `Lines.feed`."""
        block = block[: self._left]
        self._left -= len(block)
        for line in block.splitlines():
            if _NOT_FOUND.search(line):
                self._add(line)
            elif self._failed_path and (path := self._failed_path.search(line)):
                self._add(path[1])

    def _add(self, message: bytes) -> None:
        text = os.fsdecode(message[:_MAX_COMPLAINT_BYTES])
        if text not in self.messages and len(self.messages) < _MAX_COMPLAINTS:
            self.messages.append(text)


@dataclass
class Model:
    """The `v` lines of one assignment, which hold signed literals or bits."""

    cost: float | None  # This is from the `o` line before it.
    words: list[bytes] = field(default_factory=list)
    bits: int | None = 0  # This counts the bits, or is None once the words prove to be literals.
    seconds: float = 0  # Its last line came at this time.
    is_terminated: bool = False  # Its literals end in 0.
    is_followed_by_cost: bool = False

    @property
    def size(self) -> int:
        return len(self.words) if self.bits is None else self.bits

    @property
    def awaits_zero(self) -> bool:
        """After bits and a new cost, a lone 0 is the first bit of the next assignment."""
        return not self.is_terminated and (self.bits is None or not self.is_followed_by_cost)

    def add(self, words: list[bytes], seconds: float) -> None:
        self.bits = None if self.bits is None or not _are_bits(words) else self.bits + sum(map(len, words))
        self.words += words
        self.seconds, self.is_terminated = seconds, self.bits is None and words[-1] == b"0"


def _are_bits(words: list[bytes]) -> bool:
    return not b"".join(words).strip(b"01")


class Answers:
    """This keeps the last `s` line, the time of each `o` line, and the few assignments that may count."""

    def __init__(self, n: int, highest_used: int) -> None:
        self._n, self._highest_used = n, highest_used
        self.said, self.said_at = b"", 0.0
        self.costs: list[tuple[float, float]] = []  # Each is the time and the cost of an `o` line.
        self.cost: float | None = None
        self.last: Model | None = None
        self._whole: list[Model] = []
        self._whole_in_time: list[Model] = []
        self._cost_in_time: float | None = None
        self._is_stopping = self._takes_bare_literals = False
        self.other = ""  # This is a line in no known format.

    def mark_limit(self) -> None:
        """Note that the program has reached a limit, and has been told to end."""
        self._keep_last()
        self._is_stopping, self._cost_in_time = True, self.cost

    def begin_result_file(self) -> None:
        """A result file overrides the output, and may hold only bare literals."""
        self._keep_last()
        self.last, self._takes_bare_literals = None, True

    def feed(self, block: bytes, seconds: float) -> None:
        """Read a block from `Lines.feed`."""
        position = 0
        while line := (_ANSWER_OR_LITERALS if self._takes_bare_literals else _ANSWER_LINE).search(
            block, position
        ):
            self._take(line[1], seconds)
            position = line.end()
        others = _OTHER_LINE.findall(block[-_OVERLAP_BYTES:])
        if not (others or self.other) and (first := _OTHER_LINE.search(block)):
            others = [first[1]]
        if others:
            self.other = others[-1].decode(errors="replace").strip()

    def _take(self, line: bytes, seconds: float) -> None:
        kind, *words = line.split()
        if kind == b"s":
            self.said, self.said_at = b" ".join(words[:5]).upper(), seconds
        elif kind == b"o":
            self._take_cost(words, seconds)
        elif kind == b"v":
            self._take_values(words, seconds)
        elif kind[:1].isalpha():
            if not self.said:
                self.said, self.said_at = kind, seconds
            self._takes_bare_literals |= kind.startswith(b"SAT") and not self.last
        else:
            self._take_values([kind, *words], seconds)
            self._takes_bare_literals = not (self.last and self.last.is_terminated)

    def _take_cost(self, words: list[bytes], seconds: float) -> None:
        if self.last:
            self.last.is_followed_by_cost = True
        self.cost = None
        with contextlib.suppress(ValueError, IndexError, OverflowError):
            cost = int(words[0]) if words[0].isdigit() else float(words[0])
            if math.isfinite(cost):
                self.cost = cost
                self.costs[_MAX_COSTS - 1 :] = []
                self.costs.append((seconds, cost))

    def _take_values(self, words: list[bytes], seconds: float) -> None:
        last = self.last
        if words == [b"0"] and last and last.awaits_zero and last.size >= self._n:
            last.is_terminated = True
        elif words:
            if not last or self._begins_another(last, words):
                self._keep_last()
                self.last = last = Model(self.cost)
            if len(last.words) <= 2 * self._n + 1000:
                last.add(words, seconds)

    def _begins_another(self, last: Model, words: list[bytes]) -> bool:
        if last.is_terminated or last.is_followed_by_cost:
            return True
        if last.bits is None or not _are_bits(words):
            return words[0].lstrip(b"+-") == last.words[0].lstrip(b"+-") or last.size >= self._n
        more = sum(map(len, words))
        return last.size + more > self._n and max(last.size, more) >= self._highest_used

    def _keep_last(self) -> None:
        model = self.last
        if model and (model.is_terminated or model.size >= self._highest_used):
            self._whole = [model, *(other for other in self._whole if other is not model)][:2]
            if not self._is_stopping or (model.cost is not None and model.cost == self._cost_in_time):
                self._whole_in_time = [model]

    def whole_models(self, *, in_time: bool = False) -> list[Model]:
        """Return the last whole assignments, the latest first. With `in_time`, leave out any found after a limit."""
        self._keep_last()
        return self._whole_in_time if in_time else self._whole
