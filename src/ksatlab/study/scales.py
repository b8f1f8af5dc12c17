"""One study at two sizes: the keys in an experiment's `paper` block replace its own at paper scale."""

from typing import Any

import yaml

from ksatlab.study.schema import STEP_CUTOFFS, Study
from ksatlab.study.yamlfile import Place

SCALES = ("laptop", "paper")
_CUTOFFS = set(STEP_CUTOFFS)


def at_scale(content: Any, lines: dict[Place, int], scale: str) -> tuple[Any, dict[Place, int]]:
    """The study as if written for that scale alone. What is malformed is left for the schema to report."""
    experiments = content.get("experiments") if isinstance(content, dict) else None
    if not isinstance(experiments, dict):
        return content, lines
    experiments, lines = dict(experiments), dict(lines)
    for name, experiment in experiments.items():
        if isinstance(experiment, dict) and isinstance(experiment.get("paper"), dict):
            changes = experiment["paper"] if scale == "paper" else {}
            dropped = {"paper", *changes} | (_CUTOFFS if _CUTOFFS & set(changes) else set())
            experiments[name] = {key: v for key, v in experiment.items() if key not in dropped} | changes
            here = ("experiments", name)
            moved = {(*here, *place[3:]): n for place, n in lines.items() if place[:3] == (*here, "paper")}
            if changes:
                lines = {p: n for p, n in lines.items() if p[:2] != here or not dropped & set(p[2:3])} | moved
    return content | {"experiments": experiments}, lines


def scale_notes(laptop: Study, paper: Study) -> dict[str, list[str]]:
    notes: dict[str, list[str]] = {}
    for name, experiment in laptop.experiments.items():
        small, large = (e.model_dump(exclude_none=True) for e in (experiment, paper.experiments[name]))
        for key in small | large:
            if small.get(key) != large.get(key):
                note = (
                    f"Laptop scale: {key} is {_flow(small.get(key))}; at paper scale {_flow(large.get(key))}."
                )
                notes.setdefault(name, []).append(note)
    return notes


def _flow(value: Any) -> str:
    text = yaml.safe_dump([_unwrapped(value)], default_flow_style=True, sort_keys=False, width=10**6)
    return "not set" if value is None else text.strip()[1:-1]


def _unwrapped(value: Any) -> Any:
    if isinstance(value, list):
        return _unwrapped(value[0]) if len(value) == 1 else [_unwrapped(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return {key: _unwrapped(item) for key, item in value.items()} if isinstance(value, dict) else value
