"""Couplings over grids of parameters: executors, checkpoints and the resulting dataset."""
