"""Makes what formats 1 and 2 stored look like the current format, as it is read. No file is changed.

Nothing outside this module knows of old formats. When the format changes again, this is where the step goes.
"""

import contextlib
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ksatlab.base.arrays import distinct
from ksatlab.base.hashing import canonical
from ksatlab.base.parameters import HASHES
from ksatlab.base.paths import path_from
from ksatlab.base.rows import Block, Row, Schema, as_objects, as_stored, mapped, repeated
from ksatlab.base.types import Array, Params, Reads
from ksatlab.formula.ensembles.interface import UNIFORM
from ksatlab.formula.formula import Formula
from ksatlab.protocols.columns import RUN_SCHEMA
from ksatlab.protocols.interface import owner_of
from ksatlab.protocols.results import as_json_cell, from_json_cell, unpack_state
from ksatlab.solvers.external.parameters import fit_limit, placeholder_values
from ksatlab.solvers.external.placeholders import filled
from ksatlab.solvers.interface import IMPROVEMENTS, WALL_PER_CPU_SECOND, StopCode
from ksatlab.solvers.local.engine.blocks import TRACE
from ksatlab.solvers.local.engine.state import BEST, ENERGY, NOW, SAMPLE, SAMPLED
from ksatlab.solvers.local.engine.weights import search_weights
from ksatlab.store.format.hdf5 import FORMAT_VERSION
from ksatlab.store.format.table import Table
from ksatlab.study.plan import ExperimentPlan, Plan, Race, family_of_files, race_id
from ksatlab.study.schema import STEP_CUTOFFS

# A result whose reads have this entry may rest on files that it does not list. `live.versions` says what follows.
UNLISTED: Reads = {"": {}}
_STOP_CODES = {
    "max_seconds was reached": StopCode.MAX_SECONDS,
    "timeout: the time limit was reached": StopCode.TIME_LIMIT,
}
_PENDING_SCHEMA: dict[str, type] = {"run": str, "max_steps": int, "steps": int, "cpu_seconds": float}
# Format 2 kept these columns in groups of the column `details`.
_IN_DETAILS: dict[str, Callable[[Params], Any]] = {
    "own_columns": lambda details: as_json_cell(details.get("own")),
    "measures": lambda details: as_json_cell(details.get("measures")),
    "measure_errors": lambda details: as_json_cell(details.get("measure_errors")),
    "exact_energy": lambda details: str(details.get("best_energy", "")),
    "wall_seconds": lambda details: details.get("limits", {}).get("wall_seconds"),
    "wall_limit": lambda details: details.get("limits", {}).get("wall_limit"),
    "steps_at_most": lambda details: details.get("limits", {}).get("steps_at_most"),
}


def open_table(file: h5py.File, name: str, schema: Schema) -> Table:
    """Open a table of a file of any format."""
    is_old = file.attrs["format_version"] < FORMAT_VERSION
    return (_OldRuns if is_old and schema is RUN_SCHEMA else _GrowingTable)(file, name, schema)


class _GrowingTable(Table):
    """A column that was declared after the file was written is empty."""

    def _array(self, name: str, first: int, end: int) -> Array:
        if name.encode() in self._group:
            return super()._array(name, first, end)
        return repeated(None, self._schema[name], end - first)


class _OldRuns(_GrowingTable):
    """A method `_column_NAME` gives that column from the columns as they are stored."""

    def _array(self, name: str, first: int, end: int) -> Array:
        self._span = slice(first, end)
        if name in _IN_DETAILS:
            return self._from_details(_IN_DETAILS[name], RUN_SCHEMA[name])
        derive = getattr(self, f"_column_{name}", None)
        return derive() if derive and end > first else self._stored(name)

    def _stored(self, name: str) -> Array:
        return super()._array(name, self._span.start, self._span.stop)

    def _from_details(self, value: Callable[[Params], Any], kind: type) -> Array:
        texts, which = distinct(self._stored("details"))
        return as_stored([value(from_json_cell(text.decode())) for text in texts], kind)[which]

    def _column_details(self) -> Array:
        def plain(details: Params) -> Params:
            return {
                name: v for name, v in details.items() if not isinstance(v, dict) and name != "best_energy"
            }

        cells = self._from_details(lambda details: as_json_cell(plain(details)), str)
        is_unstaged = (np.strings.find(cells, b'"decimation_stop"') >= 0) & (
            np.strings.find(cells, b'"solved_by"') < 0
        )
        if not is_unstaged.any():
            return cells
        block = Block({name: self._stored(name) for name in ("status", "setting", "steps", "n")})
        details = [from_json_cell(text.decode()) for text in cells.tolist()]
        for number in is_unstaged.nonzero()[0].tolist():
            details[number]["solved_by"] = _solved_by(block.row(number).columns, details[number])
        return as_stored(list(map(as_json_cell, details)), str)

    def _column_setting(self) -> Array:
        return mapped(
            self._stored("setting"),
            lambda text: as_json_cell({n: v for n, v in from_json_cell(text).items() if n != "code"}),
        )

    def _column_reads(self) -> Array:
        def reads(text: str) -> str:
            fields = from_json_cell(text)
            return canonical(UNLISTED | {owner_of(fields): fields.get("code", {})})

        study = self._file.attrs["study"]
        has_code = '"plugins"' in study or '"external"' in study
        return mapped(self._stored("setting"), reads) if has_code else self._stored("reads")

    def _column_stop_code(self) -> Array:
        return mapped(self._stored("reason"), _STOP_CODES.get)

    def _was_unread(self) -> Array:
        """Such a run was stored as cut off, but in fact its release could not read MiniSat's answer."""
        found = self._stored("reason") == b"it ended with no answer"
        return found & (np.strings.find(self._stored("params"), b"minisat") >= 0) if found.any() else found

    def _column_status(self) -> Array:
        return np.where(self._was_unread(), b"failed", self._stored("status"))

    def _column_ended(self) -> Array:
        return self._stored("ended") * ~self._was_unread()

    def _column_cpu(self) -> Array:
        (jobs, job), (hosts, host) = distinct(self._stored("job")), distinct(self._stored("host"))
        pairs, which = distinct(job.astype(np.int64) * len(hosts) + host)
        models = [self._models.get((jobs[pair // len(hosts)], hosts[pair % len(hosts)])) for pair in pairs]
        continued = self._from_details(lambda details: details.get("continued", {}).get("cpu"), str)
        return np.where(continued == b"", as_stored(models, str)[which], continued)

    @cached_property
    def _models(self) -> dict[tuple[bytes, bytes], str]:
        """A job's provenance has the CPU model of each of its hosts, or at first only that of its own."""
        table = Table(self._file, "jobs", {"job": str, "provenance": str})
        models: dict[tuple[bytes, bytes], str] = {}
        for job, record in zip(
            table.array("job").tolist(), map(json.loads, table.column("provenance")), strict=True
        ):
            by_host = record.get("cpus") or {record["host"]: record.get("cpu")}
            models |= {(job, host.encode()): model for host, model in by_host.items()}
        return models

    def _column_times_estimated(self) -> Array:
        """Gathering spread the time of such a run evenly over its steps."""
        seconds, steps = self._stored("cpu_seconds"), self._stored("steps")
        first, points = (
            np.full(len(steps), np.nan),
            self._ragged(IMPROVEMENTS, self._span.start, self._span.stop),
        )
        if points:
            has_points = np.diff(points.offsets) > 0
            first[has_points] = points.arrays["seconds"][points.offsets[:-1][has_points]]
        return ((first < seconds) & np.isclose(first * (steps + 1), seconds, 1e-9, 0)).astype(np.uint8)

    def _column_family(self) -> Array:
        if self._file.attrs["format_version"] > 1 or "plan" not in self._file.attrs:
            return self._stored("family")
        known = {
            (experiment.name, file.id, file.name): ensemble.family
            for experiment in upgraded_plan(json.loads(self._file.attrs["plan"]), 1).experiments
            for ensemble in experiment.ensembles
            for file in ensemble.files
        }
        rows = zip(
            *(as_objects(self._stored(n)) for n in ("experiment", "instance_id", "instance")), strict=True
        )
        return as_stored([known.get(row, UNIFORM) for row in rows], str)


def _solved_by(columns: Params, details: Params) -> str | None:
    """Return the stage at which a decimating solver found its solution, where the other columns determine it."""
    if columns["status"] != "solved":
        return None
    setting, steps = json.loads(columns["setting"]), columns["steps"]
    after, finisher = setting["params"]["whole_after"], setting["params"]["finisher"]
    if not details["variables_fixed"] or (after is not None and steps > round(after * columns["n"])):
        return "local_search"
    if not steps:
        return "decimation"
    # The search leaves the residual formula early if its finisher ends, or if fixed variables violate clauses.
    may_leave_early = finisher["params"].get("coolings") or setting["solver"] not in ("wp", "sid", "bsp")
    return None if after is not None and may_leave_early else "finisher"


def upgraded_provenance(record: Params) -> Params:
    return {"timing": 1} | record


def ensemble_reads(file: h5py.File) -> Reads:
    return json.loads(file.attrs["reads"]) if "reads" in file.attrs else UNLISTED


def pending_blocks(file: h5py.File) -> Iterator[Block]:
    """Yield how far an unfinished study's runs had got, which format 2 kept apart from what they had found."""
    return Table(file, "pending", _PENDING_SCHEMA).blocks() if "pending" in file else iter(())


def with_trace_of_state(row: Row, formula: Callable[[], Formula]) -> Row:
    """A checkpoint once held only a state. That of a local search includes the samples of its trace."""
    if "finisher" in json.loads(row.columns["params"] or "{}") or "trace" not in (saved := unpack_state(row)):
        return Row(row.columns, {})
    now = saved["now"].view(NOW)[list(SAMPLED)].astype(SAMPLE)
    samples = saved["trace"].view(SAMPLE)
    samples = np.concatenate([samples[samples["step"] < now["step"]], now])
    _, weights = search_weights(formula())
    energies = {
        name: np.array([weights.energy(*each) for each in samples[list(fields)].tolist()], float)
        for name, fields in (("energy", ENERGY), ("best_energy", BEST))
    }
    trace = {name: energies[name] if name in energies else samples[name] for name in TRACE.names or ()}
    columns = row.columns | {"best_energy": trace["best_energy"][-1], "flips": trace["flips"][-1]}
    return Row(columns, {"trace": trace, "assignment": {"bits": saved["best"]}})


def drawn_files(root: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield each experiment with the tables and figures that a release without stamps has listed for it."""
    for path in root.glob("_work/products/*.json"):
        with contextlib.suppress(ValueError, KeyError):
            listed = json.loads(path.read_text())
            yield path.stem, [*listed["files"], *listed.get("on_request", ())]
        path.unlink()


def upgraded_plan(content: Params, version: int) -> Plan:
    """Return the plan that was stored as this JSON value."""
    if version == FORMAT_VERSION:
        return Plan.from_content(content)
    settings = [entry["setting"] for each in content["experiments"] for entry in each["entries"]]
    folder = settings[0]["folder"]
    listed = [
        {"name": name, "path": str(path_from(name, folder)), "files": {}}
        for name in content["study"].get("plugins") or ()
    ]
    content["plugins"] = [plugin | {"folder": folder} for plugin in content.get("plugins") or listed]
    for experiment in content["experiments"]:
        block = content["study"]["experiments"][experiment["name"]]
        _place_ensembles(experiment["ensembles"], block["instances"])
        for each in (experiment, *(race["training"] for race in experiment.get("races", ()))):
            if not any(key in block for key in (*STEP_CUTOFFS, "max_seconds")):
                each["max_steps_per_n"] = int(each["max_steps_per_n"])
            for entry in each["entries"]:
                _upgrade_entry(entry, each.get("max_seconds"))
    for entry in (entry for each in content.get("screening", ()) for entry in each["entries"]):
        _upgrade_entry(entry, None)
    plan = Plan.from_content(content)
    return replace(plan, experiments=tuple(map(_with_new_race_ids, plan.experiments)))


def _place_ensembles(ensembles: list[Params], blocks: list[Params]) -> None:
    """Give each ensemble of files its block, and in format 1 its family. A repeated block has none."""
    left = {
        index: block.get("family") or family_of_files(block["files"])
        for index, block in enumerate(blocks)
        if "files" in block
    }
    of_files = [ensemble for ensemble in ensembles if ensemble["files"]]
    is_one_each = len(of_files) == len(left)
    for ensemble in of_files:
        fitting = (index for index, family in left.items() if family == ensemble.get("family"))
        ensemble["block"] = next(fitting, next(iter(left), len(blocks) - 1))
        family = left.pop(ensemble["block"], ensemble["name"])
        ensemble.setdefault("family", family if is_one_each else ensemble["name"])


def _upgrade_entry(entry: Params, max_seconds: float | None) -> None:
    setting = entry["setting"]
    params = setting["params"]
    if setting["solver"] == "external" and entry.get("file_arguments") is None:
        # The key has the hashes of the files among the words, but not their names.
        words = filled(params["command"], placeholder_values(params))[1:]
        ranked = sorted(range(len(words)), key=lambda place: _unlikeness_to_file(words[place]))
        count = len(params[HASHES]) - 1 - len(params.get("inputs") or ())
        entry["file_arguments"] = [words[place] for place in sorted(ranked[:count])]
    if setting["solver"] == "external" and max_seconds and "wall_seconds" not in entry:
        setting["params"], _ = fit_limit(params, {}, WALL_PER_CPU_SECOND * max_seconds)
    entry["file_arguments"] = entry.get("file_arguments") or []


def _unlikeness_to_file(word: str) -> tuple[bool, ...]:
    return bool(re.search(r"^-|[\s{=]|^[\d.]*$", word)), "/" not in word, "." not in word


def _with_new_race_ids(experiment: ExperimentPlan) -> ExperimentPlan:
    """The id of a race once depended on the modules of its solver."""
    races: dict[str | None, Race] = {}
    for race in experiment.races:
        setting = race.training.entries[0].setting
        new_id = race_id(race.training, race.ranges, race.runs) if setting.code else race.id
        races[race.id] = replace(race, id=new_id, reads=UNLISTED | setting.reads)
    entries = (
        replace(entry, race=races[entry.race].id) if entry.race else entry for entry in experiment.entries
    )
    return replace(experiment, races=tuple(races.values()), entries=tuple(entries))
