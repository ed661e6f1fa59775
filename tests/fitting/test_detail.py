"""A kernel's second term, for finer detail."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.auto.models import candidates
from bayesfgp.auto.planning import plan_models
from bayesfgp.data.runs import load_runs
from bayesfgp.gp.kernels.sums import Product
from bayesfgp.model.options import Options
from bayesfgp.model.submodel import Submodel
from bayesfgp.model.training import signal_of
from bayesfgp.support.context import Context
from tests import oracles
from tests.simulators import design, quick

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")


def two_groups(x):
    return np.sin(4 * x[:, 0] * x[:, 1]) + np.cos(3 * x[:, 2] + 2 * x[:, 3])


@given(st.integers(0, 10**6))
def test_it_is_a_weighted_sum_of_two_warped_gaussians(seed):
    space, rng = bf.Space({"a": (0, 1), "b": (0, 1)}), np.random.default_rng(seed)
    signal = signal_of(Product(candidates.DETAILED), space, {})
    theta, x = rng.standard_normal(signal.parameters.size), rng.random((5, 2))
    values = signal.parameters.natural(theta)

    def term(prefix):
        u = np.expm1(values[f"{prefix}warp"] * x) / np.expm1(values[f"{prefix}warp"])
        return np.exp(-np.sum(((u[:, None] - u) / values[f"{prefix}length_scale"]) ** 2, axis=2) / 2)

    weight = values["detail_weight"]
    assert np.allclose(signal.at(theta)(x, x), (term("") + weight * term("detail_")) / (1 + weight))


@pytest.mark.parametrize("kernel", ["gaussian+warp+detail", "power_exponential+isotropic+additive+detail"])
def test_its_likelihood_has_the_right_gradient(kernel, rng):
    x = design(20, 4)
    fit = quick(x, two_groups(x), kernel=kernel)._fit
    process = fit.models[0].processes[0]
    likelihood = Submodel.of(process, fit.posterior.x, fit.posterior.y, fit.options).likelihood
    theta = rng.normal(-1, 0.3, process.parameters.size)
    assert "detail_weight" in process.parameters.slices
    assert np.allclose(likelihood(theta)[1], oracles.slope(lambda t: likelihood(t)[0], theta), atol=1e-5)


def test_it_finds_two_groups_of_inputs_that_act_apart(monkeypatch):
    x, new = design(60, 4), design(500, 4, seed=1)
    em = bf.fit(x, two_groups(x), seed=1)
    monkeypatch.setattr(candidates, "_can_show_detail", lambda _: False)
    found, plain = (one.validate(new, two_groups(new)) for one in (em, bf.fit(x, two_groups(x), seed=1)))
    assert "finer detail" in em.choices.set_index("step").loc["kernel", "chosen"]
    assert found.interval_score < plain.interval_score / 2 and found.coverage > 0.9


@pytest.mark.parametrize(
    ("runs", "outputs", "options", "has_it"),
    [
        (32, 1, {}, True),
        (32, 10, {"method": "laplace"}, True),
        (31, 1, {}, False),
        (32, 11, {}, False),
        (32, 1, {"method": "map"}, False),
        (32, 1, {"method": "nuts"}, False),
        (32, 1, {"bounds": {"length_scale": (0.5, 9)}}, False),
        (32, 1, {"neighbours": 5}, False),
    ],
)
def test_it_takes_the_gaussians_place_only_where_it_can_serve(runs, outputs, options, has_it, monkeypatch):
    tried, usual, x = [], candidates.kernels, design(runs, 4)
    monkeypatch.setattr(candidates, "kernels", lambda plan: tried.extend(usual(plan)) or usual(plan)[:1])
    y = two_groups(x)[:, None] + x[:, :1] * np.arange(outputs)
    plan_models(load_runs(x, y), Options(structure="shared", transform="none", **options), Context(1))
    assert (candidates.DETAILED in tried, candidates.SMOOTH in tried) == (has_it, not has_it)


def test_a_short_curve_with_holes_can_have_it():
    x, t = design(40, 4), np.linspace(0, 1, 6)
    y = two_groups(x)[:, None] * np.exp(-t) + t
    holed = np.where(np.arange(y.size).reshape(y.shape) % 7 == 3, np.nan, y)
    em = bf.fit(x, holed, index=t, seed=1)
    assert em.models["model"].str.contains("finer detail").any() and em.validate(x, y).q2 > 0.99


def test_an_index_cannot_have_it():
    x = design(10, 2)
    with pytest.raises(bf.InputError, match=r"Leave out .* \+detail"):
        quick(
            x,
            x @ np.eye(2, 5),
            index=np.arange(5),
            structure=bf.structures.Kronecker(kernel="gaussian+detail"),
        )
