"""What a command names beyond the files in its key: folders, files after `=`, and further programs.

Their hashes are stored beside the key. Only the words of the command are looked at, and never a script's file.
"""

import contextlib
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Collection
from pathlib import Path

from ksatlab.base.errors import InputError, warn
from ksatlab.base.paths import path_from
from ksatlab.base.types import Code
from ksatlab.solvers.external.command import files_in, is_file, shell_scripts
from ksatlab.solvers.inputs import content_hash, contents_of

_MAX_ENTRIES, _MAX_BYTES = 1000, 10**9
_SIGNS_OF_RESULTS = ("_store", "runs.h5")
# A word of a shell script stands between its separators, or in quotes if it holds a space.
_SHELL_WORDS = tuple(map(re.compile, (r"""[^\s;&|()<>`"'=]+""", r'"([^"]* [^"]*)"', r"'([^']* [^']*)'")))
# An update of the system's small tools must not recompute a study.
_SYSTEM_TOOL = re.compile(
    r"\[|[gm]?awk|(ba|da|z|k)?sh|basename|(bz|xz|z)?cat|cd|chmod|chrt|command|cp|cut|date|dirname|echo|e?grep|env|expr"
    r"|false|find|g(un)?zip|head|ionice|kill|ln|ls|mkdir|mktemp|mpiexec|mpirun|mv|nice|nohup|numactl|printf|prlimit"
    r"|pwd|readlink|realpath|rm|runlim|sed|seq|setarch|setsid|sleep|sort|stdbuf|tail|taskset|tee|test|time|timeout"
    r"|touch|tr|true|uniq|wc|which|xargs|xz|yes"
)


def paths_in(command: list[str], folder: Path) -> dict[str, str]:
    """Map each word that is a folder, or that ends in `=` and a file or folder, to the text of that path.

    `command` is from `locate_command`. A folder that cannot be watched is left out, and stays a mere word.
    """
    return {
        word: text
        for word, text in _existing_paths(command, folder).items()
        if is_file(folder / text) or not (_is_scratch(folder / text) or _obstacle(folder / text, folder))
    }


def warn_of_unwatched(command: list[str], folder: Path) -> None:
    for text in _existing_paths(command, folder).values():
        path = folder / text
        if path != folder or text.startswith("/"):  # A mere "." is the program's own working folder.
            obstacle = None if is_file(path) or _is_scratch(path) else _obstacle(path, folder)
            if obstacle:
                warn(
                    f"external: a change in the folder {text} recomputes nothing, since it {obstacle}; "
                    "if the program reads files there, list them under inputs"
                )


def _existing_paths(command: list[str], folder: Path) -> dict[str, str]:
    found, keyed = {}, set(map(str, files_in(command)))
    for word in command:
        texts = [text for text in _values_in(word) if text and _exists(folder / text)]
        if texts and word not in keyed:
            found[word] = texts[0]
    return found


def _exists(path: Path) -> bool:
    return is_file(path) or os.path.isdir(path)  # noqa: PTH112 (long words raise)


def _values_in(word: str) -> list[str]:
    """Return the word, and what follows each `=` before its first space. A file's name may hold `=` too."""
    return [word, *(word[sign.end() :] for sign in re.finditer("=", word.partition(" ")[0]))]


def _is_scratch(path: Path) -> bool:
    """The sticky bit marks /tmp and its like, and users may set it on a folder for output."""
    return bool(path.stat().st_mode & stat.S_ISVTX) or path.samefile(tempfile.gettempdir())


def _obstacle(path: Path, study_folder: Path) -> str | None:
    """Say why a folder cannot be watched and copied, if it cannot. A large one is not read to its end."""
    path, study_folder = path.resolve(), study_folder.resolve()
    if study_folder.is_relative_to(path):
        return "holds the study"
    if Path(tempfile.gettempdir()).resolve().is_relative_to(path):
        return "holds the temporary files"
    left, count, size = [str(path)], 0, 0
    try:
        around = (parent for parent in path.parents if not study_folder.is_relative_to(parent))
        if any((parent / sign).exists() for parent in around for sign in _SIGNS_OF_RESULTS):
            return "lies among results"
        while left:
            for entry in contents_of(left.pop()):
                if entry.name in _SIGNS_OF_RESULTS:
                    return "holds results"
                if entry.is_dir():
                    left.append(entry.path)
                elif entry.is_file():
                    size += entry.stat().st_size
                    if not os.access(entry, os.R_OK):
                        return "cannot be read"
                elif not entry.is_symlink():
                    return "holds a device, pipe or socket"
                count += 1
                if count > _MAX_ENTRIES or size > _MAX_BYTES:
                    return f"holds more than {_MAX_ENTRIES:,} files or {_MAX_BYTES // 10**9} GB"
    except OSError:
        return "cannot be read"
    return None


def programs_in(command: list[str], folder: Path) -> dict[str, Path]:
    """Return the programs that are words of the command or of its `sh -c` script, but are not in its key."""
    found: dict[str, Path] = {}
    scripts, search_path = shell_scripts(command), None
    for word in command[1:]:
        if word.startswith("PATH=") and word not in scripts:  # `env` then looks there.
            search_path = word.removeprefix("PATH=")
        if word in scripts:
            texts = [text for pattern in _SHELL_WORDS for text in pattern.findall(word)]
        else:  # A path is in the key, or `paths_in` finds it.
            texts = [text for text in _values_in(word) if "/" not in text]
        for text in texts:
            is_path = word in scripts and ("/" in text or text.startswith("$"))
            program = shutil.which(path_from(text, folder) if is_path else text, path=search_path)
            if not program or str(program) in command or _SYSTEM_TOOL.fullmatch(Path(program).name):
                continue
            file = Path(program).absolute()
            if file not in found.values():
                found[text if file.name in found else file.name] = file
    return found


def hashes_beside_key(command: list[str], folder: Path, inputs: Collection[Path]) -> Code:
    """Return the short hash of each program, folder and file that the command names and the key lacks."""
    files = programs_in(command, folder)
    for text in paths_in(command, folder).values():
        if folder / text not in files.values():
            files[f"./{text}" if text in files else text] = folder / text
    keyed, hashes = {*files_in(command), *inputs}, {}
    for name, path in files.items():
        if path not in keyed:
            with contextlib.suppress(InputError):  # A program need not be readable.
                hashes[name] = content_hash(path)[:16]
    return hashes
