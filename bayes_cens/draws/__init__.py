"""`Draws`, and the statistics of plain arrays of draws, for one test or for many at once."""

from .draws import Draws

__all__ = ["Draws"]
