"""How tests are run. Each scheme checks a record against its plan and runs a new test on a rig."""

from .adaptive import AdaptiveProgressive
from .base import Scheme, scheme_classes
from .first_failure import FirstFailure
from .hybrid_type1 import HybridTypeI
from .hybrid_type2 import HybridTypeII
from .inspections import Inspections
from .plans import format_plan, parse_plan
from .progressive_hybrid import ProgressiveHybrid
from .progressive_type1 import ProgressiveTypeI
from .progressive_type2 import ProgressiveTypeII
from .random_removals import RandomRemovals
from .split import failure_split
from .text import parse_scheme
from .type1 import TypeI
from .type2 import TypeII

__all__ = [
    "AdaptiveProgressive",
    "FirstFailure",
    "HybridTypeI",
    "HybridTypeII",
    "Inspections",
    "ProgressiveHybrid",
    "ProgressiveTypeI",
    "ProgressiveTypeII",
    "RandomRemovals",
    "Scheme",
    "TypeI",
    "TypeII",
    "failure_split",
    "format_plan",
    "parse_plan",
    "parse_scheme",
    "scheme_classes",
]
