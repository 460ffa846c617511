"""Getting numba's kernels compiled, once for each machine."""
