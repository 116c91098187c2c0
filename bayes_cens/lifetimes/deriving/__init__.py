"""Everything about a lifetime that follows from the formulas that were given for it."""

from .graphs import derived
from .time_support import TimeSupport
from .time_unit import time_powers

__all__ = ["TimeSupport", "derived", "time_powers"]
