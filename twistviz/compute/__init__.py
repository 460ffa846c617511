"""The integrals over q: energies, couplings, the paper's fits, closed forms and sweeps."""
