"""Formulas written once, in NumPy's notation, and run everywhere.

`tracing` turns a formula into a graph of `nodes`, and `rewrites` keeps the graph accurate in the tails. Where that is
not enough, `asymptotes` removes the terms that cancel. `integrals` are sums over one quadrature `rule`. `operations`
defines each node's value and derivative. `kernels` turns a graph into NumPy code, `compiled` into numba code and
`tensors` into PyTensor.
"""

from .tracing import log1mexp, log_gammainc, log_gammaincc, softplus

__all__ = ["log1mexp", "log_gammainc", "log_gammaincc", "softplus"]
