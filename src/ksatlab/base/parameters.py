"""Parameters of ensembles, solvers and protocols, each declared once with its default, range and help."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ksatlab.base.errors import InputError, suggest
from ksatlab.base.numbers import as_integer, as_real, to_seconds
from ksatlab.base.types import Params

# Resolving a solver's parameters may add these entries, which exist only for the run key.
HASHES = "sha256"  # This holds the hashes of the files that the solver reads.
KEYED_AS = "keyed as"  # This maps parameters to the values that replace theirs in the key.
KEY_ONLY_ENTRIES = (HASHES, KEYED_AS)


@dataclass(frozen=True)
class Kind:
    """The type of a parameter: which values it accepts, and how they are parsed."""

    description: str  # Listings show this, as in "a number from 0 to 1".
    parse: Callable[[Any], Any]  # It returns the checked value, or raises ValueError with the cause.
    sweepable: bool = True  # If this is false, a list is one value and not a sweep over its items.
    is_text: bool = False  # If this is true, a value that looks like a number stays as it was typed.
    is_whole: bool = False  # If this is true, the values are integers.

    def or_none(self) -> "Kind":
        """Return a kind that also accepts null."""

        def parse(value: Any) -> Any:
            return None if value in (None, "null", "none") else self.parse(value)

        return replace(self, description=f"{self.description}, or null", parse=parse)

    def or_words(self, *words: str) -> "Kind":
        """Return a kind that also accepts the given words."""

        def parse(value: Any) -> Any:
            try:
                return value if value in words else self.parse(value)
            except ValueError as error:
                raise ValueError(f"{error} (or use {' or '.join(map(repr, words))})") from None

        return replace(self, description=f"{self.description}, or {', '.join(words)}", parse=parse)


def _ranged(noun: str, convert: Callable[[Any], Any], low: float, high: float | None, strict: bool) -> Kind:
    if high is None:
        bounds = f"above {low:g}" if strict else f"at least {low:g}"
    else:
        bounds = f"above {low:g}, up to {high:g}" if strict else f"from {low:g} to {high:g}"

    def parse(value: Any) -> Any:
        number = convert(value)
        if number < low or (strict and number == low) or (high is not None and number > high):
            raise ValueError(f"must be {noun} {bounds}, not {value}")
        return number

    return Kind(f"{noun} {bounds}", parse, is_whole=convert is as_integer)


def real(low: float, high: float | None = None, *, above: bool = False) -> Kind:
    """Return the kind of the real numbers from `low` to `high`. With `above`, `low` itself is excluded."""
    return _ranged("a number", as_real, low, high, above)


def integer(low: int, high: int | None = None) -> Kind:
    """Return the kind of the integers from `low` to `high`, both included."""
    return _ranged("a whole number", as_integer, low, high, False)


def choice(*words: str) -> Kind:
    """Return a kind that accepts exactly the given words."""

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
    """The declaration of one parameter of an ensemble, a solver or a protocol."""

    name: str
    kind: Kind
    default: Any  # A default of None makes the parameter optional.
    help: str
    # These map K to a default that takes precedence: one from the literature, or else one that we tuned.
    published: Mapping[int, Any] = field(default_factory=dict)
    tuned: Mapping[int, Any] = field(default_factory=dict)
    required: bool = False
    # Set this on a parameter that is added after a release. At its default it is then left out of the resolved
    # parameters, so that the keys of stored runs stay the same.
    added_later: bool = False

    def default_at(self, k: int | None) -> Any:
        """Return the default for clauses of length `k`, which is None for mixed lengths.

        Clauses that are longer than any with a value of their own take the value of the longest.
        """
        by_k = {**self.tuned, **self.published}
        return by_k.get(min(k or 0, max(by_k, default=0)), self.default)

    def parse(self, value: Any) -> Any:
        if value is None and self.default is None and not self.required:
            return None
        return self.kind.parse(value)


def find_parameter(owner: str, declared: Sequence[Parameter], name: str) -> Parameter:
    """Return the declared parameter of that name, or raise an InputError that suggests a similar one."""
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
        if parameter.added_later and resolved[parameter.name] == parameter.default:
            del resolved[parameter.name]
    return resolved
