"""The joint prior: the user's priors on parameters or on quantities, and defaults for the rest."""

from .joint import JointPrior

__all__ = ["JointPrior"]
