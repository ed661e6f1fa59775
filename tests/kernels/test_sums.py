import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesfgp.data import Categorical, Continuous, Functional, Space
from bayesfgp.gp.kernels.families import as_kernel
from bayesfgp.gp.kernels.sums import Product, Sum
from bayesfgp.kernels import Gaussian, Matern, PowerExponential
from bayesfgp.support.errors import InputError
from tests import oracles

NAMES = ["gaussian", "power_exponential", "matern12", "matern32", "matern52", "matern", "cubic", "bohman"]
MIXED = Space(
    [
        Continuous("a", 0, 1),
        Categorical("tool", ["p", "q", "r"]),
        Categorical("steel", ["p", "q", "r"], correlation="mcmillan"),
        Categorical("coat", ["p", "q", "r", "s"], correlation="full"),
        Continuous("angle", 0, 1, when=("tool", "p")),
        Functional("load", 5, weighted=True),
        Functional("heat", 3, order=2),
    ]
)


def draw(name, space, rng, n=9):
    product = Sum.of(as_kernel(name.removesuffix(" and more")), space)
    if name.endswith(" and more"):
        names = space.names
        more = [Product(as_kernel("power_exponential+warp"), names[1:], "local_")]
        more += [Product(Matern(), (name,), "additive_") for name in (names[0], names[-1])]
        product = Sum(space, (*product.products, *more))
    theta = rng.normal(0.3, 0.6, product.parameters.size)
    return product, theta, space.from_uniform(rng.random((n, space.width)))


@pytest.mark.parametrize("space", [oracles.cube(3), MIXED], ids=["numbers", "mixed"])
@pytest.mark.parametrize(
    "name",
    [
        *(f"{name}+warp" for name in NAMES),
        "matern52",
        "gaussian+isotropic",
        "matern52+warp and more",
        "cubic and more",
    ],
)
def test_values_and_gradients_match_the_formulas(name, space, rng):
    product, theta, x = draw(name, space, rng, n=60)  # enough pairs for two blocks
    x[::3, 0] = 3 * x[::3, 0] - 1  # and some points outside the range
    a, b, weight = x[:35], x[25:], rng.normal(size=(35, 35))
    assert np.allclose(product.at(theta)(a, b), oracles.correlation(product, theta, a, b), atol=1e-12)

    a, b, weight = a[:4], b[-5:], weight[:4, :5]
    by_theta, by_a = product.at(theta).gradients(a, b, weight)
    assert np.allclose(
        by_theta, oracles.slope(lambda t: np.sum(weight * product.at(t)(a, b)), theta), atol=1e-7
    )
    for item in space:
        if not isinstance(item, Categorical) and not item.when:
            step = 1e-6 * np.eye(space.width)[space.slices[item.name].start]
            change = np.sum(
                weight * (product.at(theta)(a + step, b) - product.at(theta)(a - step, b)), axis=1
            )
            assert np.allclose(by_a @ step, change / 2, atol=1e-12)


@given(st.sampled_from(NAMES), st.integers(0, 10**6))
def test_every_correlation_is_positive_semidefinite_and_a_product(name, seed):
    product, theta, x = draw(f"{name}+warp", MIXED, np.random.default_rng(seed), n=25)
    correlation = product.at(3 * theta)
    matrix = correlation(x, x)
    assert np.allclose(np.diag(matrix), 1)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12
    (only,) = correlation.products
    factors = [only.factor(k, x[:, part], x[:, part]) for k, part in enumerate(MIXED.slices.values())]
    assert np.allclose(np.prod(factors, axis=0), matrix)


@given(st.sampled_from(NAMES), st.integers(0, 10**6))
def test_a_sum_is_its_weighted_products(name, seed):
    signal, theta, x = draw(f"{name} and more", MIXED, np.random.default_rng(seed), n=25)
    correlation, total = signal.at(2 * theta), 0
    for product in correlation.products:
        factors = [product.factor(k, x[:, at], x[:, at]) for k, at in enumerate(MIXED.slices.values())]
        assert np.allclose(np.prod(factors, axis=0), product(x, x))
        total += product.weight * product(x, x)
    assert np.allclose(total, correlation(x, x))
    assert np.allclose(np.diag(total), 1)
    assert np.linalg.eigvalsh(total).min() > -1e-12


@pytest.mark.parametrize("nu", [0.1, 0.5, 0.9, 2.5, 12, 40])
def test_matern_quadrature_matches_the_bessel_function(nu):
    product, h = Sum.of(Matern(None), oracles.cube(1)), np.geomspace(1e-5, 30, 40)[:, None]
    theta = np.array([0, np.log(nu)])
    expected = oracles.family(Matern(None), h, {"nu": nu})
    assert np.allclose(product.at(theta)(h, np.zeros((1, 1))), expected, rtol=1e-9, atol=1e-40)


def test_a_full_correlation_among_levels_can_be_negative():
    product = Sum.of(Gaussian(), Space([Categorical("c", ["a", "b"], correlation="full")]))
    levels = np.array([[0.0], [1.0]])
    assert product.at(np.array([-9, -3.0]))(levels, levels)[0, 1] == pytest.approx(-3 / np.sqrt(10))


@pytest.mark.parametrize("c", [-4, 0, 4])
def test_far_points_are_uncorrelated_rather_than_nan(c):
    product = Sum.of(Matern(warp=True), oracles.cube(40))
    theta = np.r_[np.full(40, -3.0), np.full(40, c)]
    far = np.array([np.full(40, 1e9), np.full(40, -1e9)])
    assert np.all(np.abs(product.at(theta)(far, np.full((1, 40), 0.5))) < 1e-12)


@pytest.mark.parametrize(
    "make",
    [lambda: as_kernel("matern72"), lambda: as_kernel(3), lambda: PowerExponential(2.5), lambda: Matern(0)],
)
def test_a_bad_kernel_is_refused_with_the_cure(make):
    with pytest.raises(InputError, match=r"Use|Give"):
        make()


@pytest.mark.parametrize("name", ["matern52+warp", "matern12 and more"])
@pytest.mark.parametrize(("rows", "columns"), [(3, 0), (0, 3), (70, 1), (2, 16), (70, 17), (3, 1100)])
def test_padding_to_whole_lanes_reaches_no_value_or_gradient(name, rows, columns, rng):
    product, theta, x = draw(name, oracles.cube(3), rng, n=rows + columns)
    a, b, weight = x[:rows], x[rows:], rng.normal(size=(rows, columns))
    assert np.allclose(product.at(theta)(a, b), oracles.correlation(product, theta, a, b), atol=1e-12)
    differences = oracles.slope(lambda t: np.sum(weight * product.at(t)(a, b)), theta)
    assert np.allclose(product.at(theta).gradients(a, b, weight)[0], differences, atol=1e-6)
