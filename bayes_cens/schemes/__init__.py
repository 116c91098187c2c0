"""Censoring schemes. Each checks that data follow its plan, and simulates new tests on a `Rig`."""

from .base import Scheme, scheme_classes
from .by_group import ByGroup
from .hybrid.plain import GeneralizedHybridTypeI, GeneralizedHybridTypeII, HybridTypeI, HybridTypeII, UnifiedHybrid
from .hybrid.progressive import (
    AdaptiveProgressive,
    GeneralizedProgressiveHybridTypeI,
    GeneralizedProgressiveHybridTypeII,
    ImprovedAdaptiveProgressive,
    ProgressiveHybrid,
)
from .plans import format_plan, parse_plan
from .progressive.balanced_joint import BalancedJointProgressive
from .progressive.first_failure import FirstFailure
from .progressive.general import GeneralProgressive
from .progressive.inspections import Inspections
from .progressive.random_removals import RandomRemovals
from .progressive.type1 import ProgressiveTypeI
from .progressive.type2 import ProgressiveTypeII
from .random_censoring import RandomCensoring
from .split import failure_split
from .text import as_scheme, parse_scheme
from .type1 import TypeI
from .type2 import TypeII

__all__ = [
    "AdaptiveProgressive",
    "BalancedJointProgressive",
    "ByGroup",
    "FirstFailure",
    "GeneralProgressive",
    "GeneralizedHybridTypeI",
    "GeneralizedHybridTypeII",
    "GeneralizedProgressiveHybridTypeI",
    "GeneralizedProgressiveHybridTypeII",
    "HybridTypeI",
    "HybridTypeII",
    "ImprovedAdaptiveProgressive",
    "Inspections",
    "ProgressiveHybrid",
    "ProgressiveTypeI",
    "ProgressiveTypeII",
    "RandomCensoring",
    "RandomRemovals",
    "Scheme",
    "TypeI",
    "TypeII",
    "UnifiedHybrid",
    "as_scheme",
    "failure_split",
    "format_plan",
    "parse_plan",
    "parse_scheme",
    "scheme_classes",
]
