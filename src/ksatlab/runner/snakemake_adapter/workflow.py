"""This module wraps the `workflow` object that Snakemake gives to a Snakefile."""

import contextlib
import sys
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ksatlab.base.errors import KsatlabError
from ksatlab.runner.snakemake_adapter.other_rules import OtherRules
from ksatlab.runner.snakemake_adapter.supervision import Supervisor


class SnakemakeWorkflow:
    """The executor and the graph of jobs exist only after the Snakefile has been parsed."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.is_in_job: bool = not workflow.is_main_process
        self.is_module: bool = not workflow.modifier.is_main_snakefile()
        self._path_modifier = workflow.modifier.path_modifier
        self.other_rules = OtherRules(workflow)

    def moved(self, path: str) -> str:
        """Return where the `prefix` or `replace_prefix` of the enclosing modules puts a file of our rules."""
        return str(self._path_modifier.replace_prefix(path))

    def as_they_are(self, paths: Iterable[str]) -> list[str]:
        """Mark a user's own paths, so that the module's prefix is not applied to them."""
        from snakemake.io import flag
        from snakemake.path_modifier import PATH_MODIFIER_FLAG

        return [flag(path, PATH_MODIFIER_FLAG) for path in paths]

    def moves_as_a_whole(self, start: str) -> bool:
        """Return whether the files whose paths have this start stay together, and keep their names."""
        modifier = self._path_modifier
        while modifier:
            replaced = modifier._prefix_replacements._entries if modifier.modifies_prefixes else ()
            if not start.startswith(("/", "..")) and any(
                prefix.startswith(start) and prefix != start for prefix, _ in replaced
            ):
                return False
            start, modifier = modifier._replace_prefix(start, None), modifier.inner_modifier
        return not start or start.endswith("/")

    @property
    def has_executor(self) -> bool:
        """There is none under options such as `--report` and `--dag`."""
        return self._workflow.executor_plugin is not None

    @property
    def runs_jobs(self) -> bool:
        return self.has_executor and not (self._workflow.dryrun or self._workflow.touch)

    @property
    def submits_to_slurm(self) -> bool:
        return not self.is_in_job and getattr(self._workflow.executor_plugin, "name", None) == "slurm"

    @property
    def cores(self) -> int:
        return self._workflow.resource_settings.cores or 1

    @property
    def local_cores(self) -> int:
        """Return the number of cores that may be used on this machine."""
        return (self._workflow.resource_settings.local_cores or 1) if self.submits_to_slurm else self.cores

    @property
    def default_resources(self) -> list[str]:
        """Return them as `--default-resources` takes them, whether they came from there or from a profile."""
        return self._workflow.resource_settings._parsed_default_resources.args

    def change_directory(self, folder: Path) -> None:
        self._workflow.workdir(folder)

    def supervise(self, supervisor: Supervisor) -> None:
        """Let the supervisor decide about the SLURM jobs that it claims."""
        from ksatlab.runner.snakemake_adapter.executor import install

        install(self._workflow.executor_plugin, supervisor)

    def await_checkpoint(self, file: str) -> None:
        """In an input function, have Snakemake make this output of a checkpoint first, and then ask again."""
        from snakemake.checkpoints import Checkpoint

        for rule in self.other_rules.producers(file):
            if rule.is_checkpoint:
                Checkpoint(rule, self._workflow.checkpoints).get(**rule.get_wildcards(file))

    def make_locally(self, file: str) -> None:
        """Make the rule for this file a local one, as `localrules` does."""
        self._workflow.localrules(*(rule.name for rule in self.other_rules.producers(file)))

    def force(self, files: Iterable[str]) -> None:
        """Make these files again, as `--forcerun` does."""
        self._workflow.dag.forcefiles.update(files)

    def look_at_files_again(self) -> None:
        """Snakemake remembers which files exist while it builds its graph, and fails if one has gone meanwhile."""
        cache = self._workflow.iocache
        cache.clear()
        for known in (cache.exists_local, cache.exists_in_storage):
            known.has_inventory.clear()

    def forget_metadata(self, files: Iterable[str]) -> None:
        """Forget how these files were made, as `--cleanup-metadata` does."""
        from snakemake.io import IOFile

        for file in files:
            self._workflow.persistence.cleanup_metadata(IOFile(file))


def cancel_timers() -> None:
    """Cancel the scheduler's timers, for which Snakemake would wait a second before it exits."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()


@contextlib.contextmanager
def errors_without_traceback() -> Iterator[None]:
    """Turn ksatlab's errors into the one kind that Snakemake prints without a traceback."""
    from snakemake.exceptions import WorkflowError

    try:
        yield
    except KsatlabError as error:
        raise WorkflowError(f"error: {error}") from None


@contextlib.contextmanager
def errors_that_stop_snakemake() -> Iterator[None]:
    """Snakemake ignores the error of an input function if a file that depends on it exists, but not an exit."""
    from snakemake.logging import logger

    try:
        yield
    except KsatlabError as error:
        logger.error(f"error: {error}")
        sys.exit(1)
