"""From `specify`, through PyMC's samplers, to an emulator."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesfgp as bf
from bayesfgp.data.space import read_points
from tests.models.graphs import moved_point
from tests.simulators import INDEX, curves, design, with_gaps

X, NEW = (pd.DataFrame(design(n, 2, n), columns=["span", "load"]) for n in (14, 5))
Y = pd.DataFrame(curves(X.to_numpy())[:, [0, 3, 6]], columns=["u", "v", "w"])
PLAIN = {"kernel": "matern52", "nugget": 1e-3, "seed": 1}
QUIET = {"progressbar": False, "random_seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning", "ignore::UserWarning")


@pytest.fixture(scope="module")
def sampled():
    spec = bf.specify(X, Y, structure="hierarchical", **PLAIN)
    with spec.model as model:
        pm.Deterministic("typical_length", pm.math.exp(model["log_length_scale_mean"]), dims="input")
        trace = pm.sample(600, tune=500, chains=2, nuts_sampler="nutpie", **QUIET)
    return spec, trace, spec.emulator(trace)


@pytest.mark.compiles
def test_fit_samples_the_model_that_specify_gives(sampled):
    own, fitted = (
        sampled[2],
        bf.fit(X, Y, structure="hierarchical", method="nuts", draws=600, chains=2, **PLAIN),
    )
    assert fitted.diagnostics.converged
    for name in ("log_length_scale_mean", "log_length_scale_sd", "length_scale", "sigma2", "beta"):
        a, b = (one.trace["posterior"][name].stack(sample=("chain", "draw")) for one in (own, fitted))
        assert a.dims == b.dims
        assert stats.ks_2samp(a, b, axis=-1).statistic.max() < 0.15
    a, b = own.predict(NEW), fitted.predict(NEW)
    assert np.abs((a.mean - b.mean) / a.sd).max() < 0.2
    # The variances have heavy tails, so the 96 draws that `predict` uses are too few to compare them by.
    x = read_points(own.space, NEW).x
    a, b = (one._trace.every[""].mixture(x, noise=True).moments()[1] for one in (own, fitted))
    assert np.abs(a / b - 1).max() < 0.15


@pytest.mark.compiles
@pytest.mark.parametrize("method", ["laplace", "map"])
def test_other_methods_approximate_the_same_hierarchy(sampled, method):
    exact = sampled[2].trace["posterior"].to_dataset().drop_vars("typical_length")
    emulator = bf.fit(X, Y, structure="hierarchical", method=method, **PLAIN)
    found = emulator.trace["posterior"]
    assert set(found.data_vars) == set(exact.data_vars)
    assert set(emulator.model.named_vars) == set(sampled[2].model.named_vars)
    for name in (variable.name for variable in emulator.model.free_RVs):
        gap = found[name].median(("chain", "draw")) - exact[name].median(("chain", "draw"))
        assert found[name].dims == exact[name].dims
        assert (abs(gap) < 0.75 * exact[name].std(("chain", "draw"))).all(), name


@pytest.mark.compiles
def test_given_draws_make_a_whole_emulator(sampled, tmp_path):
    emulator = sampled[2]
    assert emulator.trace["posterior"]["typical_length"].dims == ("chain", "draw", "input")
    assert any("'typical_length'" in note for note in emulator.notes)
    emulator.save(tmp_path / "own.nc")
    loaded = bf.load(tmp_path / "own.nc")
    xr.testing.assert_allclose(loaded.predict(NEW).mean, emulator.predict(NEW).mean)
    assert loaded.sobol(draws=20).total.sel(output="u", input="span").mean() > 0.9
    field = {
        "load": [0.2, 0.8],
        "u": np.sin(3 * 0.2) + np.zeros(2),
        "v": curves(np.array([[0.2, 0.2], [0.2, 0.8]]))[:, 3],
    }
    found = loaded.calibrate(
        field, noise=0.02, discrepancy=False, draws=100, chains=2, emulator_draws=2
    ).summary()
    assert found.loc["span", "lower"] < 0.2 < found.loc["span", "upper"]
    loaded.report(tmp_path / "own.html", draws=8)
    assert "hierarchy across outputs" in (tmp_path / "own.html").read_text(encoding="utf-8")


@pytest.mark.compiles
def test_the_free_variables_are_enough_and_the_wrong_ones_are_refused(sampled):
    spec, trace, emulator = sampled
    posterior = xr.Dataset(
        {variable.name: trace["posterior"][variable.name] for variable in spec.model.free_RVs}
    )
    xr.testing.assert_allclose(spec.emulator(posterior).predict(NEW).mean, emulator.predict(NEW).mean)
    for wrong, message in [
        (posterior.drop_vars("log_length_scale"), "no draws of 'log_length_scale'"),
        (posterior.isel(output=[0, 1]), "have shape"),
        (posterior.isel(output=[2, 1, 0]), "other labels along 'output'"),
        (posterior.where(posterior["draw"] > 0), "are NaN"),
        ([1, 2], "result of a PyMC sampler"),
    ]:
        with pytest.raises(bf.InputError, match=message):
            spec.emulator(wrong)


def test_a_users_potential_and_a_point_from_find_map():
    spec = bf.specify(X, Y["u"], **PLAIN)
    with spec.model as model:
        pm.Potential("short", -1e4 * (model["length_scale"][1] - 0.7) ** 2)
        emulator = spec.emulator(pm.find_MAP(progressbar=False))
    assert emulator.method == "map"
    assert emulator.summary().loc["length_scale[load]", "median"] == pytest.approx(0.7, abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    "structure",
    ["shared", "separable", "lkj", "low_rank", "kronecker", "basis", "independent", "hierarchical", "lmc"],
)
def test_every_structure_has_a_prior_and_takes_draws(structure, rng):
    y = with_gaps(curves(X.to_numpy()), "holes")[:, :4]
    spec = bf.specify(X, y, index=INDEX[:4], structure=structure, **PLAIN)
    prior = spec.prior_predict(X[:3], draws=30)
    assert (prior.sd > 0.3 * np.nanstd(y, axis=0)).all() and np.isfinite(prior.sample(2)).all()
    model = spec.model
    point = moved_point(model, rng)
    values = model.compile_fn(
        model.replace_rvs_by_values(model.free_RVs),
        inputs=model.value_vars,
        mode="FAST_COMPILE",
        on_unused_input="ignore",
    )(point)
    emulator = spec.emulator(
        {variable.name: value for variable, value in zip(model.free_RVs, values, strict=True)}
    )
    assert np.nanmax(np.abs(emulator.predict(X).mean - y)) < 0.5


def test_the_prior_predictive_is_the_priors():
    priors = {"beta": bf.priors.Normal(5, 0.25), "length_scale": pm.LogNormal.dist(np.log(0.5), 1e-6)}
    spec = bf.specify(X, Y["u"], kernel="gaussian", priors=priors, fixed={"sigma2": 4.0}, nugget=0.1, seed=1)
    prior = spec.prior_predict({"span": [0.2, 0.7], "load": 0.5}, draws=2000)
    np.testing.assert_allclose(prior.mean, 5, atol=0.07)
    expected = 4 * (0.25 + np.array([[1.1, np.exp(-0.5)], [np.exp(-0.5), 1.1]]))
    np.testing.assert_allclose(np.cov(prior.sample(4000).T), expected, rtol=0.1)
    np.testing.assert_allclose(prior.sd**2, 5.4, rtol=0.03)
    with pytest.raises(bf.InputError, match="improper"):
        bf.specify(X, Y["u"], priors={"length_scale": "jointly_robust"}).prior_predict(NEW)


def test_what_is_left_to_be_chosen_is_chosen_as_in_fit():
    fitted, spec = (
        bf.fit(X, Y, method="laplace", draws=8, seed=1),
        bf.specify(X, Y, method="laplace", draws=8, seed=1),
    )
    assert fitted.models["model"][0] in repr(spec)
    assert set(spec.model.named_vars) == set(fitted.model.named_vars)
    with pytest.raises(bf.InputError, match="no option 'kernal'"):
        bf.specify(X, Y, kernal="gaussian")
