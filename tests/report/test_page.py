"""The page as a file, and in a browser."""

import base64
import json
import re
import shutil
from html import unescape
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest

import bayesfgp as bf
from bayesfgp.output.report import page as pages
from bayesfgp.output.report import record, results
from bayesfgp.output.report.evidence import Evidence
from tests.report import cases

KINDS = ["scalar", "automatic", "awkward", "many", "surface", "three_runs", "constant", "calibration"]


def words(path):
    html = re.sub(r"<(style|script).*?</\1>", "", path.read_text(encoding="utf-8"), flags=re.S)
    return unescape(re.sub(r"<[^>]*>", " ", html))


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_emulator_gets_a_clean_page(written, kind):
    text, html = words(written(kind)), written(kind).read_text(encoding="utf-8")
    assert not re.search(r"\b(nan|inf|None)\b", text)
    assert text.index("What next?") < text.index("The data")
    assert all(re.match("data:|#", link) for link in re.findall(r'(?:src|href)="([^"]*)"', html))
    assert len(html) < 1_500_000
    assert bf.__version__ in text


def test_the_page_gives_the_scores_of_loo_and_the_record(written):
    text, loo = words(written("scalar")), cases.scalar().loo()
    assert f"held {loo.coverage:.0%} of the values" in text
    assert f"{loo.rmse:.3g}" in text
    assert re.search(r"seed of the fit\s+1\b", text)
    assert re.search(r"nugget\s+its logarithm is normal, with mean −12", text)


def test_the_page_lists_each_choice_with_its_reason_and_its_option(written):
    path = written("automatic")
    html, text = path.read_text(encoding="utf-8"), " ".join(words(path).split())
    for step, chosen, _, option in cases.automatic().choices.to_numpy():
        assert f"{step.capitalize()} {option}= {chosen}" in text
    assert "You gave <code>method</code>." in html
    assert "`" not in text


def test_the_record_has_the_priors_that_were_asked_for():
    x = cases.table(8, "ab")
    options = {"priors": {"sigma2": bf.priors.ScaledInvChi2(3, 2)}, "fixed": {"length_scale": {"a": 0.5}}}
    emulator = cases.fit(x, x.a + x.b**2, method="map", nugget=1e-6, **options)
    priors = dict(next(one for one in record.model(emulator, {}).tables if one.title == "Priors").rows)
    assert priors["sigma2"] == "yours: ScaledInvChi2(dof=3, scale=2)"
    assert priors["length_scale"].startswith("held at {'a': 0.5}; otherwise its logarithm is normal")
    assert priors["nugget"] == "held at 1e-06"


def test_the_page_says_what_is_missing_constant_or_left_out(written):
    assert "12 of the 360 output values are missing" in words(written("calibration"))
    assert "never vary, and are left out of the scores: out0." in words(written("many"))
    assert "stress at a = 0.7." in words(written("calibration"))
    assert "It offers 24 output values of 200" in words(written("many"))


def test_names_stay_text_in_the_figures(written):
    images = re.findall(r"svg\+xml;base64,([^\"]*)", written("awkward").read_text(encoding="utf-8"))
    texts = {text for image in images for text in ElementTree.fromstring(base64.b64decode(image)).itertext()}
    assert {cases.MATH, cases.SCRIPT, cases.BOLD, "<i>$y$</i>"} <= texts


def test_one_emulator_gives_one_file_whatever_the_style(written, tmp_path):
    cases.constant().save(tmp_path / "model.nc")
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        bf.load(tmp_path / "model.nc").report(tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == written("constant").read_bytes()


def test_a_bad_path_is_refused_before_the_work_and_a_failure_keeps_the_old_page(tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "render", lambda *_: 1 / 0)
    for path, message in ((tmp_path / "no" / "r.html", "no folder"), (tmp_path, "is a folder")):
        with pytest.raises(bf.InputError, match=message):
            cases.constant().report(path)
    (tmp_path / "r.html").write_text("old")
    with pytest.raises(bf.InputError, match="`draws`"):
        cases.constant().report(tmp_path / "r.html", draws=0)
    with pytest.raises(ZeroDivisionError):
        cases.constant().report(tmp_path / "r.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_displays_in_jupyter_keep_names_as_text():
    shown = cases.awkward()._repr_html_()
    assert "&lt;i&gt;$y$&lt;/i&gt;" in shown
    assert "mathjax_ignore" in shown
    assert "<td>b</td>" in cases.calibration()._repr_html_()


@pytest.fixture(scope="module")
def browser():
    if shutil.which("chromium") is None:
        pytest.skip("there is no chromium on PATH, so the report is not tested in a browser")
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright drives the browser")
    quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, written):
    """Open a report at the width of a phone. Any message, error, dialog or request fails the test."""
    page, events = browser.new_page(viewport={"width": 360, "height": 700}), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: events.append(str(what)))
    page.on("request", lambda request: request.is_navigation_request() or events.append(request.url))

    def go(kind):
        page.goto(written(kind).as_uri())
        return page

    yield go
    page.close()
    assert not events


EVERY_CHOICE = """() => {
  let drawn = "";
  for (const select of document.querySelectorAll("select"))
    for (let k = 0; k < select.length; k++) {
      select.selectedIndex = k;
      select.dispatchEvent(new Event("change"));
      drawn += document.getElementById("explorer").innerHTML;
    }
  return [drawn.includes("<circle"), drawn.match(/NaN|undefined|Infinity/)];
}"""


def test_in_a_browser_every_page_fits_a_phone_and_draws_every_choice(visit):
    for kind in KINDS:
        page = visit(kind)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, kind
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)"), kind
        assert page.evaluate(EVERY_CHOICE) == [kind != "constant", None], kind


def test_in_a_browser_names_stay_text(visit):
    page = visit("awkward")
    assert page.title() == page.inner_text("h1") == cases.SCRIPT
    page.select_option("#input", label=cases.SCRIPT)
    assert page.inner_text("#setting") == f"{cases.SCRIPT} = {cases.BOLD}"
    assert page.locator("b, i").count() == 0
    assert page.locator("script").count() == 2


def test_in_a_browser_the_slider_reads_what_predict_gives(visit):
    page, emulator = visit("calibration"), cases.curves()
    for name, label in (("input", "b"), ("output", "heat"), ("point", "1.5")):
        page.select_option(f"#{name}", label=label)
    page.select_option("#start", index=2)
    run = int(re.search(r"run (\d+)", page.input_value("#start"))[1])
    before = page.get_attribute("#along-index .line", "points")
    page.focus("#slider")
    for _ in range(3):
        page.keyboard.press("ArrowRight")
    prediction = emulator.predict(emulator.inputs.loc[[run]].assign(b=emulator.space["b"].from_unit(0.65)))
    expected = [v.sel(output="heat", time=1.5).item() for v in (prediction.mean, *prediction.interval())]
    shown = re.findall(r"-?[\d.]+(?:e-?\d+)?", page.inner_text("#reading").replace("−", "-").split(":")[1])
    np.testing.assert_allclose(np.array(shown, float), expected, atol=0.02 * (expected[2] - expected[1]))
    assert page.get_attribute("#along-index .line", "points") != before


def test_in_a_browser_numbers_are_shown_to_a_hundredth_of_their_band(visit, rng):
    values = rng.choice([-1, 1], 500) * 10 ** rng.uniform(-6, 9, 500)
    widths = np.abs(values) * 10 ** rng.uniform(-11, 2, 500)
    pairs = np.c_[values, widths].tolist()
    shown = visit("calibration").evaluate("(pairs) => pairs.map((pair) => format(...pair))", pairs)
    errors = np.array([float(text.replace("−", "-")) for text in shown]) - values
    assert np.all(np.abs(errors) < 0.0051 * widths)


def test_in_a_browser_printing_unfolds_the_tables(visit):
    page = visit("many")
    assert page.locator("details:not([open])").count() > 0
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("details:not([open])").count() == 0
    assert json.loads(page.text_content("#predictions"))["outputs"][0]["name"] == "out1"


def test_in_a_browser_a_table_is_saved_as_csv(visit):
    page = visit("calibration")
    with page.expect_download() as download:
        page.locator("a.save").first.click()
    assert download.value.suggested_filename == "01_after_the_measurements.csv"
    assert download.value.path().read_text(encoding="utf-8-sig").startswith("parameter,median")


def test_in_a_browser_it_prints_to_a4_and_nothing_is_wider_than_the_paper(visit):
    page = visit("calibration")
    width, height = map(
        float, re.search(rb"/MediaBox \[0 0 (\S+) (\S+)\]", page.pdf(prefer_css_page_size=True)).groups()
    )
    assert (round(width), round(height)) == (595, 842)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})  # 182 mm
    assert page.evaluate("document.documentElement.scrollWidth") <= 688
    assert page.evaluate("getComputedStyle(document.querySelector('figure')).breakInside") == "avoid"


def test_outputs_and_inputs_in_focus_get_the_plots():
    evidence = Evidence(cases.many(), focus=["out77", "b"])
    assert [one.caption.partition(",")[0] for one in results.predictions(evidence).pictures] == [
        "out77 along b",
        "out77 along a",
    ]
