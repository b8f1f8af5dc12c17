"""The kinds of value that a study file is made of."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ksatlab.base.errors import suggest
from ksatlab.base.numbers import as_integer, as_real

T = TypeVar("T")
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class Faults(ValueError):
    """Faults that lie deeper than the value being checked: pairs of the rest of the place and the cause."""

    def __init__(self, *faults: tuple[tuple[str | int, ...], str]) -> None:
        self.faults = faults


class Block(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = cls.model_fields
        is_closed = isinstance(given, dict) and cls.model_config["extra"] == "forbid"
        if is_closed and (unknown := [key for key in given if key not in known]):
            raise Faults(*(((key,), f"unknown key '{key}'; {suggest(key, known)}") for key in unknown))
        return given


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _seconds(value: Any) -> float:
    """90s, 30m, 1h30m, 2d, or as sbatch reads them: minutes, M:S, H:M:S, D-H:M:S."""
    text = str(value).strip().lower()
    amount = r"(\d+(?:\.\d+)?)\s*(min|[smhd])\s*"
    if re.fullmatch(f"(?:{amount})+", text):
        return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(amount, text))
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text):
        parts = [int(part) for part in clock[2].split(":")]
        units = (3600, 60, 1) if clock[1] or len(parts) == 3 else (60, 1)
        return 86400 * int(clock[1] or 0) + sum(p * unit for p, unit in zip(parts, units, strict=False))
    raise ValueError(f"must be a time such as 90s, 30m, 4h or 1-12:00:00, not {value!r}")


def to_seconds(value: Any) -> float:
    if not 0 < (seconds := _seconds(value)) <= 366 * 86400:
        raise ValueError(f"must be above zero and at most a year, not {value}")
    return seconds


def to_megabytes(value: Any) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(?:([mgt])i?b?)?", str(value).strip().lower())
    if not match or not (megabytes := round(float(match[1]) * 1024 ** "mgt".index(match[2] or "m"))):
        raise ValueError(f"must be a size such as 800M or 2G, not {value!r}")
    return megabytes


def _checked_text(check: Any) -> BeforeValidator:
    """Kept as typed, so that a study written back to a file means the same."""
    return BeforeValidator(lambda value: check(value) and str(value))


Natural = Annotated[int, BeforeValidator(as_integer), Field(ge=0)]
Count = Annotated[int, BeforeValidator(as_integer), Field(ge=1)]
Positive = Annotated[float, BeforeValidator(as_real), Field(gt=0)]
Duration = Annotated[str, _checked_text(to_seconds)]
Size = Annotated[str, _checked_text(to_megabytes)]
OneOrMore = Annotated[list[T], BeforeValidator(as_list), Field(min_length=1)]
