"""Explaining in a few lines why numba cannot compile a user's move rule."""

import dis
import inspect
import linecache
import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from ksatlab.base.errors import suggest

KnownNames = dict[str, list[str]]  # the attributes of `p`, `s.memory` and `s`
Public = dict[str, Any]  # the contents of the module `plugins`
Location = tuple[str, int]
_LOCATION = re.compile(r'File "(.+?)", line (\d+):|(?:During: .* at|Raised from) (.+?) \((\d+)\)')
_BOILERPLATE = re.compile(r"Failed in nopython mode|During: |Pass \w+|\s*$")
_SHORT_TYPES = {
    r"State\(\w+\)": "s",
    r"Record\(.*?;(True|False)\)": "p",
    r"Literal\[(\w+)\]\(.*?\)": r"\1",
    r"type\(CPUDispatcher\(<function (\w+) .*?>\)\)": r"the function \1",
    r"\.* Raised from .*": "",
}
_NO_ALLOCATION = (
    "a rule cannot make lists, arrays or text; keep what it needs in per_variable or per_clause state"
)
_CAUSES = {
    r"NRT|nrt|>>> (zeros|ones|empty|full|array|arange|sorted)\(.{0,40}\)": _NO_ALLOCATION,
    r">>> ([gs]etitem\((array|Record).*|range\(.*)float": "an index is a float; use // or int()",
}


class _Mistake(NamedTuple):
    cause: str
    # If numba gives no line, this recognises the faulty instruction, given the previous instruction and itself.
    is_at: Callable[[dis.Instruction, dis.Instruction], bool] = lambda before, instruction: False


def explain(error: Exception, codes: list[CodeType], known: KnownNames, public: Public) -> str:
    """Return the file, line and cause of a compile error.

    `codes` holds the code object of the rule, followed by those of the user's functions that it calls.
    """
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    mistake = _name_mistake(text, known, public) or _Mistake(
        _type_mistake(text, public) or type(error).__name__
    )
    location = _locate_in_bytecode(mistake, codes) or _locate_in_message(text, codes)
    file, line = location or (codes[0].co_filename, codes[0].co_firstlineno)
    source = linecache.getline(file, line).strip()
    message = f"{file}, line {line}: {mistake.cause}"
    return f"{message}\n    {source}" if source else message


def _locate_in_bytecode(mistake: _Mistake, codes: list[CodeType]) -> Location | None:
    for code in codes:
        for before, instruction in pairwise(dis.get_instructions(code)):
            if mistake.is_at(before, instruction) and instruction.positions and instruction.positions.lineno:
                return code.co_filename, instruction.positions.lineno
    return None


def _locate_in_message(text: str, codes: list[CodeType]) -> Location | None:
    """Return the first location in the user's code that numba's message gives, which is the innermost one."""
    files = {Path(code.co_filename).resolve(): code.co_filename for code in codes}
    for match in _LOCATION.finditer(text):
        if file := files.get(Path(match[1] or match[3]).resolve()):
            return file, int(match[2] or match[4])
    return None


def _name_mistake(text: str, known: KnownNames, public: Public) -> _Mistake | None:
    if match := re.search(r"name '(\w+)' is not defined", text):
        name = match[1]
        return _Mistake(
            _undefined(name, known, public), lambda _, at: (at.opname, at.argval) == ("LOAD_GLOBAL", name)
        )
    if match := re.search(r"No definition for lowering DeclaredState.*\)\.(\w+) = ", text):
        name = match[1]
        cause = f"s.memory.{name} cannot be assigned to; change its elements, as in s.memory.{name}[:] = 0"
        return _Mistake(cause, lambda _, at: (at.opname, at.argval) == ("STORE_ATTR", name))
    if match := re.search(r"module '([\w.]+)' has no attribute '(\w+)'", text):
        name = match[2]
        hint = _spelling_hint(name, list(public)) if match[1] == "ksatlab.plugins" else ""
        return _Mistake(f"{match[1]} has no {name}{hint}", lambda _, at: at.argval == name)
    # For a field that p lacks, numba reports nothing but the name.
    if match := re.search(r"KeyError: '(\w+)'|^'(\w+)'$", text):
        name = match[1] or match[2]
        return _Mistake(
            _unknown_field(name, "p", known),
            lambda before, at: at.argval == name and "ATTR" in at.opname and before.argval != "memory",
        )
    if match := re.search(r"(?:Field|attribute) '(\w+)'.*?\b(record|Record|State|DeclaredState)", text):
        owner = {"State": "s", "DeclaredState": "s.memory"}.get(match[2], "p")
        return _Mistake(_unknown_field(match[1], owner, known))
    return None


def _undefined(name: str, known: KnownNames, public: Public) -> str:
    if name in public:
        return f"{name} is not defined; import it from ksatlab.plugins"
    if home := next((owner for owner in known if name in known[owner]), None):
        return f"{name} is not defined; write {home}.{name}"
    return f"{name} is not defined{_spelling_hint(name, list(public))}"


def _unknown_field(name: str, owner: str, known: KnownNames) -> str:
    if home := next((other for other in ("p", "s.memory") if other != owner and name in known[other]), None):
        return f"{owner} has no {name}; write {home}.{name}"
    return f"{owner} has no {name}; {suggest(name, known[owner])}"


def _spelling_hint(name: str, known: list[str]) -> str:
    return f"; {hint}" if (hint := suggest(name, known)).startswith("did you") else ""


def _type_mistake(text: str, public: Public) -> str:
    callees = re.findall(r"resolving callee type: type\(CPUDispatcher\(<function (\w+)", text)
    if public_callees := [name for name in callees if name in public]:
        function = public[public_callees[-1]].py_func
        has_float_index = re.search(r">>> getitem.*float", text)
        hint = ", with whole numbers as indices (use // or int())" if has_float_index else ""
        return f"{public_callees[-1]} takes ({', '.join(inspect.signature(function).parameters)}){hint}"
    if "callee type: Function(<class 'str'>)" in text:  # numba lists why each of its overloads fails
        return _NO_ALLOCATION
    if cause := next((cause for pattern, cause in _CAUSES.items() if re.search(pattern, text)), None):
        return cause
    if match := re.search(r">>> (\w+)\((.*)\)", text):
        return f"{match[1].replace('getitem', 'indexing')} does not work on ({_short(match[2])})"
    if match := re.search(r"getiter with parameters \((.*)\)", text):
        return f"a loop cannot run over a single {_short(match[1])}; use range(...)"
    return _short(next((line for line in text.splitlines() if not _BOILERPLATE.match(line)), ""))


def _short(types: str) -> str:
    for pattern, short in _SHORT_TYPES.items():
        types = re.sub(pattern, short, types)
    return types[:200]
