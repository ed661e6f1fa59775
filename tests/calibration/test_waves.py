"""Waves on a simulator that the emulator knows exactly, and their sampler on regions of known size."""

import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

import bayesfgp as bf
from bayesfgp.questions.calibration.history.rules import as_normal, chance_of_exceeding, safe_threshold
from bayesfgp.questions.calibration.history.sampling import Cloud, descend, grown

SPACE = dict.fromkeys("abc", (0, 1))
QUICK = {"kernel": "gaussian", "structure": "shared", "transform": "none", "method": "map", "seed": 1}
ALL = {"p": [1.0], "q": [0.1], "r": [0.4]}


def planes(x):
    return pd.DataFrame({"p": x["a"] + x["b"], "q": x["a"] - x["b"], "r": x["c"]})


def fitted(space=SPACE, simulator=planes, runs=24):
    x = bf.design.create(space, runs, method="latin", seed=1)
    return bf.fit(x, simulator(x), space=space, trend="linear", **QUICK)


@pytest.fixture(scope="module")
def exact():
    return fitted()


def ring(u, _=None):
    return np.maximum(np.abs(np.hypot(*(u[:, :2] - 0.5).T) - 0.3) / 5e-5, np.abs(u[:, 2] - 0.2) / 2.5e-5)


def two_balls(u, _=None):
    return np.minimum(np.linalg.norm(u - 0.2, axis=1) / 1e-3, np.linalg.norm(u - 0.7, axis=1) / 1.26e-3)


def sampled(score, rng):
    u = rng.random((4000, 3))  # as many as a match has by default
    return descend(Cloud.of(u, score(u)), score, lambda _: 1.0, len(u), rng)[0].below(1.0)


def test_a_thin_ring_is_sampled_evenly_and_weighed(rng):
    cloud = sampled(ring, rng)
    assert abs(np.log(cloud.share / (2 * np.pi * 0.3 * 1e-4 * 5e-5))) < 3 * cloud.error / cloud.share < 1.5
    angles = np.arctan2(*(cloud.u[:, :2] - 0.5).T)
    assert stats.kstest(angles, stats.uniform(-np.pi, 2 * np.pi).cdf).statistic < 0.15
    assert ring(cloud.u).max() <= 1


@pytest.mark.parametrize("from_seeds", [False, True])
def test_separate_pieces_get_points_in_proportion(rng, from_seeds):
    seeds = Cloud.of(np.repeat([[0.2], [0.7]], 3, axis=1), np.zeros(2))
    cloud = grown(seeds, two_balls, 1.0, 1000, rng)[0] if from_seeds else sampled(two_balls, rng)
    assert cloud.share == pytest.approx(4 * np.pi * 1e-9, rel=0.5)
    assert np.mean(cloud.u[:, 0] > 0.5) == pytest.approx(2 / 3, abs=0.1)


@given(st.integers(1, 3), st.integers(3, 500))
def test_the_safe_threshold_is_the_least_that_keeps_the_truth(rank, count):
    safe = safe_threshold(rank, count)
    chance = stats.binom.sf(rank - 1, count, 2 * stats.norm.sf(safe))
    assert chance_of_exceeding(safe, rank, count) == pytest.approx(chance)
    assert chance <= 0.05 < chance_of_exceeding(safe - 0.01, rank, count)


@given(st.floats(0.01, 30), st.integers(1, 200))
def test_a_sum_of_squares_becomes_a_normal_distance_as_rare(distance, count):
    squares = stats.chi2.isf(2 * stats.norm.sf(distance), count)
    assert as_normal(np.array([squares]), count).item() == pytest.approx(distance, rel=1e-6)


def test_that_distance_goes_on_where_the_chance_underflows():
    far = np.array([36.0, 38.0, 1e3, np.inf])
    np.testing.assert_allclose(as_normal(far**2, 1), far, rtol=1e-6)


def test_a_tiny_region_is_found_and_filled(exact):
    match = exact.history_match(ALL, [*SPACE], noise=5e-4, points=1000)
    assert match.share == pytest.approx(3e-3**3 / 2, rel=0.6) and "one part in" in repr(match)
    gaps = (planes(match.plausible) - pd.DataFrame(ALL).iloc[0]) / 1.5e-3
    assert len(gaps) >= 250 and gaps.abs().max().tolist() == pytest.approx([1] * 3, abs=0.1)
    assert match.plausible.index.equals(match.points.index[match.implausibility <= match.threshold])


def test_a_wave_remembers_the_earlier_ones(exact):
    first = exact.history_match({"p": [1.0]}, [*SPACE], noise=0.05)
    second = exact.history_match({"r": [0.4]}, [*SPACE], noise=0.1, after=first)
    strip = 1 - 0.85**2
    assert second.waves["share"].tolist() == pytest.approx([strip, 0.6 * strip], abs=0.01)
    assert second.at({"a": [0.1, 0.5], "b": [0.1, 0.5], "c": [0.4, 0.8]}).tolist() == pytest.approx(
        [16, 4], rel=0.01
    )
    assert len(first.waves) == 1


def test_a_narrower_emulator_judges_only_near_its_own_ranges(exact):
    first = exact.history_match({"p": [1.0]}, [*SPACE], noise=0.05)
    second = fitted(SPACE | {"c": (0.3, 0.5)}).history_match({"r": [0.4]}, [*SPACE], noise=0.01, after=first)
    assert second.at({"a": 0.5, "b": 0.5, "c": [0.4, 0.48, 0.9]}).le(3).tolist() == [True, False, True]
    assert "only earlier waves judged it" in " ".join(second.notes)


def test_it_says_which_output_rules_out_what(exact):
    match = exact.history_match({"p": [1.0], "r": [0.4]}, [*SPACE], noise=0.05)
    p, r, table = 0.85**2, 0.7, match.by_output()
    np.testing.assert_allclose(table[["alone", "only"]], [[p, p * (1 - r)], [r, r * (1 - p)]], atol=0.01)
    assert table["worst"].sum() == pytest.approx(1)
    own = match.by_output({"a": [0.1], "b": [0.2], "c": [0.5]})
    assert own.iloc[0].to_dict() == pytest.approx({"p": 14, "r": 2}, rel=0.01)


def test_a_noise_covariance_gives_the_mahalanobis_distance(exact, rng):
    covariance = 0.01 * np.array([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 2]])
    match = exact.history_match(ALL, [*SPACE], noise_covariance=covariance, discrepancy=0.02, points=200)
    x = pd.DataFrame(rng.uniform(0.3, 0.7, (10, 3)), columns=[*SPACE])
    gaps = (planes(x) - pd.DataFrame(ALL).iloc[0]).to_numpy()
    squares = np.sum(gaps * np.linalg.solve(covariance + 4e-4 * np.eye(3), gaps.T).T, axis=1)
    np.testing.assert_allclose(match.at(x), stats.norm.isf(stats.chi2.sf(squares, 3) / 2), rtol=0.01)


def test_many_measurements_raise_the_threshold_so_that_the_truth_stays(exact, rng):
    load = np.linspace(0, 1, 200)
    field = {"a": load, "p": load + 0.4 + 0.01 * rng.standard_normal(200)}
    match = exact.history_match(field, ["b", "c"], noise=0.01, points=100)
    assert match.threshold == safe_threshold(1, 200) > 3.5 and "was raised" in match.notes[0]
    assert exact.history_match(field, ["b", "c"], noise=0.01, threshold=3.2, points=100).threshold == 3.2


def test_constraints_rule_out_what_breaks_them(exact):
    match = exact.history_match({"p": [1.0]}, [*SPACE], noise=0.05, constraints="a <= b")
    assert match.share == pytest.approx((1 - 0.85**2) / 2, abs=0.01)
    assert match.at({"a": 0.55, "b": 0.45, "c": 0}).item() == np.inf


def test_whole_numbers_and_levels_are_respected():
    space = [bf.Continuous("ribs", 1, 6, values=range(1, 7)), bf.Categorical("alloy", ["x", "y", "z"])]

    def mass(x):
        return (x["ribs"] + x["alloy"].map({"x": 0, "y": 2, "z": 20}).astype(float)).rename("mass")

    x = pd.DataFrame(product([1, 2, 4, 6], "xyz"), columns=["ribs", "alloy"])
    match = bf.fit(x, mass(x), space=space, trend="linear", **QUICK).history_match(
        {"mass": [5.0]}, ["ribs", "alloy"], noise=0.1
    )
    wanted = {(5, "x"), (3, "y")}
    assert {*match.plausible.itertuples(index=False)} == wanted and match.share == pytest.approx(
        1 / 9, abs=0.01
    )
    with pytest.warns(bf.EmulatorWarning, match="Only 2 new runs"):
        assert {*match.suggest(5).itertuples(index=False)} == wanted
    assert bf.plots.plausible(match).shape == (1, 1)


def test_suggested_runs_are_plausible_spread_and_clear_of_those_under_way(exact):
    match = exact.history_match({"p": [1.0]}, [*SPACE], noise=0.01)
    new = match.suggest(8)
    more = match.suggest(8, pending=new)
    assert match.at(both := pd.concat([new, more])).max() <= 3 and new.equals(match.suggest(8))
    assert pdist(both).min() > 0.1  # 16 points at random on this sheet come within about 0.04


def test_it_says_where_runs_fail_and_suggests_none_there():
    with pytest.warns(bf.EmulatorWarning):
        emulator = fitted(simulator=lambda x: planes(x).where(x["c"] < 0.6), runs=50)
    with pytest.warns(bf.EmulatorWarning, match="where runs tend to fail"):
        match = emulator.history_match({"p": [1.0]}, [*SPACE], noise=0.05)
    assert (
        match.waves["failing"].item() == pytest.approx(0.4, abs=0.1) and match.suggest(10)["c"].max() < 0.65
    )


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
def test_waves_close_in_on_what_truly_matches(rng):
    def wavy(x):
        return (np.sin(5 * x["a"]) + np.cos(4 * x["a"] * x["b"]) + x["b"]).rename("y")

    space = dict.fromkeys("ab", (0, 1))
    x, match = bf.design.create(space, 8, seed=1), None
    emulator = bf.fit(x, wavy(x), space=space, method="laplace", kernel="matern52", draws=32, seed=1)
    for _ in range(4):
        match = emulator.history_match({"y": [1.5]}, ["a", "b"], noise=0.02, after=match, points=1000)
        emulator = emulator.update(new := match.suggest(10), wavy(new))
    x = pd.DataFrame(rng.random((5000, 2)), columns=[*space])
    assert np.mean(match.at(x[(wavy(x) - 1.5).abs() < 0.06]) <= 3) > 0.95
    truly = np.mean((wavy(match.plausible) - 1.5).abs() < 0.06)
    assert truly > 0.7 and match.settled == pytest.approx(truly, abs=0.15) and match.waves["settled"][1] < 0.5


def test_an_empty_match_names_the_output_and_suggests_nothing(exact):
    with pytest.warns(bf.EmulatorWarning, match="at which r cannot be matched"):
        match = exact.history_match({"p": [1.0], "r": [1.5]}, [*SPACE], noise=0.05, points=100)
    assert match.by_output().loc["r", "at_best"] == pytest.approx(10, rel=0.02)
    with pytest.raises(bf.InputError, match="nowhere to run"):
        match.suggest(3)
    with pytest.raises(bf.InputError, match="no depth"):
        bf.plots.plausible(match)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"after": "match.nc"}, "bf.load"),
        ({"constraints": "a == b"}, "no room"),
        ({"constraints": "a + b >= 3"}, "meet the constraints"),
        ({"noise": None, "noise_covariance": np.eye(3), "rank": 2}, "judged together"),
        ({"rank": 4}, "only 3 distinct"),
        ({"discrepancy": True}, "standard deviation"),
    ],
)
def test_bad_options_are_refused(exact, options, message):
    with pytest.raises(bf.InputError, match=message):
        exact.history_match(ALL, [*SPACE], **{"noise": 0.1, "points": 50} | options)


def test_the_plot_of_one_parameter_shows_the_share_behind_each_value(exact):
    match = exact.history_match({"p": [1.0], "r": [0.4]}, [*SPACE], noise=0.05)
    heights, edges, _ = bf.plots.plausible(match, ["c"])[0, 0].patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(match.share) and 0.2 < edges[0] < edges[-1] < 0.6
    assert heights[3:-3].mean() == pytest.approx(1 - 0.85**2, abs=0.02)
    panels = bf.plots.plausible(match, show="implausibility")
    assert panels[0, 1] is None and (panels[1, 0].get_xlabel(), panels[1, 0].get_ylabel()) == ("a", "c")


def test_a_saved_match_has_all_its_waves_and_can_go_on(exact, tmp_path):
    first = exact.history_match({"p": [1.0]}, [*SPACE], noise=0.05, points=300)
    match = exact.history_match({"r": [0.4]}, [*SPACE], noise=0.1, after=first, points=300)
    match.save(tmp_path / "match.nc")
    for copy in (bf.load(tmp_path / "match.nc"), pickle.loads(pickle.dumps(match))):
        assert repr(copy) == repr(match) and copy.implausibility.equals(match.implausibility)
        assert copy.suggest(3).equals(match.suggest(3))
    assert len(exact.history_match({"q": [0.0]}, [*SPACE], noise=0.1, after=copy, points=300).waves) == 3


def test_a_match_of_format_5_opens():
    match = bf.load(Path(__file__).parents[1] / "fixtures" / "match_v5.nc")
    assert match.waves["share"].tolist() == pytest.approx([0.28, 0.17], abs=0.02)
    assert match.at({"a": [0.1, 0.5], "b": [0.1, 0.5], "c": [0.4, 0.8]}).tolist() == pytest.approx(
        [16, 4], rel=0.01
    )


@pytest.mark.parametrize(
    ("r", "words"), [(0.4, "more runs would change that little"), (1.5, "No values of the parameters match")]
)
@pytest.mark.filterwarnings("ignore:All 300 values:bayesfgp.EmulatorWarning")
def test_the_report_gives_a_verdict(exact, tmp_path, r, words):
    match = exact.history_match({"p": [1.0], "r": [r]}, [*SPACE], noise=0.05, points=300)
    match.report(tmp_path / "match.html", title="<b>mine</b>")
    page = (tmp_path / "match.html").read_text()
    assert words in page and "What each output rules out" in page and "<b>mine" not in page
