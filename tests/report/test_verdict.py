from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesfgp as bf
from bayesfgp.inference.samplers.diagnostics import Diagnostics
from bayesfgp.output.report import words
from bayesfgp.output.report.evidence import Evidence
from bayesfgp.output.report.verdict import judge
from tests.report import cases


def verdict(emulator):
    return judge(Evidence(emulator, draws=8))


def test_a_good_emulator_is_called_good_and_its_inputs_are_named():
    result = verdict(cases.scalar())
    assert result.grade == "good"
    assert "interactions: a (" in result.findings[3].text
    assert "Almost nothing depends on c." in result.findings[3].text


def test_noise_is_called_poor(rng):
    result = verdict(cases.fit(cases.table(25), rng.normal(size=25)))
    assert (result.grade, result.findings[3].label) == ("poor", "tentative")
    assert "poor" in result.headline
    assert result.advice[0].startswith("Add runs")


def test_a_large_output_does_not_hide_a_poor_small_one(rng):
    x = cases.table(25, "ab")
    emulator = cases.fit(
        x, {"big": 1e6 * np.sin(3 * x.a), "small": rng.normal(size=25)}, structure="independent"
    )
    assert emulator.loo().q2 > 0.99
    result = verdict(emulator)
    assert (result.grade, result.headline[:52]) == (
        "poor",
        "The emulator is good for 1 output and poor for 1 out",
    )
    assert "poor for small" in result.findings[0].text


def test_a_curve_is_judged_along_its_index(rng):
    x = cases.table(25, "ab")
    y = np.c_[np.outer(np.sin(3 * x.a), [1, 2, 3]), 30 * rng.normal(size=(25, 2))]
    result = verdict(
        cases.fit(x, y, index={"rpm": [10, 20, 30, 40, 50]}, structure="independent", method="map")
    )
    assert result.grade == "poor"
    assert "good at 10 to 30" in result.findings[0].text
    assert "poor at 40 to 50" in result.findings[0].text
    y[:, 3:] /= 1000
    result = verdict(cases.fit(x, y, index=[10, 20, 30, 40, 50], structure="independent", method="map"))
    assert result.headline == "The emulator is good overall, but poor at some points of the output."


def test_an_input_that_matters_to_one_output_of_many_is_not_called_idle():
    x = cases.table(20, "ab")
    y = pd.DataFrame(np.sin(np.outer(x.a, np.linspace(1, 2, 30)))).add_prefix("y")
    y["y0"] += 0.3 * x.b
    evidence = Evidence(cases.fit(x, y, structure="shared", kernel="gaussian"))
    assert evidence.shares.loc["b", "upper"] < 0.01
    assert "Almost nothing" not in judge(evidence).findings[3].text


def test_narrow_bands_and_bad_sampling_spoil_an_accurate_emulator():
    x = cases.table(30, "ab")
    sure = bf.priors.ScaledInvChi2(1e6, 1e-6)
    options = {"priors": {"sigma2": sure}, "fixed": {"length_scale": 1.0}, "nugget": 1e-8, "method": "map"}
    result = verdict(cases.fit(x, np.sin(4 * x.a) + x.b, **options))
    assert (result.grade, result.headline) == (
        "fair",
        "The emulator predicts well, but its bands are too narrow.",
    )
    good = cases.scalar()
    result = verdict(
        bf.Emulator(replace(good._fit, diagnostics=Diagnostics(1.4, 9, 0, 400, "nugget")), good._trace)
    )
    assert result.headline == "The emulator predicts well, but its sampling had trouble."


def test_too_little_data_is_never_called_good():
    x = np.linspace(0, 1, 6)
    assert verdict(cases.fit(x, 2 * x + x**2)).headline.startswith("There are too few runs")
    x = cases.table(14, "abcde")
    assert verdict(cases.fit(x, 3 * x.a + 0.1 * x.b**2, trend="linear", method="map")).grade == "fair"
    assert verdict(cases.three_runs()).grade == "poor"
    assert "never vary" in verdict(cases.constant()).headline


@given(st.floats(-1e12, 1e12), st.floats(1e-9, 10))
def test_an_interval_is_written_with_distinct_and_close_ends(lower, relative):
    upper = lower + relative * max(abs(lower), 1e-3)
    ends = [float(end.replace(",", "").replace("−", "-")) for end in words.span(lower, upper).split(" to ")]
    np.testing.assert_allclose(ends, [lower, upper], rtol=0, atol=0.1 * (upper - lower))


@pytest.mark.parametrize(
    ("share", "text"),
    [(0.99996, "over 99.9%"), (0.996, "99.6%"), (1, "100%"), (0.001, "under 1%"), (0, "0%")],
)
def test_a_share_is_not_rounded_to_all_or_nothing(share, text):
    assert words.percent(share) == text
