"""Where the first release kept these names. They live in `lifetimes`."""

from .lifetimes import Clues, Family, built_in, get_family

__all__ = ["Clues", "Family", "built_in", "get_family"]
