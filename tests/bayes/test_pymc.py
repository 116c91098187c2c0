import importlib
import runpy

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayes_cens as bc
from bayes_cens.formulas import compiled
from bayes_cens.formulas.kernels import with_derivatives
from bayes_cens.likelihood.problem import Problem
from tests.support import (
    FAMILIES,
    INF,
    JUTE_MODEL,
    REFERENCE,
    ROOT,
    mixed_sample,
    reference_model,
    scipy_loglik,
    typical,
)

QUICK = "FAST_COMPILE"  # for single evaluations, where compiling would take far longer


def tail_rows(family):
    """Rows of every kind from cumulative hazard 1e-12 to 1,000, with narrow intervals and bounds of 0 and infinity."""
    family = bc.get_family(family)
    hazards = [
        1e-12,
        1e-4,
        1,
        *((3, 5) if family.time_support.is_bounded else (50, 1000)),
    ]  # later ones round to the end
    t = np.exp(family.log_time_at(np.log(hazards), family.unconstrained(typical(family))))
    return bc.LifeData(
        np.concatenate([t, t, 0 * t, t, t, t, [0]]),
        np.concatenate([t, t + INF, t, 2 * t, t * (1 + 1e-5), t * (1 + 1e-12), [INF]]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_pytensor_matches_numpy_far_into_both_tails(family):
    data, values = tail_rows(family), typical(family)
    symbols = {name: pt.dscalar(name) for name in values}
    with pm.Model() as model:
        bc.censored_likelihood("life", family, data, **symbols)
    logp = model.logp(sum=False)[0]
    terms, *gradient = pytensor.function(
        list(symbols.values()),
        [logp, *pt.grad(logp.sum(), list(symbols.values()))],
    )(*values.values())
    problem = Problem.of(family, data)
    theta = problem.layout.pack(values)
    value, slope, _ = problem.likelihood(theta[None])
    assert terms.shape == (len(data),)
    assert np.isfinite(terms).all()
    assert terms.sum() == pytest.approx(value[0], rel=1e-10)
    np.testing.assert_allclose(np.array(gradient) * problem.layout.supports.slope(theta), slope[0], rtol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", ["exact", "right", "left", "interval"])
def test_the_source_for_numba_matches_numpy(family, kind):
    family = bc.get_family(family)
    u = [float(value) for value in family.unconstrained(typical(family))]
    lines, results = compiled.scalar_statements(with_derivatives(family.graphs[kind], family.variables, 1), "v")
    stays_inside = kind == "interval" and family.time_support.is_bounded  # Python raises where numba gives infinity
    for y in family.log_time_at(np.log([1e-12, 1e-4, 0.5, *([] if stays_inside else [3, 50, 600])]), u):
        scope = compiled.SCOPE | {"y": y, "y2": y + 0.01} | dict(zip(family.variables, u, strict=True))
        exec("\n".join(lines), scope)
        expected = family.kernel(kind, 1)(
            lambda value: value, *np.array([y, y + 0.01][: 1 + (kind == "interval")]), *np.array(u)
        )
        np.testing.assert_allclose([eval(name, scope) for name in results], expected, rtol=1e-7, atol=1e-300)


SCRIPTS = {
    "joint_progressive_type2_genexp": JUTE_MODEL,
    "progressive_type2_genexp": bc.Model("genexp", priors={"shape": bc.LogNormal(0, 2), "rate": bc.LogNormal(-7, 2.5)}),
    "joint_type2_lomax": reference_model(REFERENCE["posterior"][2]),
    "progressive_interval_genexp": reference_model(REFERENCE["posterior"][3]),
    "joint_progressive_type1_exponential": reference_model(REFERENCE["posterior"][4]),
}


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "models").glob("*.py")))
def test_each_script_has_the_density_of_to_pymc(name):
    script, rng = importlib.import_module(f"models.{name}"), np.random.default_rng(1)
    theirs, ours = script.build(), bc.to_pymc(SCRIPTS[name], script.DATA)
    densities = [model.compile_logp(mode=QUICK) for model in (theirs, ours)]
    for _ in range(3):
        point = {
            var.name: rng.normal(
                -7 * ("type2_genexp" in name and not script.DATA.groups and "rate" in var.name),
                0.5,
                2 if var.ndim and "lomax" in name else 3 if var.ndim else (),
            )
            for var in ours.value_vars
        }
        assert densities[0](point) == pytest.approx(densities[1](point), rel=1e-9)


def test_a_script_runs(capsys):
    runpy.run_path(str(ROOT / "models" / "joint_progressive_type1_exponential.py"), run_name="__main__")
    assert "rate[G1]" in capsys.readouterr().out


def test_to_pymc_covers_mixed_priors_fixed_values_covariates_and_entry():
    data = mixed_sample("weibull", entry=True)
    data = data.replace(group=np.resize(list("ABC"), 60), covariates={"load": np.cos(np.arange(60))})
    priors = {
        "shape[A]": bc.Normal(1, 2),
        "shape[B]": bc.Gamma(2, 1),
        "scale": bc.BetaGamma(3, 1, 1, 2, 3),
        "coef": bc.Normal(0, 1),
    }
    model = bc.Model("weibull", fixed={"shape[C]": 1.5}, priors=priors, formula="load")
    built, problem = bc.to_pymc(model, data), Problem.of(model, data)
    assert {rv.owner.op.name for rv in built.free_RVs} == {"truncated_normal", "gamma", "dirichlet", "normal"}
    natural = {
        "shape_0": 1.2,
        "shape_1": 0.9,
        "scale_total": 4.0,
        "scale_share": np.array([0.2, 0.3, 0.5]),
        "coef": np.array([0.4]),
    }
    plain = pm.model.transform.conditioning.remove_value_transforms(built)
    values = {"shape[A]": 1.2, "shape[B]": 0.9, "scale[A]": 0.8, "scale[B]": 1.2, "scale[C]": 2, "coef": 0.4}
    expected = (
        problem.likelihood.value(problem.layout.pack(values)[None])[0]
        + stats.truncnorm.logpdf(1.2, -0.5, INF, 1, 2)
        + stats.gamma.logpdf(0.9, 2)
    )
    expected += priors["scale"].logpdf([0.8, 1.2, 2]) + 2 * np.log(4) + stats.norm.logpdf(0.4)
    assert plain.compile_logp(mode=QUICK)(natural) == pytest.approx(expected)


def test_the_likelihood_works_in_a_users_model():
    data, models = bc.load_dataset("jute_scheme2"), {}
    for form in (bc.censored_likelihood, bc.censored_potential):
        with pm.Model() as models[form]:
            shape = bc.BetaGamma(3.5, 1, 1, 1.3).to_pymc("shape")
            form("life", "genexp", data, shape=shape[data.group], rate=pm.Gamma("rate", 2, 1))
    point = {"shape_total_log__": np.log(3), "shape_share_logodds__": np.log(2), "rate_log__": np.log(4)}
    observed, potential = (model.compile_logp(mode=QUICK)(point) for model in models.values())
    assert observed == pytest.approx(potential)
    model = models[bc.censored_likelihood]
    terms = model.compile_logp([model["life"]], sum=False, mode=QUICK)(point)[0]
    assert terms.sum() == pytest.approx(scipy_loglik(JUTE_MODEL, data, {"shape[10mm]": 2, "shape[20mm]": 1, "rate": 4}))
    assert pm.draw(model["life"], 3, random_seed=1, mode=QUICK).shape == (3, len(data))
    with pm.Model(), pytest.raises(bc.InputError, match=r"shape\[data.group\]"):
        bc.censored_likelihood("life", "genexp", data, shape=np.ones(2), rate=1)
