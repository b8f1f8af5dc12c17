"""Running products of messages, which never underflow or overflow.

A literal of random 10-SAT has thousands of factors. A product within 2^±PLAIN_BITS is held as itself, so the usual
update is plain arithmetic on one array, and a loop needs only a test of signs to know that. Any other product is held
as minus its mantissa, with its binary exponent in a second array.
"""

import math

import numpy as np

from ksatlab.base.intrinsics import rarely
from ksatlab.base.jit import inline, kernel
from ksatlab.base.types import Array

PLAIN_BITS = 330
_SMALLEST, _LARGEST = 2.0**-PLAIN_BITS, 2.0**PLAIN_BITS


def new_products(count: int) -> tuple[Array, Array]:
    """Return the arrays `products` and `exponents`."""
    return np.ones(count), np.zeros(count, np.int64)


@inline
def split(value: float, exponent: int) -> tuple[float, int]:
    """Return the mantissa and exponent of a product, given its elements of the two arrays."""
    mantissa, own = math.frexp(abs(value))
    return mantissa, own + exponent


@inline
def joined(mantissa: float, exponent: int) -> float:
    """Return the plain number. What is too small to matter beside a plain product stays above zero."""
    return math.ldexp(mantissa, max(exponent, -2 * PLAIN_BITS))


@inline
def store(products: Array, exponents: Array, index: int, value: float) -> None:
    """Replace a product by `value`, which is its element of `products` times some positive factor."""
    if not rarely((value <= _SMALLEST) | (value >= _LARGEST)):
        products[index] = value
        return
    mantissa, exponent = split(value, exponents[index])
    if abs(exponent) < PLAIN_BITS:
        products[index], exponents[index] = joined(mantissa, exponent), 0
    else:
        products[index], exponents[index] = -mantissa, exponent


@kernel
def multiply(codes: Array, messages: Array, products: Array, exponents: Array) -> None:
    """Compute all products afresh. Each literal has one for each column of `messages`."""
    products[:], exponents[:], width = 1, 0, messages.shape[1]
    for edge in range(len(codes)):
        for part in range(width):
            index = width * np.int64(codes[edge]) + part
            store(products, exponents, index, products[index] * messages[edge, part])
