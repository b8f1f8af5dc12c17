"""Casts and machine operations for kernels. The modules in `compiler` say what each operation does."""

from typing import Any

import numpy as np

from ksatlab.base.jit import operation

# numba tests every signed index for being negative. Casting the index to `unsigned` removes that test.
unsigned: Any = np.uint32
# Cast an unsigned array element to `signed` before combining it with signed numbers.
signed: Any = np.int64
# A sum of indices stays unsigned only if all of its terms are `wide_unsigned`.
wide_unsigned: Any = np.uint64

by_pointer = operation("by_pointer")
by_value = operation("by_value")
copy_bytes = operation("copy_bytes")
overwrite = operation("overwrite")
thread_seconds = operation("thread_seconds")
popcount = operation("popcount")
covering_mask = operation("covering_mask")
no_unroll = operation("no_unroll")
trailing_zeros = operation("trailing_zeros")
prefetch = operation("prefetch")
rarely = operation("rarely")
scale = operation("scale")
select = operation("select")
shift_right = operation("shift_right")
