"""Numbers as users type them."""

import math
import numbers
from decimal import Decimal, InvalidOperation

MAX_INTEGER = 2**63 - 1


def as_real(value: object) -> float:
    """Raises ValueError with the cause alone; the caller adds the place."""
    if not isinstance(value, bool) and isinstance(value, numbers.Real | str):
        try:
            if math.isfinite(number := float(value)):
                return number + 0.0  # -0.0 would get a key of its own
        except (ValueError, OverflowError):
            pass
    raise ValueError(f"must be a finite number, not {value!r}")


def as_integer(value: object) -> int:
    """Accepts 1e5 and "1e5" too, without rounding large values through a float."""
    if not isinstance(value, bool) and isinstance(value, numbers.Real | str):
        try:
            number = Decimal(str(value))
            if number.is_finite() and number.copy_abs() > MAX_INTEGER:
                raise ValueError(f"must be below 2^63, not {value}")
            if number.is_finite() and number == number.to_integral_value():
                return int(number)
        except InvalidOperation:
            pass
    raise ValueError(f"must be a whole number, not {value!r}")
