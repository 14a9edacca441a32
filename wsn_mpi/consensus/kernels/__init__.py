"""The arithmetic of a consensus round. All the kernels of a run give the same bits.

| Kernel | For |
|---|---|
| `array`, `links` | Any subdomain, without faults and with them. The reference, in NumPy |
| `scalar`, `float_links` | The same for a single node, in plain floats |
| `compiled/` | `array` and `links` in Numba, for large subdomains. `choice` says when |
| `short`, `matrix` | A `Node` with a short row, and with a long one. They round in another order |

`blocks` keeps the links' totals of a large network for `array`, and `stencil` sums over neighbours.
The benchmark `kernels` measures each against the reference.
"""
