"""Compiled inner loops. Energies are in units of kT throughout; docs/method.md has the theory.

Importing any module here imports numba, so the rest of the package does it on first use.
"""
