"""The kinds of value that a study file is made of."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ksatlab.base.errors import suggest
from ksatlab.base.numbers import as_integer, as_real
from ksatlab.base.units import to_megabytes, to_seconds

T = TypeVar("T")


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


def _checked_text(check: Any) -> BeforeValidator:
    """Kept as typed, so that a study written back to a file means the same."""
    return BeforeValidator(lambda value: check(value) and str(value))


Natural = Annotated[int, BeforeValidator(as_integer), Field(ge=0)]
Count = Annotated[int, BeforeValidator(as_integer), Field(ge=1)]
Positive = Annotated[float, BeforeValidator(as_real), Field(gt=0)]
Duration = Annotated[str, _checked_text(to_seconds)]
Size = Annotated[str, _checked_text(to_megabytes)]
OneOrMore = Annotated[list[T], BeforeValidator(as_list), Field(min_length=1)]
