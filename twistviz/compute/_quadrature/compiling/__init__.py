"""Getting the kernels compiled: once for each machine, on every core, the most urgent first."""
