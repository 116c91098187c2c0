"""Figures. Each plot returns a Matplotlib figure, and also takes `ax`, `xlim` and `ylim`."""

from .assessment import predictive, sensitivity
from .combined import average, importance
from .events import events
from .forecast import forecast
from .forest import forest
from .inference.importance import weights
from .inference.likelihood import contours, em_path, em_profiles, profiles
from .inference.overlays import engines, prior_posterior
from .inference.posterior import pair, posterior, rank, trace
from .life.curves import density, hazard, survival
from .life.incidence import incidence
from .life.paper import families, probability, use_level
from .life.residuals import residuals
from .life.stress import life_stress
from .plans import demonstration, plan, stress_plan
from .repairs import growth, mean_cumulative
from .replacement import replacement
from .reporting.page import report
from .tipping import tipping_point

__all__ = [
    "average",
    "contours",
    "demonstration",
    "density",
    "em_path",
    "em_profiles",
    "engines",
    "events",
    "families",
    "forecast",
    "forest",
    "growth",
    "hazard",
    "importance",
    "incidence",
    "life_stress",
    "mean_cumulative",
    "pair",
    "plan",
    "posterior",
    "predictive",
    "prior_posterior",
    "probability",
    "profiles",
    "rank",
    "replacement",
    "report",
    "residuals",
    "sensitivity",
    "stress_plan",
    "survival",
    "tipping_point",
    "trace",
    "use_level",
    "weights",
]
