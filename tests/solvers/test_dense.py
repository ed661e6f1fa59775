import numpy as np
import pytest
from scipy import special, stats

from bayesfgp.gp.kernels.covariance import Covariance
from bayesfgp.gp.solvers.conjugate import Conjugate
from bayesfgp.gp.solvers.dense import dense_likelihood
from bayesfgp.kernels import Gaussian, Matern
from tests import oracles

N, M = 12, 3
B0, V0, C0 = np.arange(6.0).reshape(2, 3) / 5, np.array([[2, 0.3], [0.3, 1]]), np.array([0.5, 2, 3])
PRIORS = {
    "normal, inverse chi-square": Conjugate(B0, V0, squares=C0, dof=4),
    "normal, Jeffreys": Conjugate(B0, V0),
    "flat, inverse chi-square": Conjugate(squares=C0, dof=4),
    "flat, Jeffreys": Conjugate(),
    "normal, known": Conjugate(B0, V0, known=C0),
    "flat, known": Conjugate(known=C0),
}


@pytest.fixture
def case(rng):
    covariance, x = Covariance.of(Matern(warp=True), oracles.cube(2)), rng.random((N, 2))
    theta = np.array([-0.5, 0.2, 0.4, -0.7, -4])
    return covariance, x, np.column_stack([np.ones(N), x[:, 0]]), rng.normal(size=(N, M)), theta


def punch(y):
    y = y.copy()
    y[[1, 5, 6], 0] = y[5, 2] = np.nan
    return y


def one_output(k, f, y, prior, j):
    """Numerical integration over σ², of the normal density with β integrated out."""
    if prior.beta_mean is not None:
        k, y, f = k + f @ V0 @ f.T, y - f @ B0[:, j], f[:, :0]
    (log_det, squares), count = oracles.restricted(k, f, y), len(y) - f.shape[1]
    log_variance = np.log(C0[j : j + 1]) if prior.known is not None else np.linspace(-12, 25, 3701)
    log_density = -0.5 * (
        log_det + count * (np.log(2 * np.pi) + log_variance) + squares / np.exp(log_variance)
    )
    if prior.known is not None:
        return log_density[0]
    if prior.dof:
        log_density += (
            stats.invgamma(prior.dof / 2, scale=C0[j] / 2).logpdf(np.exp(log_variance)) + log_variance
        )
    return special.logsumexp(log_density) + np.log(0.01)


def check_gradients(likelihood, theta):
    by_theta, by_y = np.split(likelihood(theta, likelihood.y)[1], [len(theta)])
    assert np.array_equal(by_theta, likelihood(theta)[1])
    assert np.allclose(by_theta, oracles.slope(lambda t: likelihood(t)[0], theta), atol=1e-6)
    assert np.allclose(
        by_y, oracles.slope(lambda y: likelihood(theta, y)[0], likelihood.y).ravel(), atol=1e-6
    )


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("name", PRIORS)
def test_conjugate_cases_match_numerical_integration(name, holes, case):
    covariance, x, f, y, theta = case
    y, k = punch(y) if holes else y, oracles.covariance(covariance, theta, x)
    expected = sum(
        one_output(k[np.ix_(seen, seen)], f[seen], y[seen, j], PRIORS[name], j)
        for j, seen in enumerate(~np.isnan(y.T))
    )
    likelihood = dense_likelihood(covariance, x, f, y, PRIORS[name], weight=0.7)
    assert likelihood(theta)[0] == pytest.approx(0.7 * expected)
    check_gradients(likelihood, theta)


@pytest.mark.parametrize("holes", [False, True])
def test_the_profile_likelihood_is_the_normal_density_at_the_estimates(holes, case):
    covariance, x, f, y, theta = case
    y, whole, expected = punch(y) if holes else y, oracles.covariance(covariance, theta, x), 0
    for j, seen in enumerate(~np.isnan(y.T)):
        k = whole[np.ix_(seen, seen)]
        variance = oracles.restricted(k, f[seen], y[seen, j])[1] / seen.sum()
        expected += stats.multivariate_normal(cov=variance * k).logpdf(np.zeros(seen.sum())) - seen.sum() / 2
    likelihood = dense_likelihood(covariance, x, f, y, Conjugate(), profiled=True)
    assert likelihood(theta)[0] == pytest.approx(expected)
    check_gradients(likelihood, theta)


def test_the_inverse_wishart_likelihood_obeys_bayes_rule(case):
    covariance, x, f, y, theta = case
    k, residual, psi = oracles.covariance(covariance, theta, x) + f @ V0 @ f.T, y - f @ B0, np.eye(M) + 0.2
    posterior = stats.invwishart(6 + N, np.diag(C0) + residual.T @ np.linalg.solve(k, residual))
    joint = stats.multivariate_normal(cov=np.kron(k, psi)).logpdf(residual.ravel())
    expected = joint + stats.invwishart(6, np.diag(C0)).logpdf(psi) - posterior.logpdf(psi)
    likelihood = dense_likelihood(covariance, x, f, y, Conjugate(B0, V0, squares=C0, dof=6, matrix=True))
    assert likelihood(theta)[0] == pytest.approx(expected)
    check_gradients(likelihood, theta)


def test_the_jeffreys_matrix_likelihood_is_right_up_to_a_constant(case):
    covariance, x, f, y, theta = case
    likelihood, gaps = dense_likelihood(covariance, x, f, y, Conjugate(matrix=True)), []
    for point in (theta, theta - 0.6):
        log_det, squares = oracles.restricted(oracles.covariance(covariance, point, x), f, y)
        gaps.append(likelihood(point)[0] + M / 2 * log_det + (N - 2) / 2 * np.linalg.slogdet(squares)[1])
    assert gaps[0] == pytest.approx(gaps[1])
    check_gradients(likelihood, theta)


@pytest.mark.parametrize("theta", [[9, -np.inf], [np.nan, -3], [-np.inf, -3], [0, np.inf]])
def test_a_failed_factorisation_rejects_the_proposal(theta):
    x = np.linspace(0, 1, 30)[:, None]
    likelihood = dense_likelihood(
        Covariance.of(Gaussian(), oracles.cube(1), 0.0), x, x**0, np.sin(x), Conjugate()
    )
    value, gradient = likelihood(np.array(theta, dtype=float))
    assert value == -np.inf
    assert not gradient.any()
