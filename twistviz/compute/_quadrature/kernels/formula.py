"""The formula that this engine evaluates. The `two_band` kernels are its closed forms."""

import numpy as np

from twistviz.compute._quadrature.arguments import Sums
from twistviz.compute._quadrature.kernels import differences, eigenbasis, residues
from twistviz.compute._quadrature.kernels.walk import Points, pasted
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.scratch import Work


@pasted
def add_integrand(
    problem: Problem, q: Points, tolerance: float, shortcut: bool | None, work: Work, sums: Sums
) -> int:
    """Add these points' share of ∫ d²q/(2π)² kT Σ_z Tr[G₁ Γ G₂ Γ†] to the sums, for every εf.

    Between the bands, with Υ = U₁†ΓU₂, the sum over z is a divided difference of f:

        E      = ∫ Σ |Υ_ac|²                       f[ε₁a, ε₂c]
        C_pq   = ∫ Σ (σp)_ab Υ_bc (σq)_cd (Υ†)_da  f[ε₁a, ε₁b, ε₂c, ε₂d]
        C²⁰_pq = ∫ Σ (σp)_ab (σq)_bc Υ_cd (Υ†)_da  f[ε₁a, ε₁b, ε₁c, ε₂d]

    Each step leaves its result in `work`. H may be changed by up to `tolerance`. With `shortcut`,
    points where bands cluster may be left out, and are returned as bits.
    """
    n1, n2 = problem.matrix.shape
    eigenbasis.solve(problem.layer1, q, tolerance, work.vectors1, work, np.intp(0))  # ε₁, U₁
    eigenbasis.solve(problem.layer2, q, tolerance, work.vectors2, work, n1)  # ε₂, U₂
    eigenbasis.hopping_between_bands(problem, work)  # Υ
    if problem.spins[0]:
        eigenbasis.spin_matrices(work.vectors1, n1, work.spins1)  # U₁†σU₁
    if problem.spins[1]:
        eigenbasis.spin_matrices(work.vectors2, n2, work.spins2)  # U₂†σU₂
        if shortcut is not None:  # for None, numba does not even compile it
            left_out = residues.add_if_apart(problem, q.area, work, sums) if shortcut else -1
            if left_out >= 0:
                return left_out
    differences.fill_weights(problem, q.area, work)  # all that multiplies each f[…]
    differences.add_terms(problem, work, sums, q.before)  # Σ weight · f[…]
    return 0
