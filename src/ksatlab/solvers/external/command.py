"""The command of an external solver: checking its words, and finding the files that enter its key."""

import json
import os
import re
import shlex
import shutil
from pathlib import Path
from typing import Any

from ksatlab.base.errors import InputError
from ksatlab.base.paths import expand, refuse_broken_link
from ksatlab.solvers.external.placeholders import FILE, names_in

_FILE, _RESULT = "{file}", "{result}"
_SHELL_SYNTAX = re.compile(r"\|\|?|&&?|[\d&]?(<|>>?)(&\d|[\w./{}-]*)")
_SHELL = re.compile(r"(ba|da|z|k)?sh")
# These paths never count as input files, even while they are redirected to a regular file.
_NOT_FILES = ("/dev/stdin", "/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")


def parse_command(value: Any) -> list[str]:
    """Return the command as a list of words, or raise ValueError if it shows a common mistake."""
    if isinstance(value, str):
        is_list = value.lstrip().startswith("[")
        value = json.loads(value, parse_int=str, parse_float=str) if is_list else shlex.split(value)
    is_words = isinstance(value, list | tuple) and all(
        isinstance(w, str | int | float | os.PathLike) for w in value
    )
    if not is_words or not value:
        raise ValueError('must be a list of words, such as [cadical, "{file}"]; {file} needs its quotes')
    words = [str(word) for word in value]
    for before, word in zip(["", *words], words, strict=False):
        if _SHELL_SYNTAX.fullmatch(word) and before != "-c":
            raise ValueError(
                f"is run with no shell, so '{word}' would be passed on as a word; "
                """for a shell, write it as in [sh, -c, 'picosat < "$1"', sh, "{file}"]"""
            )
    if FILE not in names_in(words):
        raise ValueError('must hold "{file}", which stands for the formula')
    return words


def is_file(path: Path) -> bool:
    return os.path.isfile(path) and not str(path).startswith(_NOT_FILES)  # noqa: PTH113 (long words raise)


def locate_command(command: list[str], folder: Path) -> list[str]:
    """Return the command with absolute paths for the program and for the files beside the study file."""
    folder = folder.absolute()
    program, arguments = find_program(command[0], folder), command[1:]
    if program.name == "minisat" and is_compiled(program) and _FILE in arguments:
        arguments = _with_result(arguments)
    return [str(program), *(str(folder / word) if is_file(folder / word) else word for word in arguments)]


def _with_result(arguments: list[str]) -> list[str]:
    """Put {result} after the formula. MiniSat writes its assignment only there, so that file is no input."""
    after = arguments.index(_FILE) + 1
    target = next(
        (i for i in range(after, len(arguments)) if not arguments[i].startswith("-")), len(arguments)
    )
    return [*arguments[:target], _RESULT, *arguments[target + 1 :]]


def _program_name(word: str, folder: Path) -> str:
    return word if is_file(folder / word) else expand(word)


def is_on_path(word: str, folder: Path) -> bool:
    """Return whether `find_program` takes the program from PATH."""
    name = _program_name(word, folder)
    return "/" not in name and bool(shutil.which(name))


def find_program(word: str, folder: Path) -> Path:
    name = _program_name(word, folder)
    if found := shutil.which(folder / name if "/" in name else name) or shutil.which(folder / name):
        _check_interpreter(Path(found))
        return Path(found).absolute()
    refuse_broken_link(folder / name)
    if is_file(folder / name):
        raise InputError(
            f"external: {folder / name} is not executable; run chmod +x on it, or name its interpreter"
        )
    advice = ""
    if re.match(r"\w+=", word):
        advice = "; to set a variable, begin the command with env"
    elif " " in word:
        advice = "; each word of a command is an item of its list"
    raise InputError(f"external: '{word}' is not an executable file, on PATH or in {folder}{advice}")


def _first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(256)
    except OSError:  # A program need not be readable.
        return b""


def is_compiled(path: Path) -> bool:
    return _first_bytes(path).startswith(b"\x7fELF")


def _check_interpreter(script: Path) -> None:
    """Raise InputError if a script's #! line is faulty.

    The system's own error would say that the script itself is missing, or is not a program.
    """
    start = _first_bytes(script)
    line, fault = start.partition(b"\n")[0], None
    if start.startswith(b"\xef\xbb\xbf#!"):
        fault = "follows a byte-order mark; save the script without one"
    elif not start.startswith(b"#!"):
        if start and b"\0" not in start:
            fault = "is missing; begin the script with one such as #!/bin/sh"
    elif line.endswith(b"\r") and b"#" not in line[2:]:
        fault = "ends in a carriage return, as on Windows; save the script with Unix line ends (dos2unix)"
    elif (words := os.fsdecode(line[2:]).split()) and not shutil.which(words[0]):
        fault = f"names {words[0]}, which is not here"
    if fault:
        raise InputError(f"external: the interpreter line of {script} {fault}")


def files_in(command: list[str]) -> list[Path]:
    """Return the files that a command from `locate_command` names, beginning with the program."""
    return [Path(word) for word in command if word.startswith("/") and is_file(Path(word))]


def shell_scripts(command: list[str]) -> list[str]:
    """Return the words that a shell in the command takes for its script."""
    scripts, has_shell = [], False
    for before, word in zip(["", *command], command, strict=False):
        if has_shell and re.fullmatch(r"-[a-z]*c[a-z]*", before):
            scripts.append(word)
            has_shell = False
        has_shell |= bool(_SHELL.fullmatch(Path(word).name))
    return scripts
