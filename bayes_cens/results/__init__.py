"""The three types through which everything after a fit works.

A `Fit` gives `Draws` of the parameters, and the `Distribution` of life at them. Those two are defined in lower layers,
because quantities and predictions are written in terms of them.
"""

from ..distributions import Distribution
from ..draws import Draws
from .fit import Fit
from .overview import Overview

__all__ = ["Distribution", "Draws", "Fit", "Overview"]
