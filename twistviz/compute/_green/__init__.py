"""The second-order energy as a sum over Green's functions: many bands, any splitting, one εf.

    E/area = Σ_z w_z Re ∫ d²q/(2π)² Tr[G₁(q, z) Γ(q) G₂(q, z) Γ†(q)]

| file | its part of the formula |
| --- | --- |
| `formula` | The formula itself |
| `poles` | z and w_z |
| `probes` | In which exchange fields G is wanted |
| `green`, `face` | G, on a mesh over the layer's own zone, between the orbitals that hop |
| `transform`, `gamma` | 𝒯 and Γ |
| `plane`, `zone` | ∫ d²q Tr[…] on one grid, for twisted lattices and for ones that coincide |
| `picture` | The same without the integral, as pixels |
| `spin` | The trace over spin |
| `terms` | All of these together, on one mesh |
| `converge` | Σ_z, on finer meshes until rtol is met |

The exchange within a layer has its own formula in `exchange`, for the magnetic `atoms`. It takes G
from `eigenstates` and the other layer from `self_energy`, and `exchange_sum` converges it.

G and Γ leave out the phases e^{iq·r} of the sites, which cancel in the trace. Then G repeats from
zone to zone, and its Fourier series over the lattice vectors gives it at any q.
"""
