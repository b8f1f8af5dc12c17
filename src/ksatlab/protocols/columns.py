"""The columns of the table of runs. Each is declared here once, and all that stores, reads or compares runs follows."""

from collections.abc import Collection, Iterable
from enum import Enum, auto
from typing import NamedTuple


class Origin(Enum):
    """Where the value of a column comes from."""

    PLAN = auto()  # It follows from the run's key, or is a label that the study gives.
    RESULT = auto()  # The run finds it, and every computation of that run finds the same.
    STOP = auto()  # It says why the run stopped, or under which limit.
    TIMING = auto()  # The run measures it with a clock.
    MACHINE = auto()  # The worker says where the run was computed.
    FILES = auto()  # The worker says which of the user's files the run read.
    GATHERING = auto()  # The store leaves it empty, and gathering fills it in.


class Column(NamedTuple):
    type: type
    origin: Origin
    is_shown: bool = True  # in an export, in `Results.runs` and in a `Result`


_DECLARED = {
    "run": Column(str, Origin.PLAN),
    "experiment": Column(str, Origin.GATHERING),
    "solver": Column(str, Origin.PLAN),
    "params": Column(str, Origin.PLAN),
    "k": Column(int, Origin.PLAN),
    "n": Column(int, Origin.PLAN),
    "m": Column(int, Origin.RESULT),  # A user's ensemble need not keep to the planned number.
    "alpha": Column(float, Origin.PLAN),
    "instance": Column(str, Origin.PLAN),
    "repeat": Column(int, Origin.PLAN),
    "status": Column(str, Origin.RESULT),
    "steps": Column(int, Origin.RESULT),
    "flips": Column(int, Origin.RESULT),
    "best_energy": Column(float, Origin.RESULT),
    "awd": Column(float, Origin.RESULT),
    "core_fraction": Column(float, Origin.RESULT),
    "chain_length": Column(float, Origin.RESULT),
    "cpu_seconds": Column(float, Origin.TIMING),
    "host": Column(str, Origin.MACHINE),
    "rank": Column(int, Origin.MACHINE),
    "job": Column(str, Origin.MACHINE),
    "max_steps": Column(int, Origin.PLAN),
    "seed": Column(int, Origin.PLAN),
    "max_weight": Column(int, Origin.PLAN),
    "hard_violated": Column(int, Origin.RESULT),
    "protocol": Column(str, Origin.PLAN),
    "protocol_params": Column(str, Origin.PLAN),
    "reason": Column(str, Origin.STOP),
    "family": Column(str, Origin.PLAN),
    "max_seconds": Column(float, Origin.PLAN),
    "planted_distance": Column(float, Origin.RESULT),
    "stop_code": Column(str, Origin.STOP),
    "times_estimated": Column(bool, Origin.TIMING),
    "cpu": Column(str, Origin.MACHINE),
    "ended": Column(bool, Origin.RESULT, is_shown=False),
    "instance_id": Column(str, Origin.PLAN, is_shown=False),
    "setting": Column(str, Origin.PLAN, is_shown=False),
    "exact_energy": Column(str, Origin.RESULT, is_shown=False),  # if a double cannot hold it
    # The next five are JSON, since their names depend on the solver or on the user.
    "details": Column(str, Origin.RESULT, is_shown=False),
    "own_columns": Column(str, Origin.RESULT, is_shown=False),
    "measures": Column(str, Origin.GATHERING, is_shown=False),
    "measure_errors": Column(str, Origin.GATHERING, is_shown=False),
    "reads": Column(str, Origin.FILES, is_shown=False),
    # These decide whether the run of an external program can serve another cutoff.
    "wall_seconds": Column(float, Origin.TIMING, is_shown=False),
    "wall_limit": Column(float, Origin.STOP, is_shown=False),
    "steps_at_most": Column(int, Origin.STOP, is_shown=False),
}


def columns_from(*origins: Origin) -> dict[str, type]:
    return {name: column.type for name, column in _DECLARED.items() if column.origin in origins}


RUN_SCHEMA = columns_from(*Origin)
COLUMNS = {name: column.type for name, column in _DECLARED.items() if column.is_shown}
RESULT_SCHEMA = columns_from(Origin.RESULT, Origin.STOP, Origin.TIMING)  # Computing a run gives these.
MACHINE_DEPENDENT = tuple(columns_from(Origin.TIMING, Origin.MACHINE, Origin.FILES))

PAUSED = "paused"  # This is the status of a run that is under way.
STATE = "state"  # This series holds a solver's state, from which the run can resume.
SOLVING_STAGES = ("decimation", "finisher", "local_search")  # These are the values of the detail `solved_by`.
CPU_SEPARATOR = "; "  # It stands between the models of a run that was continued on another.
# These names mean something else in a `Result` or in a stored row.
_RESERVED = ("assignment", "trace", "to_dict", "ended", "instance_id", "setting", "details")


def distinct_names(names: Iterable[str], taken: Collection[str], prefix: str) -> dict[str, str]:
    """Choose a column for each name that a user gave. It gets the prefix if it is a standard one or in `taken`."""
    chosen = {name: name for name in names}
    for name in list(chosen):
        column = name
        while (
            column in COLUMNS
            or column in _RESERVED
            or column in taken
            or (column != name and column in chosen.values())
        ):
            column = prefix + column
        chosen[name] = column
    return chosen
