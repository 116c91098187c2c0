"""Distributions of life at given parameter values, over any leading axes such as draws and units.

`Parametric` binds a lifetime's parameters. Truncation and mixing, here, and changing stress and a new batch, in
`model/`, each map distributions to a distribution. Quantiles and moments are written once, for all of them.
"""

from .base import Distribution
from .core import LOG_ZERO
from .mixtures import FiniteMixture, MixtureDistribution
from .panels import cause_key
from .parametric import FromArrays, Parametric
from .truncated import Truncated

__all__ = [
    "LOG_ZERO",
    "Distribution",
    "FiniteMixture",
    "FromArrays",
    "MixtureDistribution",
    "Parametric",
    "Truncated",
    "cause_key",
]
