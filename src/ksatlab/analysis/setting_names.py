"""The names that figures give to settings, such as "FMS, η = 0.293" for the setting "fms eta=0.293"."""

import bisect
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from ksatlab.analysis.derived_columns import parameters, swept_values
from ksatlab.analysis.grouping import distinct_rows
from ksatlab.analysis.runs import Runs
from ksatlab.solvers.interface import Title
from ksatlab.solvers.registry import built_in_names, find_solver
from ksatlab.study.runs import format_value, setting_label, varying_parameters

# Other protocols may override a solver's parameters, so a title must not state them.
_PROTOCOLS_WITH_FIXED_PARAMETERS = ("solve", "x_satisfiability")
_FEW_SOLVERS = 4  # With more solvers than this, a legend states only the parameters that are swept.


class _Variant(NamedTuple):
    """One setting at one K."""

    setting: str
    solver: str
    k: float
    title: Title
    values: dict[str, Any]
    swept: dict[str, Any]  # Its label states these.
    main: dict[str, Any]  # A title states these.
    tuned: frozenset[str]


@dataclass(frozen=True)
class SettingNames:
    """This names the settings of one experiment. Text that names none of its solvers stays as it is."""

    variants: tuple[_Variant, ...] = ()

    @staticmethod
    def of(runs: Runs) -> "SettingNames":
        keys = ["setting", "solver", "algorithm", "k", "params", "protocol", "protocol_params", "_swept"]
        chosen = [
            (race.training.entries[0].label, race.values(race.chosen))
            for race in (runs.plan.races if runs.plan else ())
            if race.chosen
        ]
        variants, kinds = [], distinct_rows(runs.planned, keys)[1]
        labels = set(kinds["solver"])
        for row in kinds.to_dict("records"):
            solver, values = row["solver"], parameters(row)
            title = _title(solver, row["algorithm"], labels)
            tuned = frozenset(
                name
                for label, won in chosen
                if label == solver and won.items() <= values.items()
                for name in won
            )
            main = {
                name: values[name]
                for name in (*title.symbols, *sorted(tuned))
                if isinstance(values.get(name), int | float)
                and row["protocol"] in _PROTOCOLS_WITH_FIXED_PARAMETERS
            }
            variants.append(
                _Variant(row["setting"], solver, row["k"], title, values, swept_values(row), main, tuned)
            )
        return SettingNames(tuple(variants))

    # A sweep may have thousands of settings, so they are looked up in these tables.
    @cached_property
    def _by_setting(self) -> dict[str, list[_Variant]]:
        found: dict[str, list[_Variant]] = {}
        for each in self.variants:
            found.setdefault(each.setting, []).append(each)
        return found

    @cached_property
    def _solvers(self) -> set[str]:
        return {each.solver for each in self.variants}

    @cached_property
    def _meanings(self) -> dict[str, tuple[str, dict[str, Any]]]:
        """This has the solver and the stated values of each label: a solver's, a setting's, or a curve's in a sweep."""
        found: dict[str, tuple[str, dict[str, Any]]] = {}
        for each in self.variants:
            for varied in each.swept:
                held = {name: value for name, value in each.swept.items() if name != varied}
                found[setting_label(each.solver, held, list(held))] = each.solver, held
        found |= {solver: (solver, {}) for solver in self._solvers}
        return found | {each.setting: (each.solver, each.swept) for each in self.variants}

    def _find(self, setting: str) -> tuple[list[_Variant], dict[str, Any]]:
        """Return the variants that a label covers, and the parameters that it states."""
        if setting not in self._meanings:
            return [], {}
        solver, stated = self._meanings[setting]
        own = self._by_setting.get(setting) or [
            each for each in self.variants if each.solver == solver and stated.items() <= each.values.items()
        ]
        return own, stated

    def legend(self, setting: str) -> str:
        """Name a setting in a legend. Tuned values are left out, so that all panels can share the name."""
        own, stated = self._find(setting)
        if not own:
            return setting
        tuned = frozenset.intersection(*(each.tuned for each in own))
        if not tuned and len(self._solvers) <= _FEW_SOLVERS:
            return self.title(setting)
        name = _with_values(
            own[0].title, {name: value for name, value in stated.items() if name not in tuned}
        )
        return f"{name}, tuned" if tuned else name

    def title(
        self, setting: str, lengths: Collection[float] = (), without: Collection[str | None] = ()
    ) -> str:
        """Name a setting with the main parameters that it has at all those K, except those in `without`."""
        own, stated = self._find(setting)
        if not (own := [each for each in own if each.k in lengths] or own):
            return setting
        shared = {
            name: value
            for name, value in own[0].main.items()
            if name not in without and all(each.main.get(name) == value for each in own)
        }
        order = [name for name in own[0].title.symbols if name in shared or name in stated]
        return _with_values(own[0].title, dict.fromkeys(order, "") | shared | stated)

    @cached_property
    def legends(self) -> list[str]:
        """These are the legends of all settings, in the study's order."""
        return list(dict.fromkeys(map(self.legend, self._by_setting)))

    def sweep_ranks(self, settings: Sequence[str]) -> list[float] | None:
        """If those settings of one solver differ in one number alone, return where each lies in that sweep.

        A rank runs from 0 to 1. It is NaN for a curve that is no setting, such as the virtual best.
        """
        found = [self._find(setting) for setting in settings]
        known = [(own[0], stated) for own, stated in found if own]
        if (
            len(known) < 3
            or len({each.solver for each, _ in known}) > 1
            or any(each.tuned for each, _ in known)
        ):
            return None
        varying = varying_parameters([stated for _, stated in known])
        if len(varying) != 1:
            return None
        (name,) = varying
        values = [each.values.get(name) for each in self.variants if each.solver == known[0][0].solver]
        numbers = [
            value for value in values if isinstance(value, int | float) and not isinstance(value, bool)
        ]
        if len(numbers) < len(values) or any(name not in stated for _, stated in known):
            return None
        swept = sorted(set(numbers))
        return [
            bisect.bisect_left(swept, stated[name]) / (len(swept) - 1) if own else math.nan
            for own, stated in found
        ]

    def symbol(self, parameter: str) -> str:
        """Return the symbol of a parameter, if all solvers that have it agree on one."""
        symbols = {
            each.title.symbols.get(parameter, parameter) for each in self.variants if parameter in each.values
        }
        return symbols.pop() if len(symbols) == 1 else parameter


def _title(label: str, algorithm: str, labels: set[str]) -> Title:
    """A user's label replaces the usual name. A plugin has no title, since a report runs no plugin."""
    usual = find_solver(algorithm).title if algorithm in built_in_names() else None
    if not usual or label != algorithm:
        return Title(label, usual.symbols if usual else {})
    return Title(f"{usual.name} (built in)", usual.symbols) if usual.name in labels else usual


def _with_values(title: Title, values: dict[str, Any]) -> str:
    stated = (f"{title.symbols.get(name, name)} = {format_value(value)}" for name, value in values.items())
    return ", ".join([title.name, *stated])
