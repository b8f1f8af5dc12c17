"""Numbers, times and memory sizes, as users type and read them."""

import math
import numbers
import re
from decimal import Decimal, InvalidOperation
from typing import Any

MAX_INTEGER = NO_LIMIT = 2**63 - 1
ROUND_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.000")  # "5.000" could mean 5 or 5000.
_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_MEGABYTES = {"m": 1, "g": 1024, "t": 1024**2}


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


def _seconds(value: Any) -> float:
    """Parse 300ms, 90s, 30m, 1h30m or 2d, or one of sbatch's formats: minutes, M:S, H:M:S or D-H:M:S."""
    text = str(value).strip().lower()
    amount = r"(\d+(?:\.\d+)?)\s*(min|ms|[smhd])\s*"
    if re.fullmatch(f"(?:{amount})+", text):
        return sum(float(number) * _SECONDS[unit] for number, unit in re.findall(amount, text))
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text):
        parts = [int(part) for part in clock[2].split(":")]
        units = (3600, 60, 1) if clock[1] or len(parts) == 3 else (60, 1)
        return 86400 * int(clock[1] or 0) + sum(p * unit for p, unit in zip(parts, units, strict=False))
    raise ValueError(f"must be a time such as 90s, 30m, 4h or 1-12:00:00, not {value!r}")


def to_seconds(value: Any) -> float:
    """Convert a time to seconds, or raise ValueError. As in sbatch, a bare number means minutes."""
    if not 0 < (seconds := _seconds(value)) <= 366 * 86400:
        raise ValueError(f"must be above zero and at most a year, not {value}")
    return seconds


def to_megabytes(value: Any) -> int:
    """Convert a size such as 800M or 2G to megabytes, or raise ValueError. A bare number means megabytes."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(?:([mgt])i?b?)?", str(value).strip().lower())
    megabytes = round(float(match[1]) * _MEGABYTES[match[2] or "m"]) if match else 0
    if not megabytes:
        raise ValueError(f"must be a size such as 800M or 2G, not {value!r}")
    return megabytes


def format_number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def format_bytes(size: float) -> str:
    if size < 1e5:
        return f"{size / 1e3:.0f} kB"
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"
