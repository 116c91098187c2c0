"""Formulas written once, in NumPy's notation, and run everywhere.

`tracing` turns a formula into a graph, rewriting it into forms that hold in the tails. `nodes` holds and
differentiates the graph. `kernels` turns it into NumPy code, and `compiled` into numba code.
"""

from .tracing import log1mexp, log_gammainc, log_gammaincc, softplus

__all__ = ["log1mexp", "log_gammainc", "log_gammaincc", "softplus"]
