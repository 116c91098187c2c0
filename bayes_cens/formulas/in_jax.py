"""The log incomplete gamma function in JAX: the only operation that PyTensor cannot translate to JAX by itself."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax.scipy import special

_TINY = 1e-280  # below this, a probability is computed as a log from the start
_TERMS = 60


def log_gamma(upper: bool, log_a: Any, log_x: Any) -> Any:
    """As `arrays.log_gamma`. Each branch gets safe arguments where it is not taken, to keep gradients finite."""
    a, x = jnp.exp(log_a), jnp.exp(log_x)
    from_q = special.gammainc(a, x) > 0.5
    deep_q, deep_p = special.gammaincc(a, x) < _TINY, (special.gammainc(a, x) < _TINY) | (x < _TINY)
    from_q &= ~deep_p
    plain = jnp.where(deep_q | deep_p, a, x)
    small = jnp.log(jnp.where(from_q, special.gammaincc(a, plain), special.gammainc(a, plain)))
    small = jnp.where(deep_q, _far_above(a, jnp.where(deep_q, x, 2 * a + 10)), small)
    small = jnp.where(deep_p, _far_below(a, jnp.where(deep_p, log_x, log_a - 10)), small)
    rest = jnp.where(small < -0.5, jnp.log1p(-jnp.exp(jnp.minimum(small, -0.5))), jnp.log(-jnp.expm1(small)))
    return jnp.where(from_q == upper, small, rest)


def _far_below(a: Any, log_x: Any) -> Any:
    """log P by its power series."""
    x = jnp.exp(log_x)
    terms = jnp.exp(jnp.cumsum(log_x[..., None] - jnp.log(a[..., None] + jnp.arange(1, _TERMS)), axis=-1))
    return a * log_x - x - special.gammaln(a + 1) + jnp.log1p(terms.sum(axis=-1))


def _far_above(a: Any, x: Any) -> Any:
    """log Q by Legendre's continued fraction, which needs few terms this far out."""
    fraction = jnp.zeros_like(x)
    for k in range(12, 0, -1):
        fraction = k * (k - a) / (x + 2 * k + 1 - a - fraction)
    return a * jnp.log(x) - x - special.gammaln(a) - jnp.log(x + 1 - a - fraction)
