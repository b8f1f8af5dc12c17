"""The parts from which the schema is built: the types of values, their ranges, and the declaration of a key."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from enum import Enum, auto
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ksatlab.base.errors import suggest, warn
from ksatlab.base.numbers import ROUND_THOUSANDS, as_integer, as_real, to_seconds
from ksatlab.base.parameters import SECONDS
from ksatlab.base.types import Params
from ksatlab.study.yamlfile import Place

T = TypeVar("T")
# Other tools use these words, and no likeness in spelling leads from them to our keys.
_OTHER_WORDS = {
    **dict.fromkeys(("time_limit", "timeout", "time", "walltime"), ("max_seconds", "runtime")),
    **dict.fromkeys(("cutoff", "flips", "max_flips"), ("max_steps",)),
    **dict.fromkeys(("runs", "seeds", "trials"), ("repeats",)),
}
_KEYS = ("from", "to", "step", "times")
_MAX_VALUES = 100_000
_TOLERANCE = Decimal("1e-4")  # a factor such as √10 can only be typed rounded


class NestedErrors(ValueError):
    """Errors in some keys of the mapping that is being validated."""

    def __init__(self, causes: dict[str, str]) -> None:
        self.causes = causes


class Affects(Enum):
    """What changes with the value of a key."""

    RUNS = auto()  # which runs there are, or what they find
    OUTPUTS = auto()  # only the tables, the figures or the report
    WORDING = auto()  # only the text that describes the results
    NOTHING = auto()  # only how and where the runs are computed


@dataclass(frozen=True)
class Key:
    """Says all that the rest of ksatlab must know of a study key. Each field of a `Section` has one."""

    affects: Affects
    is_text: bool = False  # Its value stays as it was typed, even if that looks like a number.
    is_path: bool = False  # Snakemake waits for a rule that makes it, and an archive names it relatively.
    may_be_many: bool = False  # The path may be a folder or a pattern.
    is_private: bool = False  # An archive holds it without the folders of any path in it.
    has_same_keys: bool = False  # Its value is a block with keys like those beside it.


RUNS, OUTPUTS = Key(Affects.RUNS), Key(Affects.OUTPUTS)
WORDING, OPERATION = Key(Affects.WORDING, is_text=True), Key(Affects.NOTHING)


class Section(BaseModel):
    """A mapping in a study file, which refuses unknown keys and suggests the nearest known one."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: Any) -> None:
        for name in cls.model_fields.keys() - cls.declared_keys().keys():
            raise TypeError(f"{cls.__name__}.{name} must be annotated with a Key")

    @classmethod
    def declared_keys(cls) -> dict[str, Key]:
        fields = cls.model_fields.items()
        return {name: key for name, field in fields for key in field.metadata if isinstance(key, Key)}

    @classmethod
    def keys_that_affect(cls, *affected: Affects) -> list[str]:
        return [name for name, key in cls.declared_keys().items() if key.affects in affected]

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = cls.model_fields
        is_closed = isinstance(given, dict) and cls.model_config["extra"] == "forbid"
        if is_closed and (unknown := [key for key in given if key not in known]):
            raise NestedErrors({key: _unknown(key, known) for key in unknown})
        return given


def sections_in(
    model: type[Section], content: Any, place: Place = ()
) -> Iterator[tuple[type[Section], Place, Params]]:
    """Yield each mapping of a study with its model and its place. The study need not be valid."""
    if isinstance(content, list):
        for index, item in enumerate(content):
            yield from sections_in(model, item, (*place, index))
    elif isinstance(content, dict):
        yield model, place, content
        for name, key in model.declared_keys().items():
            annotation, value = model.model_fields[name].annotation, content.get(name)
            inner = model if key.has_same_keys else _section_of(annotation)
            if inner and get_origin(annotation) is dict and isinstance(value, dict):
                for each, item in value.items():
                    yield from sections_in(inner, item, (*place, name, each))
            elif inner:
                yield from sections_in(inner, value, (*place, name))


def values_in(model: type[Section], content: Any) -> Iterator[tuple[Key, Params, str]]:
    """Yield the declaration of each key that a study gives, with the mapping that holds it and its name."""
    for section, _, block in sections_in(model, content):
        yield from ((key, block, name) for name, key in section.declared_keys().items() if name in block)


def _section_of(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_of, get_args(annotation))), None)


def _unknown(key: Any, known: Any) -> str:
    if ":" in str(key):
        return f"unknown key '{key}'; a space must follow the colon"
    if meant := next((name for name in _OTHER_WORDS.get(str(key), ()) if name in known), None):
        return f"unknown key '{key}'; did you mean '{meant}'?"
    return f"unknown key '{key}'; {suggest(key, known)}"


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def checked_text(check: Any) -> BeforeValidator:
    """Validate a value but keep it as text, so that a study that is written back to a file means the same."""
    return BeforeValidator(lambda value: check(value) and str(value))


def _as_steps(value: Any) -> float:
    is_ambiguous = isinstance(value, str) and ROUND_THOUSANDS.fullmatch(value)
    return as_integer(value) if is_ambiguous else as_real(value)


def _numbers(*, whole: bool) -> BeforeValidator:
    return BeforeValidator(lambda value: with_ranges(as_list(value), whole=whole))


Natural = Annotated[int, BeforeValidator(as_integer), Field(ge=0)]
Count = Annotated[int, BeforeValidator(as_integer), Field(ge=1)]
Positive = Annotated[float, BeforeValidator(as_real), Field(gt=0)]
Duration = Annotated[str, checked_text(to_seconds)]
OneOrMore = Annotated[list[T], BeforeValidator(as_list), Field(min_length=1)]
Counts = Annotated[list[Count], _numbers(whole=True), Field(min_length=1)]
Positives = Annotated[list[Positive], _numbers(whole=False), Field(min_length=1)]
StepsPerSize = Annotated[float, BeforeValidator(_as_steps), Field(gt=0)]
Seconds = Annotated[float, BeforeValidator(SECONDS.parse)]
Text = Annotated[str, Field(min_length=1)]
Label = Annotated[str, Field(min_length=1, max_length=100)]


def is_range(value: Any) -> bool:
    return isinstance(value, dict) and "name" not in value


def with_ranges(values: list[Any], *, whole: bool) -> list[Any]:
    """Return the values with each range expanded. A malformed range raises ValueError with the cause."""
    return [each for value in values for each in (_expand(value, whole) if is_range(value) else [value])]


def _expand(given: dict[str, Any], whole: bool) -> list[Any]:
    for key in given:
        if key not in _KEYS:
            raise ValueError(f"a range has no key '{key}'; {suggest(key, _KEYS)}")
    if whole and "times" not in given:
        given = {"step": 1} | given
    if len(given) != 3 or not {"from", "to"} <= given.keys():
        raise ValueError("a range needs from, to, and either step or times")
    exact = {key: _decimal(key, value, whole and key != "times") for key, value in given.items()}
    values = list(itertools.islice(_values(exact), _MAX_VALUES + 1))
    if len(values) > _MAX_VALUES:
        raise ValueError(f"the range has more than the limit of {_MAX_VALUES:,} values")
    ends = exact["from"], exact["to"]
    numbers: list[float]
    if whole:
        numbers = [int(value.to_integral_value(ROUND_HALF_UP)) for value in values]
    else:
        numbers = [float(value if value in ends else f"{value:.12g}") for value in values]
    if numbers[-1] != float(exact["to"]):
        warn(
            f"the range from {given['from']} to {given['to']} ends at {numbers[-1]}, "
            "as its next value would pass the end"
        )
    return list(dict.fromkeys(numbers))


def _decimal(key: str, value: Any, whole: bool) -> Decimal:
    try:
        return Decimal(repr(as_integer(value) if whole else as_real(value)))
    except ValueError as error:
        raise ValueError(f"{key} {error}") from None


def _values(exact: dict[str, Decimal]) -> Iterator[Decimal]:
    first, last, factor = exact["from"], exact["to"], exact.get("times")
    if factor is not None and min(first, last, factor) <= 0:
        raise ValueError("a range with times needs from, to and times above 0")
    change = exact["step"] if factor is None else factor - 1
    if not change or change * (last - first) < 0:
        how = f"a step of {exact['step']:g}" if factor is None else f"a factor of {factor:g}"
        raise ValueError(f"{how} does not lead from {first:g} to {last:g}")
    for index in itertools.count():
        value = first + index * change if factor is None else first * factor**index
        if factor is not None and abs(value / last - 1) <= min(_TOLERANCE * index, abs(change) / 100):
            value = last
        if (value - last) * change > 0:
            return
        yield value
