"""The PyMC model and the compiled default density are one posterior."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

from bayesfgp.questions.calibration.calibrate import modular_likelihood
from bayesfgp.questions.calibration.likelihood.model import ParameterPosterior
from bayesfgp.questions.calibration.likelihood.priors import make_priors
from bayesfgp.questions.calibration.likelihood.problem import mean_of
from bayesfgp.questions.calibration.native.routines import LIKELIHOOD_ROUTINE
from bayesfgp.questions.calibration.results.result import named
from bayesfgp.support.native.export import evaluate


def target_of(kit, kind, priors, **options):
    problem = kit.pose(kit.fitted(kind), kit.measure(kit.fitted(kind)), **options)
    return problem, ParameterPosterior(
        make_priors(problem, priors), mean_of([modular_likelihood(problem, None)[0]])
    )


def test_the_default_density_is_prior_times_likelihood(kit, rng):
    _, target = target_of(kit, "basis", {"b": (1.5, 2.5)})
    z = rng.standard_normal(target.compiled.size)
    expected = (
        stats.logistic.logpdf(z).sum()
        + evaluate(LIKELIHOOD_ROUTINE, target.priors.from_logistic(z), target.data, np.ones(1))[0]
    )
    model = target.model
    slow = pytensor.function(model.value_vars, model.logp(), mode=pytensor.compile.Mode("py", None))
    assert target.compiled(z)[0] == pytest.approx(expected[0]) == slow(z)
    numeric = [(target.compiled(z + h)[0] - target.compiled(z - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(z))]
    np.testing.assert_allclose(target.compiled(z)[1], numeric, rtol=1e-4, atol=1e-4)


def test_priors_are_in_the_users_units(kit, rng):
    priors = {
        "b": (1.5, 2.5),
        "a": lambda name, shape: pm.Normal(name, pm.Normal("centre", 0.5, 0.03), 0.04, shape=shape),
        "noise_sd": pm.HalfNormal.dist([0.1, 20, 0.003]),
        "discrepancy_length": pm.Gamma.dist(4, 8),
    }
    problem, target = target_of(kit, "several", priors)
    drawn = named(problem, target.prior_draws(rng)[1][None])
    for values, distribution in [
        (drawn["a"], stats.norm(0.5, 0.05)),
        (drawn["b"], stats.uniform(1.5, 1)),
        (drawn["noise_sd"].sel(output="v"), stats.halfnorm(scale=20)),
        (drawn["discrepancy_length"], stats.gamma(4, scale=1 / 8)),
        (
            drawn["discrepancy_sd"].sel(output="w"),
            stats.fisk(1, scale=problem.scale[2] * problem.discrepancy_scale[2]),
        ),
    ]:
        assert stats.kstest(values.values.ravel(), distribution.cdf).pvalue > 1e-3
