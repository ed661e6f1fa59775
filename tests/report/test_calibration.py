"""What a review board looks for in a calibration's report."""

import base64
import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayesfgp as bf
from bayesfgp.output.report import calibration, tables
from bayesfgp.output.report.blocks import table
from bayesfgp.output.report.calibration import assumptions, budget, parameters, rivals, under
from bayesfgp.output.report.evidence import Evidence
from bayesfgp.output.report.request import Request
from bayesfgp.output.report.words import number, span
from bayesfgp.questions.calibration.priors.record import SHARES, constraint_words
from tests.report import cases
from tests.report.test_page import words

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
X = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
QUICK = {"chains": 2, "draws": 150, "seed": 1}


@cases.case
def emulator():
    space = {"x": (0, 1), "slope": (0, 1000), "level": (0, 1000), "idle": (0, 1)}
    x = bf.design.create(space, 30, method="halton", seed=1)
    y = x["slope"] * x["x"] + x["level"] * np.exp(-x["x"])
    return cases.fit(x, {"force": y}, space=space, units={"force": "kN", "slope": "N/m", "x": "m"})


def calibrate(offset=0.0, **options):
    field = {"x": X, "force": 400 * X + 600 * np.exp(-X) + [3, -8, 6, 2, -5] + offset}
    return emulator().calibrate(field, **{"noise": 7.31, "discrepancy": False} | QUICK | options)


@cases.case
def plain():
    return calibrate()


def judged(result, focus=()):
    return calibration.judge(result, {"": Evidence(result.emulator)}, Request(focus=focus))


def stated(result):
    return {one.title: one.rows for one in assumptions.section(result).tables}


def test_priors_noise_and_likelihood_are_stated_as_they_were_given(tmp_path):
    priors = {"slope": stats.truncnorm(-1, 2, 400, 100), "level": (250.5, 812.25)}
    options = {"controls": {"idle": 0.125}, "systematic": "2%", "likelihood": "student_t"}
    calibrate(priors=priors, constraints="slope <= 2 * level - 5", **options).save(tmp_path / "cal.nc")
    shown, model, shared, held = stated(bf.load(tmp_path / "cal.nc")).values()
    assert shown[0][0] == "slope [N/m]" and shown[0][1].startswith(
        "truncnorm(-1, 2, 400, 100), from 300 to 600"
    )
    assert shown[1:] == [["level", "uniform from 250.5 to 812.25"], ["a constraint", "slope + 5 ≤ 2 × level"]]
    assert model == [["force [kN]", "5", "Student's t with 4 degrees of freedom", "known: 7.31 kN", "none"]]
    assert shared[0][0] == "2% of the value" and held == [["idle", "0.125"]]


def test_the_default_priors_that_are_stated_are_those_that_were_used():
    result = calibrate(noise=None, discrepancy=True)
    drawn = result.trace["prior"]
    for one in result._result.assumed:
        draws = drawn[one.name.removesuffix("[x]")].values.ravel()
        assert np.abs(np.mean(draws[:, None] < one.quantiles, axis=0) - SHARES).max() < 0.05
    assert [one.name for one in result._result.assumed][3:] == [
        "noise_sd",
        "discrepancy_sd",
        "discrepancy_length[x]",
    ]


@pytest.mark.compiles
def test_a_prior_of_pymcs_is_stated_with_its_parameters():
    import pymc as pm

    priors = {
        "slope": pm.Gamma.dist(16, 0.04),
        ("level", "idle"): stats.multivariate_normal([600, 0.5], [2500, 0.01]),
    }
    shown = dict(next(iter(stated(calibrate(priors=priors)).values())))
    assert shown["slope [N/m]"] == "Gamma(alpha=16, scale=25), with 95% from about 230 to 620"
    assert shown["level, idle"] == "jointly, multivariate_normal(mean=[600, 0.5], cov=[[2500, 0], [0, 0.01]])"


def test_a_file_that_did_not_record_its_priors_says_so():
    assert "not recorded" in next(iter(stated(bf.load(FIXTURES / "calibration_v3.nc")).values()))[0][1]


def test_a_uniform_prior_is_drawn_flat():
    outline = bf.plots.parameter(plain(), "slope", ax=Figure().add_subplot()).patches[0].get_xy()
    np.testing.assert_allclose(outline[1:-2, 1], 1 / 1000)


def test_a_constraint_reads_as_it_would_be_written():
    a, b = np.array([[1.0, -1], [0, -2], [1, 1]]), np.array([0.0, -3, 4])
    assert constraint_words(a, b, "ab") == ["a ≤ b", "3 ≤ 2 × b", "a + b ≤ 4"]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("board")
    text = {"author": cases.SCRIPT, "remarks": ["`cal.draws` & more", "{{ title }}"]}
    plain().report(folder / "page.html", focus=["level"], text=text, tables=folder / "tables")
    return folder / "page.html"


def test_the_calibration_leads_and_the_users_text_stays_text(page):
    html = page.read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", html)[:5] == [
        "Calibration",
        "Assumptions",
        "The measurements",
        "Uncertainty budget",
        "The emulator beside the noise",
    ]
    assert cases.SCRIPT not in html and all(
        one in words(page) for one in (cases.SCRIPT, "`cal.draws` &", "{{ title }}")
    )


def test_every_axis_of_a_quantity_with_units_has_them(page):
    images = re.findall(r"svg\+xml;base64,([^\"]*)", page.read_text(encoding="utf-8"))
    each = [set(re.findall(r">([^<>]+)</text>", base64.b64decode(image).decode())) for image in images]
    # The bars of the inputs' shares go by their names alone.
    texts = set().union(*(own for own in each if not {"x", "idle"} <= own))
    assert {"force [kN]", "x [m]", "slope [N/m]", "residual [sd]"} <= texts and not {"force", "x"} & texts


def test_the_tables_as_csv_have_the_numbers_in_full_and_equal_the_pages_links(page):
    links = re.findall(
        r'download="(.*?)" href="data:text/csv;base64,(.*?)"', page.read_text(encoding="utf-8")
    )
    files = {name: pd.read_csv(io.BytesIO(base64.b64decode(link))) for name, link in links}
    assert len(files) > 10 and all(
        own.equals(pd.read_csv(page.parent / "tables" / name)) for name, own in files.items()
    )
    after = files["01_after_the_measurements.csv"]
    assert after.iloc[0, 0] == "level"
    np.testing.assert_allclose(after.iloc[0, 1:].astype(float), plain().summary().loc["level"], rtol=1e-12)
    measured = next(own for name, own in files.items() if "each_predicted" in name)
    check = plain().check()[["x", "measured", "mean", "z"]]
    np.testing.assert_allclose(
        measured[["x [m]", "measured force [kN]", "predicted [kN]", "residual (sd)"]], check
    )


def test_a_csv_has_all_the_rows_and_no_formula():
    rows = [("=1+1", number(-1234.5678), span(1, 2))] * 400
    link = tables.as_link(own := table("Long", ("@name", "value", "range"), rows))
    lines = base64.b64decode(link.partition(",")[2]).decode("utf-8-sig").splitlines()
    assert lines[:2] == ['\'@name,value,"range, from","range, to"', "'=1+1,-1234.5678,1.0,2.0"]
    assert (len(lines), len(own.shown)) == (401, 300)


def test_the_budget_is_that_of_the_calibration():
    ((name, found),) = budget.variances(plain(), ())
    assert name == "force [kN]" and found[3] == pytest.approx(7.31**2)
    np.testing.assert_allclose(np.sqrt(found), np.sqrt(plain().uncertainty_budget().mean()), atol=1)


def test_a_parameter_out_of_focus_may_stay_unknown():
    assert "idle" in parameters.finding(plain(), ()).text and judged(plain()).grade == "fair"
    focused = judged(plain(), ["level", "force"])
    assert focused.headline == "The calibration is sound, and narrows level."
    assert f"level is about {plain().summary().loc['level', 'median']:.0f}" in focused.findings[0].text
    assert judged(plain(), ["idle"]).grade == "fair"


def test_measurements_that_the_model_cannot_meet_are_called_so():
    verdict = judged(calibrate(offset=60 * (-1.0) ** np.arange(5)))
    assert verdict.grade == "poor" and "it does not match the measurements" in verdict.headline
    assert all(re.match(r"[A-Z][^`]{20}", step) for step in verdict.advice)


def test_an_emulator_with_a_high_q2_is_not_good_enough_for_precise_measurements():
    x = cases.table(16, "ab")
    rough = cases.fit(x, 10 * x.a + 5 * x.b + 0.3 * np.sin(40 * x.a * x.b))
    field, evidence = {"a": X, "y": 10 * X + 2.5}, {"": Evidence(rough)}
    results = (rough.calibrate(field, noise=noise, discrepancy=False, **QUICK) for noise in (1.0, 0.12, 0.01))
    assert rough.loo().q2 > 0.98
    assert [under.findings(one, evidence)[0].grade for one in results] == ["good", "fair", "poor"]


def test_one_that_is_poor_far_from_the_answer_is_good_enough():
    x = pd.DataFrame({"b": np.r_[np.linspace(0, 0.4, 30), np.linspace(0.5, 1, 6)]})
    wild = cases.fit(x, np.r_[np.sin(3 * x.b[:30]), 9 * (-1.0) ** np.arange(6)])
    result = wild.calibrate(
        {"y": [0.55, 0.57, 0.56]}, priors={"b": (0, 0.4)}, noise=0.05, discrepancy=False, **QUICK
    )
    assert wild.loo().q2 < 0.7 and under.findings(result, {"": Evidence(wild)})[0].grade == "good"


def test_bands_that_fail_near_the_answer_make_it_poor():
    evidence = Evidence(emulator())
    evidence.inside = evidence.inside * (np.arange(30) % 2)
    found = under.findings(plain(), {"": evidence})
    assert (found[0].grade, found[0].label) == ("poor", "too sure") and "bands" in found[1].question


def test_a_better_rival_is_named_and_one_of_other_measurements_is_refused(tmp_path):
    wrong = calibrate(priors={"slope": (0, 100)})
    (beaten,), (ahead,) = (
        rivals.findings(wrong, {"free": plain()}),
        rivals.findings(plain(), {"bound": wrong}),
    )
    assert (beaten.grade, ahead.grade) == ("fair", "good") and "“free” predicts" in beaten.text
    assert [row[0] for row in rivals.sections(wrong, {"free": plain()})[0].tables[0].rows] == [
        "free",
        "this one",
    ]
    with pytest.raises(bf.InputError, match="same measurements"):
        plain().report(tmp_path / "page.html", rivals={"other": calibrate(offset=1)})


def test_separate_answers_are_set_side_by_side():
    inner = plain()._result
    p = inner.p.copy()
    p[1, :, 0] += 0.4
    result = bf.Calibration(replace(inner, p=p, modes=np.array([0, 1])), plain()._emulators)
    (section,) = rivals.sections(result, {})
    first, second = (cell.values[0] for cell in section.tables[0].rows[0][1:])
    assert (
        second - first == pytest.approx(400, abs=5) and "says nothing of its probability" in section.text[0]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"focus": ["slop"]}, "'slop'.*'slope'"),
        ({"text": "me"}, "must be a dict"),
        ({"text": {"writer": "me"}}, "'writer'.*'author'"),
        ({"text": {"author": 3}}, "must be text"),
        ({"rivals": [1]}, "dict from names"),
        ({"tables": __file__}, "names a folder"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path):
    with pytest.raises(bf.InputError, match=message):
        plain().report(tmp_path / "page.html", **options)
    assert not list(tmp_path.iterdir())
