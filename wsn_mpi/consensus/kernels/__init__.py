"""The arithmetic of a consensus round. All the kernels of a run give the same bits.

| Kernel | For |
|---|---|
| `scalar` | A single node, without faults |
| `array`, `links` | Any subdomain, without faults and with them. The reference, in NumPy |
| `blocks` | Not a kernel: how `array` keeps the links' totals on a large network |
| `compiled/` | `array` and `links` in Numba, for large subdomains. `choice` says when |
"""
