"""Quantities written as text, such as `quantile(0.1)`."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from .._util.calls import build, parse_call
from ..data.stress import as_stress
from ..errors import InputError
from ..model.layout import Layout
from .by_cause import FailureShare, Incidence
from .estimands import Quantity
from .of_a_life import (
    CoefficientOfVariation,
    Hazard,
    MeanLife,
    MeanResidualLife,
    Parameter,
    Quantile,
    Reliability,
    RestrictedMean,
    ShannonEntropy,
)
from .of_repairs import MTBF, ExpectedFailures, RateOfOccurrence

type Makers = Mapping[str, Callable[..., Quantity]]

OF_ONE_LIFE: Makers = {
    "reliability": Reliability,
    "hazard": Hazard,
    "quantile": Quantile,
    "mean_life": MeanLife,
    "mean_residual_life": MeanResidualLife,
    "restricted_mean": RestrictedMean,
    "rmst": RestrictedMean,
    "coefficient_of_variation": CoefficientOfVariation,
    "entropy": ShannonEntropy,
    "incidence": Incidence,
    "failure_share": FailureShare,
    "expected_failures": ExpectedFailures,
    "rate_of_occurrence": RateOfOccurrence,
    "mtbf": MTBF,
    "parameter": Parameter,
}


def parse(text: str, layout: Layout, makers: Makers) -> Quantity:
    """Read text such as `quantile(0.1)`. Keywords that name covariates set the conditions, and `at` a profile."""
    name, args, keywords = parse_call(
        text, "quantity", "reliability(100), quantile(0.1), mean_life, incidence(500, 'wear') or hazard_ratio(x=[1, 0])"
    )
    columns = layout.design.columns if layout.design else []
    at = {column: keywords.pop(column) for column in columns if column in keywords}
    if isinstance(keywords.get("at"), str):
        at[""] = as_stress(keywords.pop("at"))
    if at:
        if name.lower().replace("_", "") not in ("accelerationfactor", "hazardratio", "outlives"):
            keywords["at"] = at
        elif any(isinstance(value, list) and len(value) != 2 for value in at.values()):
            raise InputError("Give each covariate one value or two, as in acceleration_factor(temp=[40, 120]).")
        else:
            pairs = {column: value if isinstance(value, list) else [value, value] for column, value in at.items()}
            args = [*({column: pair[k] for column, pair in pairs.items()} for k in range(2)), *args]
    return build("quantity", name, makers, args, keywords)
