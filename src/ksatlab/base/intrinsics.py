"""Casts and machine operations for kernels. `compiler.operations` says what each operation does."""

from typing import Any

import numpy as np

from ksatlab.base.jit import operation

# numba tests every signed index for being negative; this cast spares it that.
unsigned: Any = np.uint32
signed: Any = np.int64  # where an unsigned element meets signed numbers
wide_unsigned: Any = np.uint64  # for sums of indices, which stay unsigned only if all terms are of this type

count_ones = operation("count_ones")
covering_mask = operation("covering_mask")
keep_rolled = operation("keep_rolled")
lowest_one = operation("lowest_one")
prefetch = operation("prefetch")
scale = operation("scale")
select = operation("select")
shifted_down = operation("shifted_down")
