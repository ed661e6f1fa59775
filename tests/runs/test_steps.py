"""Which column holds the steps of curves, and steps that are dates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayesfgp.data import load_runs
from bayesfgp.output.cli.common import split_numbers
from bayesfgp.support.errors import InputError

N, Z = 6, np.linspace(0, 4, 9)
X = pd.DataFrame(np.random.default_rng(2).uniform(1, 2, (N, 2)), columns=["a", "b"]).rename_axis("run")
HEAT = 280 + X[["a"]].to_numpy() * (5 + Z)
SWING = X[["b"]].to_numpy() * np.sin(3 * Z)


def long(**columns):
    flat = {name: np.broadcast_to(values, (N, len(Z))).ravel() for name, values in columns.items()}
    return pd.DataFrame({"run": np.repeat(range(N), len(Z)), **flat})


@pytest.mark.parametrize("output", ["T", "temperature", "Time to fail"])
def test_the_step_is_what_the_runs_share(output):
    runs = load_runs(X, long(**{output: HEAT, "z": Z}))
    assert runs.layout.index_dims == ("z",) and runs.layout.output_names == [output]
    assert_array_equal(runs.y, HEAT)


def test_a_solvers_count_gives_way_to_its_own_times():
    times = Z[-1] * (Z / Z[-1]) ** X[["a"]].to_numpy()
    runs = load_runs(X, long(iteration=np.arange(len(Z)), strain=times, stress=X[["b"]].to_numpy() * times))
    assert runs.layout.index_dims == ("strain",)
    got = runs.y.reshape(N, *runs.layout.shape)[:, runs.layout.output_names.index("stress")]
    assert_allclose(got, X[["b"]].to_numpy() * runs.layout.coords["strain"], atol=1e-9)


def test_columns_that_rise_alike_need_the_option():
    table = long(v=SWING, p=HEAT, q=HEAT**2)
    with pytest.raises(InputError, match=r"'p'.*'q'.*`index`"):
        load_runs(X, table)
    assert load_runs(X, table, index="q").layout.index_dims == ("q",)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y-%m-%dT%H:%M:%S", "%d-%b-%Y", "%B %d, %Y", None]
)
def test_dates_are_days_since_1970(form):
    dates = pd.date_range("2024-02-24", periods=len(Z))
    runs = load_runs(X, long(flow=SWING, date=(dates.strftime(form) if form else dates).to_numpy()))
    assert_array_equal(runs.layout.coords["date"], 19777 + np.arange(len(Z)))
    assert_array_equal(runs.y, SWING)
    assert runs.layout.units == {"date": "days since 1970-01-01"} and len(runs.notes) == 1


def test_times_of_day_alone_and_with_dates():
    clock = np.array([f"{3 * k:02}:30" for k in range(8)] + ["23:59"])
    seconds = np.r_[1800 + 10800 * np.arange(8), 86340]
    assert_array_equal(load_runs(X, long(clock=clock, u=SWING)).layout.coords["clock"], seconds)
    both = load_runs(X, long(date="1970-01-03", clock=clock, u=SWING))
    assert_allclose(both.layout.coords["date"], 2 + seconds / 86400)


def test_dates_that_read_both_ways_are_refused():
    with pytest.raises(InputError, match="day or the month first"):
        load_runs(X, long(date=np.array([f"0{k + 1}/03/2024" for k in range(len(Z))]), u=SWING))


def test_the_clock_on_the_wall_is_no_step():
    written = pd.date_range("2024-01-01", periods=N * len(Z), freq="min").to_numpy().reshape(N, -1)
    runs = load_runs(X, long(written=written, z=Z, u=SWING))
    assert runs.layout.index_dims == ("z",) and runs.layout.output_names == ["u"]
    assert "'written' went unread" in " ".join(runs.notes)


def test_dates_as_the_index_of_an_array():
    runs = load_runs(X, SWING, index=pd.date_range("1970-01-02", periods=len(Z)))
    assert_array_equal(runs.layout.coords["index"], 1 + np.arange(len(Z)))
    assert split_numbers("1970-01-02,1970-02-01", "--index") == [1, 31]


@pytest.mark.parametrize("is_on_grid", [True, False])
def test_the_values_after_an_event_count(is_on_grid):
    table = long(time=Z, u=SWING)
    at = Z[4] if is_on_grid else Z[4] - 0.1 * X["a"]
    event = pd.DataFrame({"run": range(N), "time": at, "u": -7.0})
    after = [] if is_on_grid else [event.assign(u=7.0)]
    runs = load_runs(X, pd.concat([event, *after, table]).sort_values(["run", "time"], kind="stable"))
    assert_array_equal(runs.y, SWING)
    assert "at an event" in " ".join(runs.notes)
