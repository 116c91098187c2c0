"""The data of a life test: `LifeData` for users, and the flat arrays of `Records` for the likelihood."""

from .life_data import LifeData

__all__ = ["LifeData"]
