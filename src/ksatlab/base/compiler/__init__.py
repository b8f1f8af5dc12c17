"""All that imports numba. `jit` loads it when a kernel is first called, so other processes are spared it."""
