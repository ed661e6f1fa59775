import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import pdist

import bayesfgp as bf
from bayesfgp.questions.risk.events import read_event
from bayesfgp.questions.risk.margins import Margins
from bayesfgp.questions.risk.rare import estimate
from bayesfgp.questions.sensitivity.analysis import Analysis

NORMAL = stats.norm()
NORMALS, PAIR = dict.fromkeys("abc", NORMAL), dict.fromkeys("ab", NORMAL)
QUICK = {"method": "map", "kernel": "matern52", "seed": 1}
SMALL = {"draws": 20, "points": 512}
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("truth", [0.2, 1e-4, 1e-9])
def test_a_linear_limit(exact, truth):
    beta = NORMAL.isf(truth)
    p = exact.probability(f"sum > {3**0.5 * beta}", NORMALS, draws=20)
    lower, upper = p.interval(0.999)
    assert p.median == pytest.approx(truth, rel=0.03) and lower < upper < 1.1 * lower
    assert (
        p.errors["emulator"] < p.errors["sampling"] < 0.02 * truth and not p.errors["table"] and not p.notes
    )
    assert_allclose(p.likeliest, [[beta / 3**0.5] * 3], atol=1e-3)
    assert p.regions["distance"].tolist() == pytest.approx([beta], abs=1e-3)


def test_a_probability_near_one_keeps_the_digits_of_its_opposite(exact):
    p = exact.probability("first or last < 5", NORMALS, **SMALL)
    assert 1 - p.median == pytest.approx(NORMAL.sf(5), rel=0.05) and "1 − 2." in p.describe()


def test_separate_regions_each_have_their_share_and_their_likeliest_inputs(exact):
    p = exact.probability("gap > 6 or gap < -6.5 or sum > 8", NORMALS, draws=20)
    chances = NORMAL.sf([6 / 2**0.5, 6.5 / 2**0.5, 8 / 3**0.5])
    assert p.median == pytest.approx(chances.sum(), rel=0.03)
    found = p.regions.join(p.likeliest).sort_values("distance")
    assert_allclose(found["share"], chances / chances.sum(), atol=0.02)
    assert_allclose(found[["a", "b", "c"]], [[3, -3, 0], [-3.25, 3.25, 0], [8 / 3] * 3], atol=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ("gap > 4 and sum > 5", NORMAL.sf(4 / 2**0.5) * NORMAL.sf(5 / 3**0.5)),
        (["gap > 4", {"sum": (5, None)}], NORMAL.sf(4 / 2**0.5) * NORMAL.sf(5 / 3**0.5)),
        ("1 < gap < 1.00001", 1e-5 * stats.norm(0, 2**0.5).pdf(1)),
        ("sum > 2 * gap + 14", NORMAL.sf(14 / 11**0.5)),
        ("gap > 4 and c > 3", NORMAL.sf(4 / 2**0.5) * NORMAL.sf(3)),
        (lambda y: y[2] > 5, NORMAL.sf(5)),
    ],
)
def test_the_ways_to_write_an_event(exact, event, truth):
    assert exact.probability(event, NORMALS, draws=10, points=1024).median == pytest.approx(truth, rel=0.05)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["and", "or"]), st.sampled_from(["<", "<=", ">", ">=", "=="]), st.booleans()
        ),
        max_size=4,
    )
)
def test_text_means_what_it_does_in_python(exact, parts):
    text, y = "sum > 0", np.array(np.meshgrid(*[[-1.0, 0, 1]] * 3)).reshape(3, -1).T
    for k, (word, sign, is_bracketed) in enumerate(parts):
        text = f"{f'({text})' if is_bracketed else text} {word} {('gap', 'sum - gap', 'sum')[k % 3]} {sign} 0"
    margins = read_event(text, exact._layout, exact.space)(y[:, None], y).max(axis=(1, 2))
    assert (margins >= 0).tolist() == [eval(text, {"sum": total, "gap": gap}) for total, gap, _ in y]


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("a > 1", "names no output"),
        ("stress > 1", "outputs are 'sum'"),
        ("sum", "Cannot read"),
        ("sum > 1 or", "Cannot read"),
        ("sum * gap > 1", "Cannot read"),
        ("2 < sum < 1", "No useful range"),
        ("sd(sum) > 1", "happens in one"),
        (" and ".join(["(sum > 1 or gap > 1)"] * 7), "over 64 ways"),
        (lambda y: y[0], "True or False"),
        ([], "An event is"),
    ],
)
def test_bad_events(exact, event, message):
    with pytest.raises(bf.InputError, match=message):
        exact.probability(event)


def test_no_region_is_lost_among_many_inputs():
    space = {f"x{k}": (0, 1) for k in range(20)}
    x = bf.design.create(space, 25, method="latin", seed=1)
    with warnings.catch_warnings(action="ignore"):
        emulator = bf.fit(x, x.sum(axis=1), space=space, **QUICK)
        analysis = Analysis.of(emulator._fit, dict.fromkeys(space, NORMAL), None, "output", 1, 1)
    margins = Margins(analysis, lambda y, x: x.max(axis=1)[:, None, None] - 5, np.array([np.nan]))
    assert estimate(margins, 2048).draws.item() == pytest.approx(20 * NORMAL.sf(5), rel=0.06)


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
@pytest.mark.parametrize("limit", [2.5, 4.5])
def test_the_draws_are_those_of_exact_joint_predictions_on_a_grid(rough, limit):
    axis = np.linspace(-7, 7, 43)
    grid = pd.DataFrame([(a, b) for a in axis for b in axis], columns=["a", "b"])
    values = rough._posterior.sample(rough.space.encode(grid), 600, np.random.default_rng(0), noise=False)
    fine = np.linspace(-7, 7, 301)  # a count of the grid's own points would be too coarse
    weights, spline = NORMAL.pdf(fine) * 14 / 300, CubicSpline(axis, np.eye(43))(fine)
    chances = [weights @ (spline @ one.reshape(43, 43) @ spline.T > limit) @ weights for one in values]
    wanted = np.log10(np.quantile(chances, [0.1, 0.5, 0.9]))
    p = rough.probability(f"y > {limit}", PAIR, draws=400, points=1024)
    assert_allclose(np.log10(p.draws.quantile([0.1, 0.5, 0.9])), wanted, atol=0.15 * np.ptp(wanted))
    assert p.errors["emulator"] > 3 * p.errors["sampling"]


def test_an_event_beyond_the_runs_says_so_and_its_suggested_runs_settle_it(rough):
    b = np.linspace(-8, 8, 801)
    truth = np.trapezoid(NORMAL.pdf(b) * NORMAL.sf(5.5 - np.sin(1.5 * b)), b)
    with pytest.warns(bf.EmulatorWarning, match="beyond the runs"):
        before = rough.probability("y > 5.5", PAIR, draws=60, points=512)
    new = before.suggest(8)
    assert new["a"].median() > 4 and pdist(new).min() > 0.2
    pd.testing.assert_frame_equal(before.suggest(4, pending=new[:4]), new[4:].reset_index(drop=True))
    with warnings.catch_warnings(action="ignore"):
        after = rough.update(new, new["a"] + np.sin(1.5 * new["b"])).probability(
            "y > 5.5", PAIR, draws=60, points=512
        )
    assert after.median == pytest.approx(truth, rel=0.5) and np.ptp(after.interval()) < np.ptp(
        before.interval()
    )


@pytest.mark.parametrize(("event", "end"), [("sum > 30", 0), ("sum < 30", 1)])
def test_an_event_that_is_never_seen_gets_a_bound_and_not_a_certainty(exact, event, end):
    p = exact.probability(event, **SMALL)
    assert p.median == end and 0 < np.ptp(p.interval()) < 1e-9 and "No point was found" in repr(p)


def test_a_table_speaks_only_so_far(exact, ridge):
    table, sums = ridge.assign(c=0.0), ridge.sum(axis=1)
    p = exact.probability("sum > 1", table, draws=100)
    failing = np.sum(sums > 1)
    assert p.median == pytest.approx(failing / 4000, rel=0.05) and "about 0.002" in p.notes[0]
    assert p.interval() == pytest.approx(stats.beta(failing + 0.5, 4000.5 - failing).interval(0.95), rel=0.08)
    assert p.likeliest.sum(axis=1)[0] == pytest.approx(1, abs=0.1)
    with pytest.warns(bf.EmulatorWarning, match="further into the tail"):
        assert exact.probability("sum > 3", table, **SMALL).interval() == pytest.approx(
            (0, 3 / 4000), rel=0.5
        )


def test_a_table_beside_a_load_reaches_further_than_its_rows(exact, ridge):
    p = exact.probability("sum > 5.5", {("a", "b"): ridge, "c": NORMAL}, draws=100)
    assert p.median == pytest.approx(NORMAL.sf(5.5 - ridge.sum(axis=1)).mean(), rel=0.06)
    assert p.interval()[0] < NORMAL.sf(5.5 / 1.2**0.5) < p.interval()[1] < 1e-6


def test_a_floor_is_not_above_itself():
    x = bf.design.create({"a": (0, 1)}, 30, seed=1)
    emulator = bf.fit(
        x, np.maximum(x["a"] - 0.7, 0).rename("y"), space={"a": (0, 1)}, support=(0, None), **QUICK
    )
    found = [emulator.probability(f"y {sign} 0", **SMALL).median for sign in (">", "==", ">=")]
    assert found == pytest.approx([0.3, 0.7, 1], abs=0.02)


def test_noise_is_searched_as_an_input_is(rng):
    x = rng.uniform(-5, 5, 200)
    emulator = bf.fit(
        x, x + rng.standard_normal(200), trend="linear", noise="constant", transform="none", **QUICK
    )
    laws = {emulator.space.names[0]: stats.norm(0, 0.5)}
    single, mean = (
        emulator.probability("y > 4", laws, noise=noise, draws=60, points=512) for noise in (True, False)
    )
    assert single.interval()[0] < NORMAL.sf(4 / 1.25**0.5) < single.interval()[1] < 10 * single.median
    assert mean.median < 1e-10 and "noise=True" in mean.notes[-1]
    tail = emulator.propagate(laws, thresholds=4, noise=True, draws=60, points=1024).exceedance
    assert tail.median() == pytest.approx(single.median, rel=0.5)


def test_curves_levels_and_a_log_scale():
    space, t = {"a": (-6, 6), "kind": ["p", "q"]}, np.linspace(0, 1, 9)
    x = bf.design.create(space, 24, seed=1)
    y = np.exp(0.2 * (x["a"] + (x["kind"] == "q")).to_numpy()[:, None] - (t - 0.5) ** 2)
    emulator = bf.fit(x, y, index=t, space=space, transform="log", **QUICK | {"kernel": "gaussian"})
    laws, truth = {"a": NORMAL, "kind": {"p": 0.9, "q": 0.1}}, 0.9 * NORMAL.sf(5) + 0.1 * NORMAL.sf(4)
    for event in (f"max(y) > {np.e}", f"y(0.5) > {np.e}"):
        p = emulator.probability(event, laws, draws=10, points=1024)
        assert p.median == pytest.approx(truth, rel=0.05)
        assert p.likeliest.iloc[0].tolist() == [pytest.approx(4, abs=0.01), "q"]


def test_one_seed_gives_one_result_that_can_be_sent_and_shown(exact):
    first, second = (exact.probability("sum > 6", NORMALS, **SMALL, cores=cores) for cores in (1, 2))
    assert (
        pickle.loads(pickle.dumps(first)).draws.equals(second.draws) and "sum &gt; 6" in first._repr_html_()
    )


def test_propagate_resolves_far_thresholds_and_quantiles(exact):
    result = exact.propagate(NORMALS, quantiles=[1e-7, 1 - 1e-6], thresholds=[-7.5, 7], draws=20)
    sds = np.sqrt([3, 2, 1])
    assert_allclose(result.quantiles.mean("draw"), np.outer(NORMAL.ppf([1e-7, 1 - 1e-6]), sds), rtol=0.005)
    below, above = result.exceedance.median("draw")
    assert_allclose([1 - below[:2], above[:2]], NORMAL.sf(np.outer([7.5, 7], 1 / sds[:2])), rtol=0.1)
    table = result.summary().loc[["above -7.5", "above 7"]]
    assert ((table["lower"] >= 0) & (table["lower"] < table["upper"]) & (table["upper"] <= 1)).all()


def test_a_quantile_beyond_a_table_has_no_end(exact, ridge):
    with pytest.warns(bf.EmulatorWarning, match="further into the tail"):
        table = exact.propagate(ridge.assign(c=0.0), quantiles=[1e-6, 0.5], **SMALL).summary()
    assert np.isneginf(table.loc["quantile 1e-06", "lower"]).all() and np.isfinite(table["upper"]).all()


def test_a_short_table_still_has_the_usual_quantiles(exact, ridge):
    table = exact.propagate(ridge[:100].assign(c=0.0), **SMALL).summary()
    assert table.loc[("quantile 0.95", "gap"), "mean"] == pytest.approx(1.645 * 3.8**0.5, rel=0.25)
    assert np.isfinite(table).all(axis=None)
