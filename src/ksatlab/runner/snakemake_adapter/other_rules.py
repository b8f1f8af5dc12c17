"""What the other rules of a workflow can make, when a user has imported ksatlab's as a module."""

import contextlib
import os
from functools import cached_property
from pathlib import Path
from typing import Any

from ksatlab.base.errors import KsatlabError


class _NeedsResults(Exception):
    """The file is made from the study's results, so the study cannot wait for it."""


class OtherRules:
    """This must be used only after the whole Snakefile has been parsed."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._our_rules = workflow, workflow.modifier.rules
        self._known: dict[tuple[Any, str], bool] = {}

    @cached_property
    def named_files(self) -> dict[Path, str]:
        """These are the inputs and outputs that have no wildcards, by their absolute paths."""
        from snakemake.io import is_callable

        files = (file for rule in self._workflow.rules for file in (*rule.input, *rule.output))
        return {
            Path(os.path.abspath(file)): str(file)  # noqa: PTH100 (removes "..")
            for file in files
            if not is_callable(file) and not file.contains_wildcard()
        }

    def output(self, path: Path, *, must_be_folder: bool = False) -> str | None:
        """Return the name under which a rule makes the file at this absolute path, if one does."""
        for name in filter(None, (self.named_files.get(path), os.path.relpath(path), str(path))):
            for rule in self.producers(name):
                output = next((each for each in rule.output if each.match(name)), None)
                with contextlib.suppress(_NeedsResults):
                    if output and (output.is_directory or not must_be_folder) and self._applies(rule, name):
                        if output.is_temp:
                            raise KsatlabError(
                                f"the study reads {name} whenever it is planned, so the rule {rule.name} must not "
                                "mark it as temp()"
                            )
                        return name
        return None

    def producers(self, name: str) -> set[Any]:
        return self._workflow.dag.output_index.match_producers(name)

    def _applies(self, rule: Any, name: str, wanted_by: tuple[tuple[Any, str], ...] = ()) -> bool:
        """A rule such as `{program}` from `{program}.c` matches any word, but makes only those that have a source."""
        if rule in self._our_rules:
            raise _NeedsResults
        if any(rule is other and (name == its or len(name) > len(its)) for other, its in wanted_by):
            return False  # or that rule would be followed for ever
        if (rule, name) not in self._known:
            has_inputs = self._has_inputs(rule, name, (*wanted_by, (rule, name)))
            # For a rule without wildcards, Snakemake says what it lacks.
            self._known[rule, name] = has_inputs or not rule.has_wildcards()
        return self._known[rule, name]

    def _has_inputs(self, rule: Any, name: str, wanted_by: tuple[tuple[Any, str], ...]) -> bool:
        from snakemake.exceptions import WorkflowError

        try:
            inputs = rule.expand_input(rule.get_wildcards(name))[0]
        except WorkflowError:  # Its input function does not know these wildcards.
            return False
        # None is skipped, since any of them may turn out to need the results.
        made = {
            file for file in inputs for other in self.producers(file) if self._applies(other, file, wanted_by)
        }
        return all(file in made or file.is_storage or os.path.exists(file) for file in inputs)  # noqa: PTH110
