"""Failed runs: marked by the user, suspected by the fit, and gathered in a region."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.auto.failures.markers import find_markers
from bayesfgp.auto.failures.region import failure_region
from bayesfgp.data.runs import load_runs
from bayesfgp.output.report.evidence import Evidence
from bayesfgp.output.report.verdict import judge
from tests import oracles
from tests.simulators import INDEX, curves, design, quick

X, NEW, ROWS = design(50, 3), np.random.default_rng(1).random((200, 3)), [7, 21, 33]


def simulate(x):
    return 10 + 3 * np.sin(4 * x[:, 0]) + 4 * x[:, 1] ** 2 + x[:, 2]


def marked(value, rows=ROWS, y=None):
    y = simulate(X) if y is None else y.copy()
    y[rows] = value
    return y


def suspected(emulator):
    """The suspects' rows."""
    return emulator.inputs.index.get_indexer(emulator.suspects.index).tolist()


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
@pytest.mark.parametrize(
    ("value", "missing"), [(-999, -999), (np.float32(1e30), [-1, 1e30]), (9.96921e36, None)]
)
def test_marked_values_are_as_good_as_blanks(value, missing):
    emulator, blank = quick(X, marked(value), missing=missing), quick(X, marked(np.nan))
    assert emulator.predict(NEW).mean.equals(blank.predict(NEW).mean) and emulator.suspects.empty


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
def test_the_markers_hold_for_later_runs_and_test_sets(tmp_path):
    quick(X, marked(-999), missing=-999).save(tmp_path / "model.nc")
    emulator, y = bf.load(tmp_path / "model.nc"), np.r_[-999, simulate(NEW[1:5])]
    assert emulator.validate(NEW[:5], y).rmse < 0.1
    assert emulator.update(NEW[:5], y).outputs.min() > 0


@pytest.mark.parametrize(("missing", "message"), [("failed", "number or a list"), (np.inf, "blank")])
def test_a_marker_must_be_a_finite_number(missing, message):
    with pytest.raises(bf.InputError, match=message):
        quick(X, simulate(X), missing=missing)


@pytest.mark.parametrize(
    ("value", "rows"), [(-999, ROWS), (-1, ROWS), (0, ROWS[:2]), (1e30, [7]), (9999, [7])]
)
def test_likely_markers_are_named_with_the_cure_and_kept(value, rows):
    with pytest.warns(bf.EmulatorWarning, match=r"may have failed.*missing=\["):
        emulator = quick(X, marked(value, rows))
    assert suspected(emulator) == rows and len(emulator.inputs) == 50
    assert emulator.suspects["value"].tolist() == [value] * len(rows)


def test_a_marker_that_no_fit_can_hold_is_refused():
    with pytest.raises(bf.InputError, match=r"missing=\[1e\+300\]"):
        quick(X, marked(1e300))


def test_a_marker_in_part_of_a_curve_is_found():
    y = curves(X)
    y[21, 4:] = -999
    with pytest.warns(bf.EmulatorWarning, match="may have failed"):
        assert suspected(quick(X, y, index=INDEX)) == [21]


@pytest.mark.parametrize("rows", [[21], [7, 33]])
def test_runs_that_the_others_contradict_reach_the_verdict(rows):
    y = simulate(X)
    y[rows] += np.where(y[rows] > np.median(y), -3, 3)  # still within the range of the rest
    with pytest.warns(bf.EmulatorWarning, match="predict quite other values.*blank"):
        emulator = bf.fit(X, y, method="laplace", draws=16, seed=1)
    assert suspected(emulator) == rows
    assert "look failed" in judge(Evidence(emulator, draws=8)).headline


HEALTHY = {
    "skewed": lambda x: np.exp(9 * x[:, 0] * x[:, 1] * x[:, 2]),
    "a pole nearby": lambda x: 1 / (0.02 + x[:, 0] + x[:, 1]) ** 2 - 5,
    "a peak": lambda x: 1 / np.hypot(0.1, x[:, 0] - x[:, 1] - 0.6) - 2,
    "a step": lambda x: x[:, 1] + 3.0 * (x[:, 0] > 0.8),
    "on a floor": lambda x: np.maximum(x[:, 0] + x[:, 1] - 1, 0),
    "just on a floor": lambda x: np.maximum(x.sum(axis=1) - 0.7, 0),
    "counts": lambda x: np.round(np.exp(4 * x[:, 0] * x[:, 1])),
    "noisy": lambda x: x[:, 0] + np.random.default_rng(0).standard_t(5, len(x)) / 10,
}


@pytest.mark.long
@pytest.mark.parametrize("name", HEALTHY)
@pytest.mark.parametrize("seed", range(2))
def test_real_tails_are_not_accused(name, seed):
    x = design(50, 3, seed)
    assert bf.fit(x, HEALTHY[name](x), method="map", seed=1).suspects.empty


@given(seed=st.integers(0, 10**6), skew=st.floats(0.1, 6), sign=st.sampled_from([-1, 1]))
def test_no_lognormal_output_has_a_marker(seed, skew, sign):
    assert not find_markers(load_runs(X, sign * np.random.default_rng(seed).lognormal(0, skew, 50)))


def test_scattered_failures_seldom_make_a_region(rng):
    shuffles = (rng.permutation(X) for _ in range(60))
    assert sum(failure_region(oracles.cube(3), x[6:], x[:6]) is not None for x in shuffles) <= 3


def test_every_question_warns_inside_a_region_of_failures():
    x = pd.DataFrame(X, columns=["heat", "b", "c"])
    with pytest.warns(bf.EmulatorWarning) as said:
        emulator = quick(x, np.where(x.heat > 0.85, np.nan, x.heat + x.b), space=dict.fromkeys(x, (0, 1)))
    assert any("Failures gather where 'heat' is high" in str(one.message) for one in said)
    for ask in (
        lambda: emulator.predict([[0.86, 0.5, 0.5]]),
        lambda: emulator.sobol(draws=2),
        lambda: emulator.suggest(maximize=True, bounds={"heat": (0.9, 1)}),
    ):
        with pytest.warns(bf.EmulatorWarning) as said:
            ask()
        assert any("runs tend to fail there" in str(one.message) for one in said)
    assert emulator._fit.among_failures(np.array([[0.7, 0.5, 0.5]])) is None


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
@pytest.mark.parametrize(("value", "rows"), [(-1, ROWS), (0, [7]), (-3.7, [7]), (0.5, [7])])
def test_failures_are_found_in_an_output_over_many_decades(value, rows):
    y = marked(value, rows, 10 ** (simulate(X) - 8))
    assert suspected(bf.fit(X, y, method="map", seed=1)) == rows


def test_repeated_nines_are_a_marker_even_amid_the_results():
    suspects = find_markers(load_runs(X, marked(-999, y=1e4 * (simulate(X) - 13))))
    assert [one.row for one in suspects] == ROWS
