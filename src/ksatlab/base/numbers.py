"""Numbers as users type them."""

import math
import numbers
import re
from decimal import Decimal, InvalidOperation

MAX_INTEGER = NO_LIMIT = 2**63 - 1
ROUND_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")  # a whole number, but which?
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ]\d{3})+")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")


def _advice(value: object) -> str:
    text = str(value).strip()
    if _GROUPED.fullmatch(text):
        return f"; for thousands, write {re.sub(r'[^0-9]', '', text)} with no separator"
    if _DECIMAL_COMMA.fullmatch(text):
        return f"; decimals take a point, as in {text.replace(',', '.')}, and a list its brackets"
    return "; write a power of ten as in 1e5" * bool(re.search(r"10\s*(\^|\*\*)", text))


def as_real(value: object) -> float:
    """Raises ValueError with the cause alone; the caller adds the place."""
    if not isinstance(value, bool) and isinstance(value, numbers.Real | str):
        try:
            if math.isfinite(number := float(value)):
                return number + 0.0  # -0.0 would get a key of its own
        except (ValueError, OverflowError):
            pass
    raise ValueError(f"must be a finite number, not {value!r}{_advice(value)}")


def as_integer(value: object) -> int:
    """Accepts 1e5 and "1e5" too, without rounding large values through a float."""
    if isinstance(value, str) and ROUND_THOUSANDS.fullmatch(text := value.strip()):
        raise ValueError(f"{text} could mean {text[:-4]} or {text.replace('.', '')}; write one of those")
    if not isinstance(value, bool) and isinstance(value, numbers.Real | str):
        try:
            number = Decimal(str(value))
            if number.is_finite() and number.copy_abs() > MAX_INTEGER:
                raise ValueError(f"must be below 2^63, not {value}")
            if number.is_finite() and number == number.to_integral_value():
                return int(number)
        except InvalidOperation:
            pass
    raise ValueError(f"must be a whole number, not {value!r}{_advice(value)}")
