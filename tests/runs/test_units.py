"""Units come from wherever users have them, and reach the results."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.data import load_runs
from bayesfgp.data.files.units import heading, split_units, with_units
from bayesfgp.data.runs.units import units_of
from tests.report import cases

X = {"depth": [1.0, 2.0, 4.0]}


def units(*sources, **options):
    runs = load_runs(*sources, **options)
    return units_of(runs.space, runs.layout)


@pytest.mark.parametrize(
    ("name", "own"),
    [
        *{
            "depth [mm]": "mm",
            "T (K)": "K",
            "h (W/(m^2*K))": "W/(m^2*K)",
            "v[m/s]": "m/s",
            "f [1/min]": "1/min",
        }.items(),
        *dict.fromkeys(
            ["wall (left)", "stress(0.25)", "load[0]", "load [2]", "share [-]", "u[x]"], ""
        ).items(),
    ],
)
def test_a_name_may_end_in_its_units(name, own):
    assert split_units(name)[1] == own


@given(
    st.text("ab_ ", min_size=1).map(str.strip).filter(bool), st.sampled_from(["mm", "W/(m² K)", "kg m^-3"])
)
def test_units_are_added_to_a_heading_once(name, own):
    assert split_units(with_units(name, own)) == (name, own)
    assert with_units(with_units(name, own), own) == with_units(with_units(name, "ft"), own)


def test_a_quantity_has_the_units_of_what_it_is_made_from():
    known = {"speed": "m/s", "stress": "MPa"}
    names = ["speed[A]", "worst(max(stress))", "stress(0.5)", "var(stress)", "argmax(stress)"]
    assert [heading(name, known).removeprefix(name) for name in names] == [
        " [m/s]",
        " [MPa]",
        " [MPa]",
        "",
        "",
    ]


def test_they_come_from_the_option_then_the_space_or_the_name_then_the_file(tmp_path):
    (tmp_path / "runs.csv").write_text(
        "depth,load [N],sag,mass\n[m],[kN],[mm],[kg]\n1,2,3,4\n2,1,5,6\n3,4,4,9\n"
    )
    source = tmp_path / "runs.csv", ["sag", "mass"]
    assert units(*source) == {"depth": "m", "load [N]": "N", "sag": "mm", "mass": "kg"}
    given = units(
        *source, space={"depth": {"lower": 0, "upper": 5, "units": "ft"}}, units={"Mass": "t", "load": "MN"}
    )
    assert given == {"depth": "ft", "load [N]": "MN", "sag": "mm", "mass": "t"}


def test_they_come_from_netcdf_in_one_file_or_in_a_file_a_run(tmp_path):
    time = ("time", [0.0, 1.0], {"units": "s"})
    data = xr.Dataset(
        {"depth": ("run", X["depth"], {"units": "m"}), "p": (("run", "time"), np.eye(3, 2), {"units": "Pa"})},
        {"time": time},
    )
    data.to_netcdf(tmp_path / "all.nc", engine="h5netcdf")
    assert units(tmp_path / "all.nc", "p") == {"depth": "m", "p": "Pa", "time": "s"}
    for k in range(3):
        data[["p"]].isel(run=k).to_netcdf(tmp_path / f"run_{k}.nc", engine="h5netcdf")
    assert units(X, str(tmp_path / "run_*.nc")) == units(X, data["p"]) == {"p": "Pa", "time": "s"}


@pytest.mark.parametrize(
    ("given", "message"),
    [("mm", "must be a dict"), ({"width": "mm"}, "'width'.*'depth'"), ({"y": 3}, "must be text")],
)
def test_bad_units_are_refused(given, message):
    with pytest.raises(bf.InputError, match=message):
        load_runs(X, [1.0, 2.0, 3.0], units=given)


@pytest.fixture(scope="module")
def emulator():
    x = cases.table(12, "ab")
    y = {
        "stress": np.outer(np.sin(2 * x.a), cases.T) + x.b.to_numpy()[:, None],
        "heat": np.outer(x.b**2, 1 + cases.T),
    }
    known = {"a": "mm", "stress": "MPa", "heat": "J", "time": "s"}
    return cases.fit(x, y, index={"time": cases.T}, structure="shared", units=known)


def test_values_have_their_units_and_chances_and_shares_have_none(emulator):
    prediction, spread = emulator.predict({"a": 0.5, "b": 0.5}), emulator.propagate(draws=4, points=16)
    effect = emulator.effects("a", draws=4, points=16)["a"]
    values = [prediction.mean, prediction.sd, *prediction.interval(), prediction.sample(), emulator.outputs]
    values += [emulator.loo().values["mean"], spread.mean, spread.sd, effect["lower"], effect["mean"]]
    assert {one.attrs["units"] for one in values} == {"stress: MPa; heat: J"}
    assert {one["time"].attrs["units"] for one in values} == {"s"} and effect["a"].attrs["units"] == "mm"
    assert spread.variance.attrs["units"] == "stress: (MPa)²; heat: (J)²"
    plain = [
        prediction.exceedance(1),
        prediction.gradient,
        emulator.sobol(draws=4, points=16).total,
        spread.exceedance,
    ]
    assert not any("units" in one.attrs for one in plain)
    found = [prediction.functional(name, draws=2).attrs["units"] for name in ("argmax", "integral")]
    assert found == ["s", "stress: MPa · s; heat: J · s"]
    assert emulator.predict({"a": 0.5, "b": 0.5}, index=[0.1]).mean["time"].attrs["units"] == "s"


def test_they_outlast_a_file_an_update_and_a_new_fit(emulator, tmp_path):
    emulator.save(tmp_path / "model.nc")
    more = emulator.update(
        pd.DataFrame({"a": [0.11], "b": [0.93]}), emulator.predict({"a": 0.11, "b": 0.93}).mean.values
    )
    assert bf.load(tmp_path / "model.nc").units == more.units == emulator.units
    assert units(emulator.inputs, emulator.outputs, space=emulator.space) == emulator.units


def test_further_runs_in_other_units_are_warned_of(emulator):
    outputs = emulator.outputs.assign_attrs(units="stress: kPa; heat: J")
    with pytest.warns(bf.EmulatorWarning, match="'stress' in 'kPa', but the emulator has it in 'MPa'"):
        emulator.validate(emulator.inputs, outputs)


def test_plots_have_them_on_their_axes(emulator):
    axes = [
        bf.plots.curves(emulator, output="heat"),
        bf.plots.bands(emulator, "a", output={"output": "stress", "time": 1}),
        bf.plots.effect(emulator.effects("a", draws=4, points=16)["a"], output="stress"),
    ]
    labels = [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes]
    assert labels == [
        ("time [s]", "heat [J]"),
        ("a [mm]", "stress [MPa] at time = 1 s"),
        ("time [s]", "stress [MPa]"),
    ]
