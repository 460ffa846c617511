"""The integrator over q for layers with few bands: every εf in one pass, in compiled kernels."""
