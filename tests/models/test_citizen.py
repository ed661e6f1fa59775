"""The models and expressions under PyMC's own tools, and inside users' models."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile import SharedVariable
from pytensor.graph import graph_inputs
from scipy import stats

import bayesfgp as bf
from bayesfgp.inference.samplers.density import ModelDensity
from bayesfgp.model.graph.variables import user_variable
from bayesfgp.support.compat import as_datatree
from bayesfgp.support.native.op import scalar_result
from bayesfgp.support.native.sealing import seal
from tests.models.graphs import evaluate
from tests.simulators import design, quick, scalar

X = design(12, 2)
Y = scalar(X)
QUIET = {"progressbar": False, "random_seed": 1, "compute_convergence_checks": False}
pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning", "ignore::UserWarning")


@pytest.fixture(scope="module")
def emulator():
    return quick(X, Y, nugget=1e-4, method="laplace", draws=400)


def everything(emulator):
    """`em.model`, with a marginal likelihood and the emulator's expression as further, independent parts."""
    model = bf.Emulator(emulator._fit, emulator._trace).model
    with model:
        lengths = pm.Normal("lengths", 0.5 + 0.5 * np.log(2), 1.7, shape=2)
        pm.Potential("again", bf.marginal_likelihood(X, Y, length_scale=pt.exp(lengths), nugget=1e-4))
        mean, _ = emulator.expression({"x1": 0.3, "x2": pm.Uniform("unknown", 0, 1)}, draws=2)
        pm.Normal("measured", mean, 0.02, observed=np.sin(1.2) + 0.36)
    return model


def by_nuts(**options):
    return lambda: pm.sample(300, tune=300, chains=2, **options, **QUIET)


@pytest.mark.parametrize(
    "sampler",
    [
        by_nuts(nuts_sampler="pymc", cores=2),
        by_nuts(nuts_sampler="nutpie"),
        lambda: pm.sample_smc(600, chains=1, cores=1, **QUIET),
        by_nuts(nuts_sampler="numpyro"),
    ],
    ids=["pymc", "nutpie", "smc", "numpyro"],
)
@pytest.mark.compiles
def test_any_sampler_finds_the_same_posterior(emulator, sampler, request):
    if "numpyro" in request.node.name:
        pytest.importorskip("numpyro")
    with everything(emulator):
        posterior = as_datatree(sampler())["posterior"]
    expected = np.log(emulator.trace["posterior"]["length_scale"].values).mean(axis=(0, 1))
    for name in ("log_length_scale", "lengths"):
        np.testing.assert_allclose(posterior[name].values.mean(axis=(0, 1)), expected, atol=0.2)
    grid = np.linspace(0, 1, 501)
    weights = stats.norm(emulator.predict({"x1": 0.3, "x2": grid}, draws=2).mean, 0.02).pdf(
        np.sin(1.2) + 0.36
    )
    assert float(posterior["unknown"].mean()) == pytest.approx(np.average(grid, weights=weights), abs=0.005)


def test_a_fit_and_a_calibration_leave_the_open_model_alone():
    with pm.Model() as mine:
        pm.Normal("a")
        emulator = quick(X, Y, method="nuts", draws=50, chains=1)
        emulator.calibrate({"x1": [0.3], "y": [1.3]}, noise=0.05, draws=50, chains=1)
        models = [
            emulator.model,
            bf.specify(X, np.c_[Y, Y**2], structure="hierarchical", kernel="gaussian").model,
        ]
    assert list(mine.named_vars) == ["a"] and not mine.coords
    assert all("a" not in model.named_vars for model in models)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_no_data_can_crash_the_op(emulator, mode, rng):
    lengths = pt.dvector()
    value = bf.marginal_likelihood(X, Y, length_scale=lengths)
    (data,) = (one for one in graph_inputs([value]) if isinstance(one, SharedVariable))
    function, sound = pytensor.function([lengths], value, mode=mode), data.get_value()
    other = emulator.expression({"x1": 0.3, "x2": 0.5}, draws=2)[0]
    (foreign,) = (one.get_value() for one in graph_inputs([other]) if isinstance(one, SharedVariable))
    changed = [np.where(np.arange(len(sound)) == k, 1e9, sound) for k in rng.integers(len(sound), size=20)]
    for wrong in [sound[:0], sound[:-1], np.r_[sound, 1], np.ones(2), sound[::-1], foreign, *changed]:
        data.set_value(wrong)
        with pytest.raises(ValueError, match="were changed"):
            function([0.5, 0.5])
    data.set_value(sound)
    assert np.isfinite(function([0.5, 0.5]))
    with pytest.raises(ValueError, match="wrong length"):
        scalar_result("bayesfgp.gp.solvers.native.routines.dense_routine", lengths, sound).eval(
            {lengths: [0.5]}, mode=mode
        )


def starved_routine(x, size, data, weights, count, results, by_x):
    return len(np.empty(2**58 + size))


def test_a_core_that_runs_out_of_memory_raises(monkeypatch):
    monkeypatch.setitem(sys.modules, "starved", sys.modules[__name__])
    routine = "starved.starved_routine"
    with pm.Model() as model:
        pm.Potential(
            "runs",
            scalar_result(
                routine, pm.Normal("x", shape=2), pytensor.shared(seal(routine, [(2, np.ones(1))]))
            ),
        )
    with pytest.raises(MemoryError, match="not enough memory"):
        evaluate(model, model.logp(), {"x": np.zeros(2)})
    with pytest.raises(MemoryError, match="not enough memory"):
        ModelDensity(model)(np.zeros(2))


@pytest.mark.compiles
def test_single_precision():
    code = """
import numpy as np, pymc as pm, pytensor, bayesfgp as bf
pytensor.config.floatX = "float32"
ball = bf.load_example("ball_drop")
options = dict(kernel="matern52", method="nuts", draws=100, chains=1, seed=1)
emulator = bf.fit(ball.inputs, ball.outputs, **options)
assert emulator.loo().q2 > 0.99
assert 0 < emulator.calibrate(ball.field, draws=100, chains=1).summary().loc["drag", "median"] < 1
spec = bf.specify(ball.inputs, ball.outputs, priors={"length_scale": pm.Gamma.dist(2, 1)}, **options)
trace = pm.sample(50, tune=100, chains=1, model=spec.model, progressbar=False, random_seed=1, nuts_sampler="pymc")
assert spec.emulator(trace).loo().q2 > 0.99 and pytensor.config.floatX == "float32"
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]


@pytest.mark.parametrize(
    "prior",
    [
        stats.norm(3, 2),
        stats.beta(0.7, 3),
        stats.triang(0.2, 1, 4),
        stats.loguniform(1e-3, 10),
        stats.Normal(mu=1, sigma=0.1),
    ],
)
def test_a_prior_from_scipy_has_its_quantiles(prior):
    scores = np.array([-4.321, -0.777, 0.005, 1.234, 3.456])
    with pm.Model() as model:
        value = user_variable("p", prior, (5,))
    (value,), (name,) = model.replace_rvs_by_values([value]), model.value_vars
    quantile = getattr(prior, "ppf", None) or prior.icdf
    np.testing.assert_allclose(
        evaluate(model, value, {name.name: scores}), quantile(stats.norm.cdf(scores)), rtol=1e-4
    )
    slopes = evaluate(model, pt.grad(value.sum(), name), {name.name: scores})
    np.testing.assert_allclose(
        slopes * prior.pdf(quantile(stats.norm.cdf(scores))), stats.norm.pdf(scores), rtol=1e-2
    )


@pytest.mark.compiles
def test_a_calibration_takes_a_prior_from_scipy(emulator):
    options = {"noise": 100.0, "discrepancy": False, "draws": 1000, "chains": 2}
    result = emulator.calibrate({"x1": [0.3], "y": [1.3]}, priors={"x2": stats.beta(2, 6)}, **options)
    assert stats.kstest(result.trace["posterior"]["x2"].values.ravel(), stats.beta(2, 6).cdf).statistic < 0.06
    assert list(result.trace["posterior"].data_vars) == ["x2"]
    with pytest.raises(bf.InputError, match="not a continuous"):
        emulator.calibrate({"x1": [0.3], "y": [1.3]}, priors={"x2": stats.poisson(2)}, **options)
