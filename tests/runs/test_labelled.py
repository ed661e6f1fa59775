"""Whatever has a value for each run, input or output goes by its labels, or is refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.data import load_runs
from bayesfgp.data.runs.labelled import by_label

QUICK = {"method": "map", "kernel": "matern52", "seed": 1}
X = bf.design.create({"a": (0, 1), "b": (0, 1)}, 12, seed=1)
Y = pd.DataFrame({"lift": np.sin(4 * X["a"]) + X["b"], "drag": 10 + X["a"] * X["b"]})
SD = pd.Series(np.linspace(0.01, 0.12, 12))
ORDER = X.sort_values("a").index


@given(st.permutations(["p", "q", "r"]), st.permutations([0.5, 1.0, 2.0, 4.0]), st.booleans())
def test_any_order_of_the_labels_gives_one_array(names, points, is_turned):
    axes, values = {"output": ["p", "q", "r"], "t": [0.5, 1.0, 2.0, 4.0]}, np.arange(12).reshape(3, 4)
    moved = xr.DataArray(values, axes).sel(output=names, t=points)
    np.testing.assert_array_equal(by_label(moved.T if is_turned else moved, axes, "It"), values)
    for table in (moved.to_pandas(), moved.to_pandas().to_dict()):
        np.testing.assert_array_equal(by_label(table, axes, "It"), values)


def test_labels_that_name_only_some_are_refused():
    with pytest.raises(bf.InputError, match="nothing for 'drag'"):
        by_label(pd.Series({"lift": 1, "drog": 2}), {"output": ["lift", "drag"]}, "It")


SLOPES = np.arange(24.0).reshape(12, 2)
BESIDE = {
    "a Series of noise": lambda rows: {"noise": SD.loc[rows]},
    "one in a dict": lambda rows: {"noise": {"lift": SD.loc[rows]}},
    "a table of slopes": lambda rows: {
        "gradients": pd.DataFrame(SLOPES, columns=["d_lift_d_a", "d_lift_d_b"]).loc[rows]
    },
    "one without names": lambda rows: {"gradients": pd.DataFrame(SLOPES).loc[rows]},
    "a DataArray": lambda rows: {
        "gradients": xr.DataArray(SLOPES, {"run": X.index, "input": ["a", "b"]}).sel(run=list(rows))
    },
}


@pytest.mark.parametrize("beside", BESIDE.values(), ids=BESIDE)
def test_values_for_each_run_follow_their_labels_or_are_refused(beside):
    def read(rows, own):
        runs = load_runs(X.loc[rows], Y["lift"].loc[rows], **beside(own))
        return (runs.sd if runs.gradients is None else runs.gradients)[np.argsort(rows)]

    np.testing.assert_array_equal(read(ORDER, ORDER[::-1]), read(X.index, X.index))
    refusals = []
    for rows, own in ((ORDER, X.index), (X.index, ORDER)):
        try:
            np.testing.assert_array_equal(read(rows, own), read(X.index, X.index))
        except bf.InputError as error:
            refusals.append(str(error))
    assert refusals
    assert all("shuffled" in text for text in refusals)


def test_beside_arrays_a_shuffled_series_goes_by_position():
    runs = load_runs(X.loc[ORDER].to_numpy(), Y["lift"].loc[ORDER].to_numpy(), noise=SD.loc[ORDER])
    np.testing.assert_array_equal(runs.sd[:, 0], SD.loc[ORDER])


@pytest.mark.parametrize("kind", [pd.Series, lambda own: pd.Series(own).rename_axis("output").to_xarray()])
def test_noise_for_each_output_goes_by_name(kind):
    np.testing.assert_array_equal(load_runs(X, Y, noise=kind({"drag": 2.0, "lift": 1.0})).sd, [[1, 2]] * 12)


def test_thresholds_and_held_values_go_by_name_also_after_loading(tmp_path):
    fixed = {"length_scale": pd.Series({"b": 2.0, "a": 0.5}), "sigma2": pd.Series({"drag": 3.0, "lift": 1.0})}
    em = bf.fit(X[:11], Y[:11], fixed=fixed, **QUICK)
    em.save(tmp_path / "em.nc")
    for one in (em, bf.load(tmp_path / "em.nc").update(X[11:], Y[11:])):
        np.testing.assert_allclose(one.trace["posterior"]["length_scale"].values.ravel(), [0.5, 2])
        np.testing.assert_allclose(one.trace["posterior"]["sigma2"].values.ravel(), [1, 3])
    for threshold in ({"drag": 20, "lift": -5}, pd.Series({"drag": 20, "lift": -5})):
        np.testing.assert_allclose(em.predict(X[:1]).exceedance(threshold), [[1, 0]], atol=1e-6)


def test_a_prior_for_beta_goes_by_term():
    prior = bf.priors.Normal(pd.Series({"a": 3.0, "1": 1.0}), pd.Series({"a": 1e-12, "1": 1e-12}))
    em = bf.fit(X, Y["lift"], trend=["a"], priors={"beta": prior}, **QUICK)
    np.testing.assert_allclose(em.coefficients()["mean"], [1, 3], atol=1e-3)


def test_the_noise_of_measurements_follows_its_labels():
    em, sd = bf.fit(X, Y, **QUICK), pd.Series([0.1, 0.2, 0.3], index=[7, 8, 9])
    field = pd.DataFrame({"a": [0.2, 0.5, 0.8], "lift": [1.2, 1.4, 0.4]}, index=[7, 8, 9])

    def noise(table, **options):
        return (
            bf.specify_calibration({"one": bf.Experiment(em, table, **options)}, "b")
            ._posed.parts[0]
            .field.noise
        )

    np.testing.assert_array_equal(noise(field, noise=sd[::-1]), sd)
    covariance = pd.DataFrame(np.diag(sd), sd.index, sd.index)
    np.testing.assert_array_equal(noise(field, noise_covariance=covariance.iloc[::-1, ::-1]), covariance)
    with pytest.raises(bf.InputError, match="shuffled"):
        noise(field.reset_index(drop=True)[::-1], noise=sd.reset_index(drop=True))
    by_output = pd.Series({"drag": 2.0, "lift": 1.0})
    np.testing.assert_array_equal(noise(field[:2].assign(drag=10.2), noise=by_output), [1, 2, 1, 2])


def test_arrays_are_read_as_the_fitted_one_was():
    space = {"b": (0, 1), "a": (0, 1)}
    em = bf.fit(X.to_numpy(), Y["lift"].to_numpy(), input_names=["a", "b"], space=space, **QUICK)
    np.testing.assert_allclose(em.predict(X.to_numpy()).mean, Y["lift"], atol=1e-3)
    from_table = bf.fit(X, Y["lift"], space=space, **QUICK)
    with pytest.warns(bf.EmulatorWarning, match="order of `space`: 'b', 'a'"):
        from_table.predict(X.to_numpy())
    np.testing.assert_allclose(from_table.predict(X).mean, Y["lift"], atol=1e-3)
