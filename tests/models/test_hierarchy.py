"""The hierarchy and the sampled loadings, against their densities written out."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import softmax

import bayesfgp as bf
from bayesfgp.inference.densities import Draws
from bayesfgp.inference.pooling import NormalLikelihood, inherited_priors, upper_level
from bayesfgp.inference.relabelling import relabelled
from tests import oracles
from tests.models.graphs import evaluate, moved_point
from tests.simulators import INDEX, curves, design, quick

X = pd.DataFrame(design(14, 2), columns=["span", "load"])
Y = pd.DataFrame(curves(X.to_numpy())[:, [0, 3, 6]] * [1, 50, 0.1] + [0, 300, 0], columns=["u", "v", "w"])
PLAIN = {"kernel": "matern52", "nugget": 0.01, "seed": 1}
CENTRE = 0.5 + 0.5 * np.log(2)
pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")


def matern(lengths):
    h = np.sqrt(5) * np.abs(X.to_numpy()[:, None] - X.to_numpy()) / lengths
    return np.prod((1 + h + h**2 / 3) * np.exp(-h), axis=2) + 0.01 * np.eye(len(X))


def test_the_hierarchy_has_the_density_that_the_manual_states(rng):
    y = Y.mask((np.arange(14) == 3)[:, None] & [False, True, False])
    model = bf.specify(X, y, structure="hierarchical", trend=["load"], **PLAIN).model
    at = moved_point(model, rng)
    expected = 0.0
    for name, level, mean, sd, spread in [
        ("log_length_scale", "log_length_scale", CENTRE, 0.8 * 1.7, 0.85),
        ("log_sigma2", "log_sigma2", 2, 3, 1.5),
        ("standard_beta", "beta", 0, 2, 1.5),
    ]:
        mu, log_tau, own = (
            at[f"{level}_mean"],
            at[f"{level}_sd_log__"],
            at[name].T if level == "beta" else at[name],
        )
        expected += stats.norm(mean, sd).logpdf(mu).sum() + stats.norm(np.log(spread), 0.5).logpdf(log_tau)
        expected += stats.norm(mu, np.exp(log_tau)).logpdf(own).sum()
    for j, (_, values) in enumerate(y.items()):
        seen, scale = values.notna().to_numpy(), values.std(ddof=0)
        mean = values.mean() + scale * (at["standard_beta"][0, j] + at["standard_beta"][1, j] * X["load"])
        covariance = scale**2 * np.exp(at["log_sigma2"][j]) * matern(np.exp(at["log_length_scale"][j]))
        expected += stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(values[seen])
    assert evaluate(model, model.logp(), at) == pytest.approx(expected)
    assert model.named_vars_to_dims["length_scale"] == ("output", "input")
    assert (model.coords["output"], model.coords["input"]) == (("u", "v", "w"), ("span", "load"))


@pytest.mark.parametrize("structure", ["hierarchical", "lmc", "basis"])
def test_the_gradient_of_a_whole_model(structure, rng):
    model = bf.specify(X, curves(X.to_numpy()), index=INDEX, structure=structure, **PLAIN).model
    at = moved_point(model, rng)
    step = {name: rng.normal(size=np.shape(value)) for name, value in at.items()}
    gradient = evaluate(model, model.dlogp(), at) @ np.concatenate([own.ravel() for own in step.values()])
    up, down = (evaluate(model, model.logp(), {n: at[n] + h * step[n] for n in at}) for h in (1e-6, -1e-6))
    assert gradient == pytest.approx((up - down) / 2e-6, rel=1e-4)
    assert all(
        variable.name in model.named_vars_to_dims for variable in model.unobserved_RVs if variable.ndim
    )


def test_sampled_loadings_give_the_dense_model(rng):
    spec = bf.specify(X, Y, structure="lmc", **PLAIN)
    model, ones = spec.model, np.ones((14, 1))
    gaps = []
    for at in (moved_point(model, rng), moved_point(model, rng)):
        loading, theta, value = evaluate(
            model,
            model.replace_rvs_by_values([model[n] for n in ("loading", "theta", "log_marginal_likelihood")]),
            at,
        )
        latents = np.linalg.solve(loading.T, Y.to_numpy().T)
        expected = sum(
            oracles.jeffreys(matern(np.exp(own[:2])), ones, z) for own, z in zip(theta, latents, strict=True)
        )
        gaps.append(value - expected + 13 * np.linalg.slogdet(loading)[1])
    assert gaps[0] == pytest.approx(gaps[1])
    # Each run of a latent process is its own prediction, so the loadings must give the outputs back.
    emulator = spec.emulator(at)
    weights = [
        np.linalg.solve(matern(np.exp(own[:2])), np.column_stack([z, ones]))
        for own, z in zip(theta, latents, strict=True)
    ]
    noises = [0.01 * (w[:, 0] - w[:, 1] * w[:, 0].sum() / w[:, 1].sum()) for w in weights]
    np.testing.assert_allclose(
        emulator.predict(X).mean, Y - np.array(noises).T @ loading, rtol=1e-6, atol=1e-8
    )


def test_swapped_latent_processes_are_put_back(rng):
    mixing, theta = np.eye(3) + 0.2 * rng.normal(size=(3, 3)), rng.normal(size=(4, 5))
    orders, sizes = [rng.permutation(3) for _ in range(6)], rng.normal(size=(6, 3, 1))
    samples = {
        "mixing": (mixing[orders] * sizes)[None],
        "theta": theta[[[*order, 3] for order in orders]][None],
    }
    found = relabelled(Draws(samples), np.array([3.0, 1, 0.2])).samples
    assert all(np.ptp(values, axis=1).max() < 1e-12 for values in found.values())


def submodel():
    return bf.specify(X, Y, structure="hierarchical", **PLAIN)._candidate.submodels[0]


def test_inherited_priors_are_those_of_the_linear_model(rng):
    roots, estimates = rng.normal(size=(4, 2, 2)) * 3, rng.normal(size=(4, 2))
    evidence = [
        NormalLikelihood(root @ root.T, root @ root.T @ own)
        for root, own in zip(roots, estimates, strict=True)
    ]
    errors = np.zeros((8, 8))
    for j, own in enumerate(evidence):
        errors[2 * j : 2 * j + 2, 2 * j : 2 * j + 2] = np.linalg.inv(own.precision)

    def prior(tau):
        return np.kron(np.ones((4, 4)), 1.36**2 * np.eye(2)) + tau**2 * np.eye(8)

    taus = np.exp(np.linspace(-2, 1.5, 1401))
    logs = [
        stats.multivariate_normal(np.full(8, CENTRE), prior(tau) + errors).logpdf(estimates.ravel())
        for tau in taus
    ]
    whole = prior(taus[np.argmax(logs + stats.norm(np.log(0.85), 0.5).logpdf(np.log(taus)))])
    gain = whole[:2, 2:] @ np.linalg.inv((whole + errors)[2:, 2:])
    expected = [
        CENTRE + gain @ (estimates[1:].ravel() - CENTRE),
        np.sqrt(np.diag(whole[:2, :2] - gain @ whole[2:, :2])),
    ]
    np.testing.assert_allclose(inherited_priors(submodel(), evidence)[0, :, :2], expected, atol=3e-3)


def test_the_upper_level_is_drawn_from_its_conditional(rng):
    theta = rng.normal(1, 0.4, (3, 3))
    drawn = upper_level(submodel(), np.tile(theta, (1, 4000, 1, 1)), rng)
    mu, tau = rng.normal(CENTRE, 1.36, (400_000, 1, 2)), 0.85 * np.exp(rng.normal(0, 0.5, (400_000, 1, 1)))
    weights = stats.norm(mu, tau).pdf(theta[:, :2]).prod(axis=(1, 2))
    for name, values in (("log_length_scale_mean", mu[:, 0, 0]), ("log_length_scale_sd", tau[:, 0, 0])):
        own = drawn[name].values.reshape(4000, -1)[:, 0]
        for power in (1, 2):
            assert np.mean(own**power) == pytest.approx(np.average(values**power, weights=weights), rel=0.04)


def test_given_the_correlation_laplace_draws_the_coefficients_of_the_whole_model(rng):
    """Against draws of the prior, weighted by the dense likelihood with β integrated out."""
    lengths, count, z = np.array([1.5, 3.0]), 200_000, ((Y - Y.mean()) / Y.std(ddof=0)).to_numpy()
    options = {"fixed": {"length_scale": lengths}, "method": "laplace", "draws": 1500}
    found = bf.fit(X, Y, structure="hierarchical", **options, **PLAIN).trace["posterior"]
    prior = {
        "beta_mean": rng.normal(0, 2, (count, 1)),
        "log_sigma2_mean": rng.normal(2, 3, (count, 1)),
        "beta_sd": 1.5 * rng.lognormal(0, 0.5, (count, 1)),
        "log_sigma2_sd": 1.5 * rng.lognormal(0, 0.5, (count, 1)),
    }
    prior["log_sigma2"] = rng.normal(prior["log_sigma2_mean"], prior["log_sigma2_sd"], (count, 3))
    inverse, sigma2 = np.linalg.inv(matern(lengths)), np.exp(prior["log_sigma2"])
    estimate = inverse.sum(axis=0) @ z / inverse.sum()
    squares, doubt = np.sum((z - estimate) * (inverse @ (z - estimate)), axis=0), sigma2 / inverse.sum()
    total = doubt + prior["beta_sd"] ** 2
    logs = stats.norm(prior["beta_mean"], np.sqrt(total)).logpdf(estimate)
    weights = softmax(np.sum(logs - 13 / 2 * np.log(sigma2) - squares / sigma2 / 2, axis=1))
    centre = estimate + doubt / total * (prior["beta_mean"] - estimate)
    prior["standard_beta"] = rng.normal(centre, np.sqrt(doubt / total) * prior["beta_sd"])
    for name, values in prior.items():
        own, mean = found[name].values.reshape(1500, -1), weights @ values
        sd = np.sqrt(weights @ (values - mean) ** 2)
        np.testing.assert_allclose((own.mean(axis=0) - mean) / sd, 0, atol=0.15, err_msg=name)
        np.testing.assert_allclose(own.std(axis=0), sd, rtol=0.15, err_msg=name)


def test_the_mean_says_which_inputs_matter_across_outputs():
    x = design(30, 3)
    emulator = quick(
        x,
        np.sin(np.outer(x[:, 0], [3, 4, 5, 6])) + x[:, 1:2],
        structure="hierarchical",
        method="laplace",
        draws=40,
    )
    mean = emulator.trace["posterior"]["log_length_scale_mean"].mean(("chain", "draw"))
    assert mean.sel(input="x1") + 1 < mean.sel(input="x2") < mean.sel(input="x3")
    assert any("approximated one process at a time" in note for note in emulator.notes)


def common_mean(name, shape):
    return pm.LogNormal(name, pm.Normal("mu", 0, 1, shape=shape[-1]), 0.5, shape=shape)


@pytest.mark.parametrize("structure", ["independent", "basis", "hierarchical", "lmc"])
def test_a_variable_that_a_prior_makes_once_is_shared(structure):
    model = bf.specify(X, Y, structure=structure, priors={"length_scale": common_mean}, **PLAIN).model
    assert model["mu"].type.shape == (2,) and model["length_scale"].type.shape == (3, 2)
    assert not any("::" in name or name == "log_length_scale_mean" for name in model.named_vars)


def test_a_prior_that_was_written_for_one_process_serves_each():
    priors = {
        "length_scale": lambda name, shape: pm.LogNormal(name, [0.0, 1.0], 1),
        "sigma2": pm.HalfNormal.dist([5.0]),
    }
    model = bf.specify(X, Y, structure="independent", priors=priors, **PLAIN).model
    assert evaluate(
        model, model.replace_rvs_by_values([model["length_scale"]])[0], model.initial_point()
    ).shape == (3, 2)
    assert len(model.free_RVs) == 4


def test_any_level_can_be_replaced():
    priors = {
        "log_length_scale_sd": pm.HalfNormal.dist(0.1),
        "beta_mean": stats.norm(0, 1),
        "sigma2": bf.priors.ScaledInvChi2(3, 1),
    }
    model = bf.specify(X, Y, structure="hierarchical", priors=priors, **PLAIN).model
    assert model["log_length_scale_sd"].owner.op.name == "halfnormal" and "log_sigma2" not in model.named_vars
    with pytest.raises(bf.InputError, match="would go unused"):
        bf.specify(X, Y, structure="hierarchical", priors=priors | {"length_scale": common_mean}, **PLAIN)
    with pytest.raises(bf.InputError, match="would ignore the priors"):
        quick(X, Y, structure="hierarchical", method="reml")
