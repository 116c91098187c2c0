"""A test's record: `LifeData` for users, and `Records` for the engines."""

from .life_data import LifeData

__all__ = ["LifeData"]
