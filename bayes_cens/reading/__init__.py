"""Files, data frames and arrays to `LifeData`; and the bundled data sets."""

from .bundled import datasets, load_dataset
from .read import read

__all__ = ["datasets", "load_dataset", "read"]
