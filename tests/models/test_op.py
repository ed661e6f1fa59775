import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesfgp as bf
from bayesfgp.inference.default_density import default_density
from bayesfgp.model.graph.build import build_graph
from bayesfgp.model.graph.likelihood import log_likelihood
from bayesfgp.model.stack import Stack
from bayesfgp.model.submodel import Submodel
from bayesfgp.support.native.op import RoutineOp
from tests import oracles
from tests.simulators import INDEX, curves, design, quick, scalar, with_gaps

X = design(12, 2)


def submodel_of(emulator):
    posterior = emulator._posterior
    return Submodel.of(posterior.models[0].processes[0], posterior.x, posterior.y, emulator._fit.options)


def in_python(inputs, outputs):
    return pytensor.function(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")


def logp(model, **values):
    """The model's log density at its initial point, with some values changed."""
    point = model.initial_point() | values
    return float(in_python(model.value_vars, model.logp())(*(point[v.name] for v in model.value_vars)))


def test_numba_runs_the_op_natively_with_the_right_value_shape_and_gradient(rng):
    likelihood = submodel_of(quick(X, curves(X), structure="shared")).likelihood
    theta, y = pt.dvector(), pt.dmatrix()
    value = 2 * log_likelihood([likelihood], theta, y, 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # PyTensor warns when it falls back to object mode
        function = pytensor.function([theta, y], [value, *pt.grad(value, [theta, y])], mode="NUMBA")
        at = np.array([-0.5, 0.1, -4]), np.asfortranarray(likelihood.y)
        result = function(*at)
    assert function.vm.jit_fn.nopython_signatures
    assert sum(isinstance(node.op, RoutineOp) for node in function.maker.fgraph.apply_nodes) == 1
    assert result[0] == pytest.approx(2 * likelihood(at[0])[0])
    assert np.allclose(result[1], oracles.slope(lambda t: function(t, at[1])[0], at[0]), rtol=1e-5)
    assert np.allclose(result[2], oracles.slope(lambda v: function(at[0], v)[0], at[1]), rtol=1e-4, atol=1e-4)
    assert function(np.array([np.nan, 0, 0]), at[1])[0] == -np.inf
    with pytest.raises(Exception, match=r"(?i)shape"):
        function(at[0], at[1][:, :5])


@pytest.mark.parametrize(
    "structure", ["shared", "kronecker", bf.structures.Kronecker(white_noise=True)], ids=str
)
def test_the_sampled_model_and_the_users_model_are_the_same_posterior(structure, rng):
    options = {"kernel": "matern52+warp", "fixed": {"length_scale": {"x2": 0.7}}, "structure": structure}
    emulator = quick(X, with_gaps(curves(X), "both"), index=INDEX, **options)
    submodel, model, gaps = submodel_of(emulator), emulator.model, []
    assert isinstance(model, pm.Model)
    density, ends = default_density(submodel), np.cumsum([v.size for v in model.initial_point().values()])
    for point in rng.normal(-1, 0.5, (2, density.size)):
        (value, gradient), expected = density(point), submodel.log_posterior(point)
        assert np.allclose(gradient, expected[1])
        pieces = zip(model.initial_point().items(), np.split(point, ends), strict=False)
        assert value == pytest.approx(
            logp(model, **{name: own.reshape(v.shape) for (name, v), own in pieces})
        )
        gaps.append(value - expected[0])
    assert gaps[0] == pytest.approx(gaps[1])


def test_the_likelihood_works_in_a_model_of_ones_own():
    y = scalar(X)
    with pm.Model() as model:
        slope, length, variance = pm.Flat("slope"), pm.Flat("length", shape=2), pm.Flat("variance")
        options = {"length_scale": length, "nugget": 0.01, "mean": slope * X[:, 0], "sigma2": variance}
        pm.Potential("runs", bf.marginal_likelihood(X, y, kernel="gaussian", trend="none", **options))
    k = np.exp(-0.5 * np.sum(((X[:, None] - X) / [0.3, 0.6]) ** 2, axis=2)) + 0.01 * np.eye(12)
    expected = stats.multivariate_normal(1.5 * X[:, 0], 2 * k).logpdf(y)
    assert logp(model, slope=1.5, length=np.array([0.3, 0.6]), variance=2.0) == pytest.approx(expected)
    with pytest.raises(bf.InputError, match="needs power="):
        bf.marginal_likelihood(X, y, kernel="power_exponential", length_scale=1.0)


def model_for(y, **options):
    """The PyMC model of these options, without fitting under them."""
    from dataclasses import replace

    priors = options.pop("priors", {})
    structure = options.pop("structure", bf.structures.Shared(joint=False))
    emulator = quick(X, y, structure=bf.structures.Shared(joint=False), **options)
    posterior, changed = (
        emulator._posterior,
        replace(emulator._fit.options, priors=priors, structure=structure),
    )
    return build_graph(
        Stack([Submodel.of(posterior.models[0].processes[0], posterior.x, posterior.y, changed)])
    ).model


def matern(lengths):
    h = np.sqrt(5) * np.abs(X[:, None] - X) / lengths
    return np.prod((1 + h + h**2 / 3) * np.exp(-h), axis=2)


def test_sampled_beta_and_sigma2_give_the_normal_density_of_the_observed_values():
    y = with_gaps(curves(X), "holes")[:, :2]
    priors = {
        "beta": pm.Normal.dist(0, 2),
        "sigma2": pm.HalfNormal.dist(3),
        "length_scale": pm.Gamma.dist(2, 1),
    }
    model, beta, variances = (
        model_for(y, priors=priors, nugget=0.01),
        np.array([[0.3, -0.2]]),
        np.array([0.5, 2.0]),
    )
    lengths = np.array([0.4, 0.9])
    k = matern(lengths) + 0.01 * np.eye(12)
    expected = stats.norm(0, 2).logpdf(beta).sum() + np.sum(
        stats.halfnorm(0, 3).logpdf(variances) + np.log(variances)
    )
    expected += np.sum(stats.gamma(2).logpdf(lengths) + np.log(lengths))
    for j, seen in enumerate(~np.isnan(y.T)):
        expected += stats.multivariate_normal(cov=variances[j] * k[seen][:, seen]).logpdf(
            y[seen, j] - beta[0, j]
        )
    values = {"beta": beta, "sigma2_log__": np.log(variances), "length_scale_log__": np.log(lengths)}
    assert logp(model, **values) == pytest.approx(expected)


@pytest.mark.parametrize("prior", ["lkj", "low_rank"])
def test_a_sampled_covariance_gives_the_dense_likelihood(prior, rng):
    y = curves(X)[:, :3]
    model = model_for(y, structure=bf.structures.Separable(prior), nugget=0.01, fixed={"length_scale": 0.5})
    outputs = model.replace_rvs_by_values([model["covariance_used"], model["log_marginal_likelihood"]])
    point = [v + 0.3 * rng.normal(size=v.shape) for v in model.initial_point().values()]
    psi, value = in_python(model.value_vars, outputs)(*point)
    log_det, squares = oracles.restricted(
        np.kron(matern(0.5) + 0.01 * np.eye(12), psi), np.kron(np.ones((12, 1)), np.eye(3)), y.ravel()
    )
    assert np.abs(psi[np.triu_indices(3, 1)]).min() > 0
    assert value == pytest.approx(-0.5 * (log_det + squares + 33 * np.log(2 * np.pi)))


def test_the_jointly_robust_prior_has_its_jacobian():
    model = model_for(scalar(X), priors={"length_scale": "jointly_robust"})
    prior = in_python(model.value_vars, model.replace_rvs_by_values([model["jointly_robust"]])[0])

    def expected(lengths, nugget):
        total = np.sum(12**-0.5 / lengths) + nugget
        return 0.2 * np.log(total) - 12**-0.5 * 2.2 * total + np.log(np.prod(1 / lengths) * nugget)

    lengths = np.array([0.2, 3.0])
    assert prior(np.log(lengths), np.log(0.05)) == pytest.approx(expected(lengths, 0.05))


@pytest.mark.parametrize(
    "priors, message",
    [
        ({"length_scale": 3}, "To hold a value"),
        ({"range": "pooled"}, "length_scale"),
        ({"nugget": bf.priors.Pooled()}, "is a prior for"),
        ({"length_scale": pm.Gamma.dist(2, 1, shape=5)}, "shape"),
        ({"beta": bf.priors.Normal(0, -1)}, "above zero"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(bf.InputError, match=message):
        quick(X, scalar(X), priors=priors)
