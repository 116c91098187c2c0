"""Size limits. Each is checked before the memory it guards is allocated."""

from __future__ import annotations

from .errors import LimitError

FILE_BYTES = 1_000_000_000
ROWS = 20_000_000
COLUMNS = 2_000
GROUPS = 1_000
TERMS = 200  # coefficients of a model's formulas
FORMULA_CHARACTERS = 50_000
LEVELS = 5_000  # of one random term
PIECES = 1_000  # of a piecewise constant hazard
KNOTS = 20  # interior ones, of a spline
STRESS_STAGES = 10_000
UNITS = 10**15  # totals stay exact in a float64
STAGES = 1_000_000  # failures, stages or inspections in one plan
DRAWS = 10_000_000  # posterior draws or bootstrap resamples
REPLICATIONS = 100_000_000
STUDY_CELLS = 10_000
PREDICTED_ROWS = 10_000  # of survivors, in `predict_remaining`
ANSWERS = 2_000_000  # rows of one table of quantities: times, by rows of `at=`, by groups
LOO_ROWS = 200_000  # distinct ones
EXPANDED = 50_000_000  # simulated failures, or any other rows held one by one
CELLS = 200_000_000  # entries of one table in memory, such as draws x parameters


def check(what: str, size: float, limit: int, advice: str = "") -> None:
    """Refuse a size past its limit."""
    if size > limit:
        shown = f"{size:,.0f}" if size < 1e18 else "more than 1e18"
        raise LimitError(f"Too many {what}: {shown}, and the limit is {limit:,}. {advice}".strip())
