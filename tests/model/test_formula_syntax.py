"""Our parser and evaluator against formulaic's, and the limits on a formula's size."""

import random
import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import pytest

import bayes_cens as bc
from bayes_cens.model.regression.parsing.formula import parse_formula
from bayes_cens.model.regression.parsing.matrix import MatrixBuilder

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({name: RNG.uniform(1, 2, 40) for name in ("x", "y", "a.b", "load kN", "2nd")})
TABLE = TABLE.assign(s=pd.Series(RNG.choice(list("pqr"), 40), dtype=object), k=RNG.integers(3, 5, 40))
FACTORS = [
    *(
        "x",
        "y",
        "a.b",
        "`load kN`",
        "2nd",
        "s",
        "C(k)",
        "C(s,levels=['r','q','p'])",
        "C(s, [[1, 0], [0, 1], [-1, -1]])",
    ),
    *("log( x/2 )", "np.sqrt(`load kN`)", "exp(-`y`)", "I(x**2-1e-3)", "{x*y}", 'I((x > 1.5) & ~(s == "p"))'),
    *("poly(x, 2)", "poly(y, degree=2, raw=True)", "bs(y, df=4)", "bs(x, knots=[1.5], include_intercept=True)"),
    *("center(x)", "I(center(y) ** 2)", "C(y // 0.5)", "C(s + s)"),
]


def random_formula(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(FACTORS)
    left, right = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    forms = ["{} + {}", "{}+{}", "{}:{}", "{} * {}", "({}) / {}", "({} + {})**2", "({0} + {1} - {1} + x)", "{} %in% {}"]
    return rng.choice(forms).format(left, right)


def matrix_of(formula):
    return MatrixBuilder(parse_formula(formula)).build(TABLE, lambda column: "C")


def test_matrices_equal_formulaics_in_names_order_and_values():
    rng = random.Random(1)
    for formula in ["2.5:x + y", "0 + x + 1", "x + -y + s", *(random_formula(rng, 2) for _ in range(150))]:
        expected = formulaic.model_matrix(formula, TABLE).iloc[:, 1:]
        if expected.shape[1] <= bc.limits.TERMS // 2:
            found = matrix_of(formula)
            assert found.names == list(expected), formula
            np.testing.assert_allclose(found.values, expected.to_numpy(float), rtol=1e-12, err_msg=formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x - 1", "keep the intercept"),
        ("y ~ x", 'no "~"'),
        ("x + 2", "a number can only multiply"),
        ("x + 2:x", "a number can only multiply"),
        ("x y", "'y' is out of place"),
        ("log(x", "never closed"),
        ("x ** 0.5", "write I"),
        ("log(2)", "names no column"),
        ("log(x, y)", r"log takes \(x\)"),
        ("poly(x, 2, _state=1)", "poly takes"),
        ("`log(x)` + log(x)", "both for a column"),
        ("(" * 5000 + "x" + ")" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_formula_is_refused_with_its_reason(formula, message):
    with pytest.raises(bc.InputError, match=message):
        bc.Model("weibull", formula=formula)


@pytest.mark.parametrize(
    ("formula", "error"),
    [
        ("C(serial)", bc.LimitError),
        ("label", bc.LimitError),
        ("C(serial % 150):C(serial % 149)", bc.LimitError),
        (" + ".join(f"C(serial % {k})" for k in range(100, 200)), bc.LimitError),
        (":".join(f"C(x > {k})" for k in range(40)), bc.LimitError),
        ("poly(x, 1000000)", bc.LimitError),
        ("bs(x, df=1000000)", bc.LimitError),
        ("bs(x, degree=1000000)", bc.LimitError),
        ("poly(x, 30):poly(-x, 30)", bc.LimitError),
        (f"({' + '.join(f'I(x + {k})' for k in range(30))}) ** 30", bc.LimitError),
        ("poly(poly(x, 40), 40, raw=True)", bc.DataError),
        ("I(poly(x, 1) * center(x))", bc.DataError),
        ("I(x + 9 ** 9 ** 9 ** 9)", bc.DataError),
        ("C(label * 999999999)", bc.DataError),
        ("C('%999999999d' % serial)", bc.DataError),
        ("C(serial, levels=[1] * 999999999)", bc.DataError),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_vast_formula_is_refused_before_its_memory_is_taken(formula, error):
    serial = np.arange(1, 20_001)
    covariates = {"serial": serial, "x": np.sqrt(serial), "label": [f"unit {k}" for k in serial]}
    data = bc.LifeData.from_times(serial, covariates=covariates)
    tracemalloc.start()
    try:
        with pytest.raises(error):
            bc.fit_mle(bc.Model("weibull", formula=formula), data)
        assert tracemalloc.get_traced_memory()[1] < 20_000 * bc.limits.TERMS * 8  # the largest matrix allowed
    finally:
        tracemalloc.stop()


def test_the_limit_on_terms_counts_columns_exactly():
    table = pd.DataFrame({"a": np.arange(603) % 67, "b": np.arange(603) % 3})
    assert len(MatrixBuilder(parse_formula("C(a) * C(b)")).build(table, None).names) == bc.limits.TERMS
    with pytest.raises(bc.LimitError, match="201"):
        MatrixBuilder(parse_formula("C(a) * C(b) + a")).build(table, None)
