"""Parameters of ensembles, solvers and protocols, each declared once with its default, range and help."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ksatlab.base.errors import InputError, suggest
from ksatlab.base.numbers import as_integer, as_real
from ksatlab.base.types import Params
from ksatlab.base.units import to_seconds

# What resolving may add to a solver's parameters, for its key.
HASHES = "sha256"  # of the files that it reads
KEYED_AS = "keyed as"  # values that stand for those of other parameters
NOT_CHOSEN = (HASHES, KEYED_AS)


@dataclass(frozen=True)
class Kind:
    """The values a parameter takes. `parse` raises ValueError with the cause."""

    description: str
    parse: Callable[[Any], Any]
    sweepable: bool = True  # false where a list is itself one value
    is_text: bool = False  # so that what looks like a number stays as it was typed
    is_whole: bool = False

    def or_none(self) -> "Kind":
        def parse(value: Any) -> Any:
            return None if value in (None, "null", "none") else self.parse(value)

        return replace(self, description=f"{self.description}, or null", parse=parse)

    def or_words(self, *words: str) -> "Kind":
        def parse(value: Any) -> Any:
            try:
                return value if value in words else self.parse(value)
            except ValueError as error:
                raise ValueError(f"{error} (or use {' or '.join(map(repr, words))})") from None

        return replace(self, description=f"{self.description}, or {', '.join(words)}", parse=parse)


def _ranged(noun: str, convert: Callable[[Any], Any], low: float, high: float | None, strict: bool) -> Kind:
    bounds = f"above {low:g}" if strict else f"at least {low:g}" if high is None else f"from {low:g}"
    if high is not None:
        bounds += f"{', up' if strict else ''} to {high:g}"

    def parse(value: Any) -> Any:
        number = convert(value)
        if number < low or (strict and number == low) or (high is not None and number > high):
            raise ValueError(f"must be {noun} {bounds}, not {value}")
        return number

    return Kind(f"{noun} {bounds}", parse, is_whole=convert is as_integer)


def real(low: float, high: float | None = None, *, above: bool = False) -> Kind:
    return _ranged("a number", as_real, low, high, above)


def integer(low: int, high: int | None = None) -> Kind:
    return _ranged("a whole number", as_integer, low, high, False)


def choice(*words: str) -> Kind:
    def parse(value: Any) -> str:
        if value not in words:
            raise ValueError(f"cannot be {value!r}; {suggest(value, words)}")
        return str(value)

    return Kind(" or ".join(words), parse)


def _parse_switch(value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise ValueError(f"must be true or false, not {value!r}")
    return str(value).lower() == "true"


def _parse_seconds(value: Any) -> float:
    is_plain = not isinstance(value, str) or (value.strip()[-1:].isdigit() and ":" not in value)
    return real(0, above=True).parse(value) if is_plain else to_seconds(value)


SECONDS = Kind("seconds, or a time such as 10m", _parse_seconds)
PROBABILITY = _ranged("a probability", as_real, 0, 1, False)
SWITCH = Kind("true or false", _parse_switch)


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind
    default: Any  # None makes the parameter optional
    help: str
    published: Mapping[int, Any] = field(default_factory=dict)  # by K
    tuned: Mapping[int, Any] = field(default_factory=dict)  # by K, where nothing is published
    required: bool = False
    is_addition: bool = False  # added since runs were stored, so at its default it stays out of their keys

    def default_at(self, k: int | None) -> Any:
        return {**self.tuned, **self.published}.get(k or 0, self.default)

    def parse(self, value: Any) -> Any:
        if value is None and self.default is None and not self.required:
            return None
        return self.kind.parse(value)


def find_parameter(owner: str, declared: Sequence[Parameter], name: str) -> Parameter:
    for parameter in declared:
        if parameter.name == name:
            return parameter
    raise InputError(f"{owner} has no parameter '{name}'; {suggest(name, (p.name for p in declared))}")


def resolve(owner: str, declared: Sequence[Parameter], given: Mapping[str, Any], k: int | None) -> Params:
    """Check the given values, and fill in the others' defaults for clauses of length `k`."""
    resolved = {parameter.name: parameter.default_at(k) for parameter in declared}
    for name, value in given.items():
        parameter = find_parameter(owner, declared, name)
        try:
            resolved[name] = parameter.parse(value)
        except ValueError as error:
            raise InputError(f"{owner}: {name} {error}") from None
    for parameter in declared:
        if parameter.required and parameter.name not in given:
            raise InputError(f"{owner} needs the parameter '{parameter.name}': {parameter.help}")
        if parameter.is_addition and resolved[parameter.name] == parameter.default:
            del resolved[parameter.name]
    return resolved


def unpublished_defaults(declared: Sequence[Parameter], given: Mapping[str, Any], k: int | None) -> Params:
    """The defaults that stand in for a value published only at other K."""
    return {
        parameter.name: parameter.default_at(k)
        for parameter in declared
        if parameter.name not in given and (parameter.published or parameter.tuned)
        if k not in parameter.published
    }
