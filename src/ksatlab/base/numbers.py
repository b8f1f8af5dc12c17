"""Parsing numbers as users type them."""

import math
import numbers
import re
from decimal import Decimal, InvalidOperation

MAX_INTEGER = NO_LIMIT = 2**63 - 1
ROUND_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")  # "5.000" could mean 5 or 5000.


def _advice(value: object) -> str:
    """Return a hint to append to the error message if the value shows a common mistake, or else ""."""
    if re.search(r"\d[,' ]\d|\d\.\d{3}\b", str(value)):
        return "; write decimals with a point, thousands with no separator, and a list in brackets"
    if re.search(r"10\s*(\^|\*\*)", str(value)):
        return "; write a power of ten as in 1e5"
    return ""


def as_real(value: object) -> float:
    """Convert a number or a text to a finite float.

    The ValueError for a bad value gives only the cause. The caller adds where the value came from.
    """
    if not isinstance(value, bool) and isinstance(value, numbers.Real | str):
        try:
            if math.isfinite(number := float(value)):
                return number + 0.0  # This turns -0.0 into 0.0, so that both give the same run key.
        except (ValueError, OverflowError):
            pass
    raise ValueError(f"must be a finite number, not {value!r}{_advice(value)}")


def as_integer(value: object) -> int:
    """Convert a number or a text to an int, or raise ValueError.

    1e5 and "1e5" are accepted too. Large values stay exact, because they never pass through a float.
    """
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
