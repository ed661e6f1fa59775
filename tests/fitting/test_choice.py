import numpy as np
import pymc as pm
import pytest

import bayesfgp as bf
from bayesfgp.gp.processes.dense import effective_outputs
from bayesfgp.support.context import Context
from tests.simulators import curves, design, quick, scalar, with_gaps

X, T = design(40, 3), np.linspace(0, 1, 25)


def auto(x, y, **options):
    return bf.fit(x, y, **{"method": "laplace", "draws": 30, "seed": 1, **options})


@pytest.mark.parametrize(
    "function, family",
    [(lambda x: np.sin(9 * x), "Gaussian"), (lambda x: np.abs(np.sin(7 * x)) - 0.5, "Matérn")],
)
def test_the_kernel_suits_the_smoothness(function, family):
    x = np.linspace(0, 1, 25)
    models = auto(x, function(x)).models
    assert models["model"][0].startswith(family)
    assert models["weight"].sum() == pytest.approx(1)


def test_the_log_scale_is_taken_where_it_helps_and_is_reported():
    assert "log scale" in repr(auto(X, np.exp(3 * scalar(X))))
    assert "log scale" not in repr(auto(X, scalar(X) + 1.2))
    assert "log scale" not in repr(auto(X, np.exp(3 * scalar(X)), transform="none"))


def test_a_basis_is_chosen_when_its_directions_have_their_own_inputs():
    x = design(40, 6)
    y = np.sin(7 * x[:, :1]) * np.sin(np.pi * T) + 0.1 * np.prod(x[:, 1:], axis=1, keepdims=True) * np.sin(
        2 * np.pi * T
    )
    emulator = auto(x, y, index=T)
    assert "basis" in emulator.models["model"][0]
    assert emulator.loo().crps < auto(x, y, index=T, structure="shared").loo().crps


def test_many_runs_are_chosen_on_a_subset_and_fitted_in_full(monkeypatch):
    monkeypatch.setattr("bayesfgp.auto.models.contest._PILOT_RUNS", 36)
    emulator = auto(X, scalar(X))
    assert len(emulator._posterior.draw(0)[0].rows) == 40
    assert emulator.loo().q2 > 0.999


def test_the_effective_number_of_outputs(rng):
    independent = rng.normal(size=(200, 30))
    assert effective_outputs(independent) > 27
    assert effective_outputs(np.repeat(independent[:, :3], 10, axis=1)) == pytest.approx(3, rel=0.05)


def test_copies_of_an_output_do_not_narrow_the_posterior():
    def spread(y, **options):
        trace = quick(X, y, method="laplace", draws=300, **options).trace
        return float(np.log(trace["posterior"]["length_scale"].sel(input="x1")).std())

    copies = np.outer(scalar(X), np.arange(1, 41))
    assert spread(copies, structure="shared") == pytest.approx(spread(scalar(X)), rel=0.2)
    assert spread(copies, structure=bf.structures.Shared(joint=False)) < spread(scalar(X)) / 3


def test_an_update_keeps_the_models_until_the_runs_have_grown_by_a_quarter():
    first = auto(X[:20], scalar(X[:20]))
    second = first.update(X[20:24], scalar(X[20:24]))
    assert second.models.equals(first.models)
    assert not second.update(X[24:26], scalar(X[24:26])).models.equals(first.models)


@pytest.mark.long
@pytest.mark.parametrize("oddity", ["negative", "only value", "only movement"])
def test_a_run_outside_the_subset_cannot_upset_the_choice(oddity, monkeypatch):
    monkeypatch.setattr("bayesfgp.auto.models.contest._PILOT_RUNS", 36)
    outside = Context(1).rng("subset").permutation(40)[18:]
    y = np.column_stack([np.exp(3 * scalar(X)), np.exp(2 * X[:, 2])])
    if oddity == "negative":
        y[outside[0], 0] = -1e-3
    else:
        y[np.setdiff1d(np.arange(40), outside), 1] = np.nan if oddity == "only value" else 1.0
    emulator = auto(X, y, structure="shared", draws=8)
    assert ("chosen on 18 of the runs" in repr(emulator)) == (oddity == "negative")
    assert oddity != "negative" or np.isfinite(emulator._posterior.y).all()  # its scale reaches every run
    assert np.isfinite(emulator.predict(X).mean).all()


def test_a_candidate_that_the_runs_do_not_allow_is_passed_over(monkeypatch):
    monkeypatch.setattr("bayesfgp.gp.processes.grid._MOST_EXACT", 0)
    monkeypatch.setattr("bayesfgp.inference.gibbs._MOST_OUTPUTS", 3)
    emulator = auto(X, with_gaps(curves(X, T), "holes"), index=T, kernel="matern52", draws=8)
    assert "Not a candidate, since these runs do not allow it: Kronecker" in repr(emulator)
    assert emulator.loo().q2 > 0.99


@pytest.mark.compiles
def test_a_prior_on_the_coefficients_does_not_make_copies_count():
    def spread(y, **options):
        trace = quick(X, y, method="laplace", draws=200, **options).trace
        return float(np.log(trace["posterior"]["length_scale"].sel(input="x1")).std())

    copies, priors = np.tile(scalar(X)[:, None], 40), {"beta": pm.Normal.dist(0, 10)}
    assert spread(copies, structure="shared", priors=priors) == pytest.approx(spread(scalar(X)), rel=0.25)


@pytest.mark.parametrize("draws", [4, 16, 200])
def test_the_weights_shown_are_the_weights_used(draws):
    ball = bf.load_example("ball_drop")
    emulator = auto(ball.inputs, ball.outputs, draws=draws)
    used = np.array([len(model) for model in emulator._posterior.models])
    assert len(used) > 1
    np.testing.assert_allclose(emulator.models["weight"], used / used.sum())
