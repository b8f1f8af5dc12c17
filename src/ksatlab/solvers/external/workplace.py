"""One run's use of a private copy: the command that leads into it, and the failures that the copy explains."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ksatlab.base.types import Params
from ksatlab.solvers.external.answer import failure
from ksatlab.solvers.external.command import files_in, is_on_path
from ksatlab.solvers.external.named import paths_in, programs_in
from ksatlab.solvers.external.placeholders import filled
from ksatlab.solvers.external.private_copy import Layout, PrivateCopy
from ksatlab.solvers.inputs import is_content
from ksatlab.solvers.interface import Outcome

_RULE = "It runs from a copy of only what its command and inputs name"


class Workplace:
    """`command` is from `locate_command`, and `folder` is the absolute path of the study's."""

    def __init__(self, params: Params, folder: Path, command: list[str], inputs: list[Path]) -> None:
        self._command = command
        files, paths = files_in(command), paths_in(command, folder)
        private = files[1:] if is_on_path(params["command"][0], folder) else files
        beside = [file for file in programs_in(command, folder).values() if file.is_relative_to(folder)]
        layout = Layout(folder, [*private, *beside, *(folder / text for text in paths.values())], inputs)
        self._copy = copy = PrivateCopy.take(layout)
        self.root, self.working_folder = copy.path_of(""), copy.path_of(layout.folder)
        self._words = {str(file): str(file) for file in files}
        self._words |= {str(file): copy.path_of(file) for file in private if not layout.is_installed(file)}
        # A relative path leads into the copy as it is.
        absolute = {word: Path(text) for word, text in paths.items() if text.startswith("/")}
        for word, path in absolute.items():
            if not layout.is_installed(path):
                self._words[word] = word.removesuffix(paths[word]) + copy.path_of(paths[word])
        self._folders = [path for path in absolute.values() if path.is_dir() and path not in inputs]

    def command(self, values: Mapping[str, Any]) -> list[str]:
        """Return the words to execute. Braces in the path of a file are no placeholder."""
        return [self._words.get(word) or filled([word], values)[0] for word in self._command]

    def judged(self, outcome: Outcome, complaints: list[str]) -> Outcome:
        """Fail a run that went otherwise than it would outside the copy, and say what to declare."""
        copy = self._copy
        lacking, folder = copy.lacking(complaints), self._written_folder()
        if lacking:
            reason = f"it did not find {lacking}; list that under inputs. {_RULE}"
        elif folder:
            reason = (
                f"it wrote to {folder}, of which it gets only a copy. If that folder is for output, mark it with "
                "chmod +t; if the program reads it, list it under inputs"
            )
        elif outcome.status == "failed" and not outcome.was_killed and (complaints or copy.holds_files):
            advice = f"{_RULE}, so list any other file, module or program that it needs under inputs"
            if not copy.may_execute:
                advice = "The temporary folder lets no script be executed, so set TMPDIR to another"
            printed = copy.as_seen_from_study(outcome.reason or "").removesuffix(".")
            return replace(outcome, reason=f"{printed}. {advice}")
        else:
            return outcome
        word = outcome.details["outcome"] if outcome.status == "failed" else "crash"
        return replace(failure(word, reason), was_killed=outcome.was_killed)

    def _written_folder(self) -> Path | None:
        """Return a folder whose user expects to find the program's output there, which goes with the copy."""
        written = [path for path in self._copy.tidy() if is_content(path.name)] if self._folders else []
        for folder in self._folders:
            if any(path.is_relative_to(folder.resolve()) for path in written):
                return folder
        return None

    def leave(self) -> None:
        with contextlib.suppress(OSError):  # A copy that cannot be tidied is not used again.
            self._copy.give_back()
