"""Priors put in their places: on parameters, on quantities that stand in for them, and by default."""

from .joint import JointPrior

__all__ = ["JointPrior"]
