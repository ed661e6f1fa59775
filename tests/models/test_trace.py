"""`em.trace` with `em.model`, under PyMC's own functions."""

import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayesfgp as bf
from tests.simulators import INDEX, curves, design, quick, scalar

X = pd.DataFrame(design(14, 2), columns=["span", "load"])
ONE, CURVES = scalar(X.to_numpy()), curves(X.to_numpy())
SEVERAL = pd.DataFrame(CURVES[:, [0, 3, 6]], columns=["u", "v", "w"])
LAPLACE = {"method": "laplace", "draws": 8}
FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "error:This emulator's trace has no draws:bayesfgp.EmulatorWarning"
)


def uncompiled():
    """A new dict each time, since PyMC writes in it."""
    return {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


def for_pymc(trace):
    return az.from_datatree(trace) if az.__version__ < "1" else trace


def assert_go_together(emulator):
    """The two agree on every name, and the free variables give back the parameters that the emulator was made of."""
    model, posterior = emulator.model, emulator.trace["posterior"].to_dataset()
    assert {one.name for one in model.free_RVs} <= set(posterior.data_vars)
    for name in model.named_vars.keys() & posterior.data_vars.keys():
        assert tuple(model.named_vars_to_dims[name]) == posterior[name].dims[2:]
        assert all(list(model.coords[dim]) == list(posterior[dim].values) for dim in posterior[name].dims[2:])
    everything = pm.math.concatenate([model["theta"].ravel(), *(one.ravel() for one in model.free_RVs)])
    pm.Deterministic("added", everything, model=model)
    computed = pm.compute_deterministics(posterior, model=model, **uncompiled())
    for name in computed.data_vars.keys() & posterior.data_vars.keys():
        np.testing.assert_allclose(computed[name], posterior[name], rtol=1e-6, atol=1e-12)
    blocks = emulator._fit.models[0].processes[0].parameters
    for name, values in blocks.natural(computed["theta"].values).items():
        np.testing.assert_allclose(values.ravel(), posterior[name].values.ravel())
    drawn = pm.sample_posterior_predictive(
        for_pymc(emulator.trace), model, var_names=["added"], **uncompiled()
    )
    np.testing.assert_allclose(drawn["posterior_predictive"]["added"], computed["added"])
    return computed


@pytest.mark.long
@pytest.mark.parametrize(
    ("y", "options"),
    [
        (ONE, {"method": "nuts", "draws": 10, "tune": 30, "chains": 2}),
        (ONE, {"method": "reml", "bounds": {"length_scale": (0.2, 0.5)}}),
        (ONE, {"kernel": "matern52+warp", "fixed": {"warp": {"span": 0.3}, "length_scale": {"load": 2}}}),
        (ONE, {"noise": "varying", **LAPLACE}),
        (ONE, {"structure": "hierarchical"}),
        (SEVERAL, {"structure": "separable", "method": "ml"}),
        (SEVERAL.assign(still=1.0), {"structure": "independent", **LAPLACE}),
        (SEVERAL.assign(still=1.0), {"structure": "hierarchical", "trend": "linear", **LAPLACE}),
        (SEVERAL, {"structure": "hierarchical", "fixed": {"sigma2": 2.0}}),
        (SEVERAL, {"structure": "hierarchical", "priors": {"beta": bf.priors.Normal()}}),
        (SEVERAL, {"structure": "hierarchical", "priors": {"sigma2": bf.priors.ScaledInvChi2(3, 1)}}),
        (SEVERAL, {"structure": bf.structures.Hierarchical(3), "trend": "none"}),
        (CURVES, {"structure": bf.structures.Hierarchical(2), "index": INDEX, **LAPLACE}),
        (CURVES, {"structure": bf.structures.Basis(2), "index": INDEX}),
        (CURVES, {"structure": "kronecker", "index": INDEX, "method": "cv"}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_under_the_default_priors(y, options):
    assert_go_together(quick(X, y, **options))


def test_with_regimes():
    x = design(30, 2)
    emulator = bf.fit(x, scalar(x) + 5 * (x[:, 0] > 0.5), method="map", seed=1)
    assert "jump1_weight" in emulator.trace["posterior"]
    assert_go_together(emulator)


def test_a_blend_and_its_file_and_summary(tmp_path):
    emulator = bf.fit(X, SEVERAL, seed=1, **LAPLACE)
    assert len(emulator.models) > 1
    emulator.save(tmp_path / "blend.nc")
    for one in (emulator, bf.load(tmp_path / "blend.nc")):
        assert_go_together(one)
        listed = {name.partition("[")[0] for name in one.summary().index}
        assert {"length_scale", "nugget"} <= listed and not {"log_length_scale", "log_nugget"} & listed


@pytest.mark.long
def test_the_trace_needs_no_pymc():
    code = """
import sys, bayesfgp as bf
x = bf.design.create({"a": (0, 1)}, 8, seed=1)
emulator = bf.fit(x, {"u": x.a**2, "v": x.a**3}, structure="hierarchical", kernel="matern52", method="map")
assert {"log_length_scale", "standard_beta"} <= set(emulator.trace["posterior"]) and "pymc" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]


def doubled(name, shape):
    """Its variable has the parameter's name and shape, and other values."""
    return 2 * pm.LogNormal(name, shape=shape)


def for_one_process(name, shape):
    return pm.LogNormal(name, [0.0, 1.0], 1)


OWN = {"length_scale": doubled, "nugget": stats.loguniform(1e-6, 0.1), "beta": pm.Normal.dist(0, 3)}
EACH = {"length_scale": for_one_process, "nugget": pm.LogNormal.dist(-9, 1), "beta": pm.Normal.dist(0, 3)}


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (
            CURVES,
            {"priors": {"length_scale": "pooled", "sigma2": pm.LogNormal.dist()}, "index": INDEX, **LAPLACE},
        ),
        (SEVERAL, {"priors": OWN, "structure": "independent", "trend": "linear"}),
        (SEVERAL[["u", "w"]], {"priors": EACH, "structure": "independent"}),
        (SEVERAL, {"structure": "lmc", **LAPLACE}),
    ],
    ids=["two stages", "sampled apart", "called for each", "lmc"],
)
@pytest.mark.compiles
def test_under_priors_that_pymc_samples(y, options, tmp_path):
    emulator = quick(X, y, **{"structure": "shared", **options})
    emulator.save(tmp_path / "own.nc")
    for one in (emulator, bf.load(tmp_path / "own.nc", supply=options.get("priors"))):
        computed, posterior = assert_go_together(one), one.trace["posterior"]
        for used, name in {"beta_used": "beta", "sigma2_used": "sigma2"}.items():
            if used in computed:
                np.testing.assert_allclose(computed[used].values.ravel(), posterior[name].values.ravel())


def from_data(name, shape):
    pm.modelcontext(None).add_coord("group", ["a", "b"])
    levels = pm.Normal("level", pm.Data("centre", [0.0, 1.0]), dims="group")
    return pm.LogNormal(name, levels.mean(), 0.3, shape=shape)


def on_the_outputs(name, shape):
    return pm.LogNormal(name, pm.Normal("typical", dims="output")[:, None], 0.3, shape=shape)


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"structure": "shared", "priors": OWN | {"nugget": EACH["nugget"]}},
        {"structure": "shared", "priors": {"length_scale": from_data}},
        {"structure": "lkj"},
        {"structure": "low_rank"},
        {"structure": "lmc", "priors": {"length_scale": "pooled"}},
        {"structure": bf.structures.Hierarchical(3), "priors": {"beta_mean": stats.norm()}},
        {"structure": "independent", "priors": OWN | {"length_scale": on_the_outputs}},
    ],
    ids=lambda options: str(options["structure"]),
)
def test_with_the_users_own_draws(options, tmp_path):
    spec = bf.specify(X, SEVERAL.assign(still=1.0), kernel="matern52", seed=1, **options)
    free = spec.model.free_RVs
    draws = pm.draw(free, 8, random_seed=1, mode="FAST_COMPILE")
    given = az.dict_to_dataset({one.name: own[None] for one, own in zip(free, draws, strict=True)})
    emulator = spec.emulator(given)
    emulator.save(tmp_path / "given.nc")
    assert_go_together(bf.load(tmp_path / "given.nc", supply=options.get("priors")))
    xr.testing.assert_allclose(spec.emulator(emulator.trace).predict(X).mean, emulator.predict(X).mean)


def test_a_users_own_point_of_a_hierarchy_is_kept_as_it_is():
    spec = bf.specify(X, SEVERAL, structure="hierarchical", kernel="matern52", seed=1)
    free = spec.model.free_RVs
    point = dict(
        zip([one.name for one in free], pm.draw(free, random_seed=1, mode="FAST_COMPILE"), strict=True)
    )
    emulator = spec.emulator(point)
    assert_go_together(emulator)
    for name, value in point.items():
        np.testing.assert_allclose(emulator.trace["posterior"][name][0, 0], value)


def test_a_renamed_variable_is_still_found_by_its_name():
    model = quick(X, CURVES, index=INDEX, structure=bf.structures.Hierarchical(2)).model
    assert model["beta"].name == "model_beta" and model.named_vars_to_dims["model_beta"] == (
        "term",
        "direction",
    )


@pytest.mark.parametrize(
    "name", ["scalar_v1", "basis_v1", "separable_v1", "regimes_v2", "varying_fidelity_v2"]
)
def test_files_of_earlier_releases(name):
    assert_go_together(bf.load(FIXTURES / f"{name}.nc"))


def test_a_hierarchy_stored_without_its_standardised_coefficients_gets_them_back():
    whole = quick(X, SEVERAL.assign(still=1.0), structure="hierarchical", trend="linear", **LAPLACE)
    lacking = whole.trace["posterior"].to_dataset().drop_vars(["standard_beta", "log_sigma2"])
    emulator = bf.Emulator(whole._fit, lambda: xr.DataTree.from_dict({"posterior": lacking}))
    assert_go_together(emulator)
    for name in ("standard_beta", "log_sigma2"):
        np.testing.assert_allclose(emulator.trace["posterior"][name], whole.trace["posterior"][name])


def test_a_file_whose_trace_cannot_be_completed_says_so():
    with pytest.warns(bf.EmulatorWarning, match="no draws of 'mixing_weight', so PyMC would take"):
        _ = bf.load(FIXTURES / "loadings_v2.nc").model


def test_arviz_refuses_a_point_estimate_in_words():
    for emulator in (bf.fit(X, ONE, method="map", seed=1), bf.load(FIXTURES / "regimes_v2.nc")):
        assert emulator.trace["point_log_likelihood"]["y"].shape == (1, 1, len(emulator.inputs))
        with pytest.raises(TypeError, match=r"log.likelihood (group )?not found"):
            az.loo(for_pymc(emulator.trace))
