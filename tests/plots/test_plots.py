"""Each plot draws the numbers of the result that it is of."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import bayesfgp as bf
from bayesfgp import plots
from bayesfgp.output.plots import style
from tests.report import cases


@pytest.fixture
def ax():
    return Figure().add_subplot()


def band_ends(ax, k=0):
    """The lower and upper edges of a filled band."""
    edges = pd.DataFrame(ax.collections[k].get_paths()[0].vertices).groupby(0)[1]
    return edges.min(), edges.max()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_bands_are_the_prediction_at_the_given_inputs(ax):
    emulator = cases.curves()
    assert (
        plots.bands(emulator, "b", at={"a": 0.3}, output={"output": "heat", "time": 1.1}, level=0.8, ax=ax)
        is ax
    )
    b, mean = ax.lines[0].get_data()
    prediction = emulator.predict(pd.DataFrame({"a": 0.3, "b": b}))
    expected = [v.sel(output="heat", time=1) for v in (prediction.mean, *prediction.interval(0.8))]
    assert_allclose([mean, *band_ends(ax)], expected, atol=1e-4)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("b", "heat at time = 1")


def test_bands_show_the_runs_on_their_line_and_make_a_figure_if_need_be():
    import matplotlib.pyplot as plt

    ax = plots.bands(cases.three_runs())
    assert_allclose(ax.lines[1].get_data(), [[0, 0.4, 1], [1, 3, 2]])
    plt.close(ax.figure)


def test_bands_along_levels_with_a_branch_and_a_curve_held(ax):
    emulator, at = cases.awkward(), {"angle": 12, "load": [1, 2, 3], cases.MATH: 2}
    plots.bands(emulator, cases.SCRIPT, at=at, ax=ax)
    table = pd.DataFrame([at | {cases.SCRIPT: level} for level in (cases.BOLD, "_plain")])
    assert_allclose(ax.lines[0].get_ydata(), emulator.predict(table).mean)
    assert [text.get_text() for text in ax.get_xticklabels()] == [cases.BOLD, "_plain"]


def test_curves_of_runs_predictions_and_validations():
    emulator, (runs, new, left_out) = cases.curves(), Figure().subplots(3)
    plots.curves(emulator, output="heat", ax=runs)
    assert_allclose([line.get_ydata() for line in runs.lines], emulator.outputs.sel(output="heat"))
    prediction = emulator.predict([[0.2, 0.4], [0.5, 0.5]])
    plots.curves(prediction, runs=1, output="heat", ax=new)
    assert_allclose(band_ends(new), [end.sel(run=1, output="heat") for end in prediction.interval()])
    plots.curves(emulator.loo(), runs=[5], output="heat", ax=left_out)
    values = emulator.loo().values.sel(run=5, output="heat")
    assert_allclose([line.get_ydata() for line in left_out.lines], [values["mean"], values["observed"]])


def test_loo_and_coverage_agree_with_the_scores():
    result, (first, second) = cases.scalar().loo(0.5), Figure().subplots(2)
    inside, outside = (len(line.get_xdata()) for line in plots.loo(result, ax=first).lines[:2])
    assert (inside + outside, inside / 30) == (30, result.coverage)
    assert plots.coverage(result, ax=second).lines[1].get_ydata()[50] == result.coverage


def test_loo_takes_the_average_off_curves(ax):
    observed = cases.curves().outputs.sel(output="heat")
    drawn = np.concatenate(
        [line.get_xdata() for line in plots.loo(cases.curves(), output="heat", ax=ax).lines[:2]]
    )
    assert_allclose(
        np.sort(drawn), np.sort((observed - observed.mean("run")).to_series().dropna()), atol=1e-9
    )


def test_accuracy_is_q2_by_output_and_along_a_curve():
    result, (first, second) = cases.curves().loo(), Figure().subplots(2)
    assert_allclose(
        [bar.get_height() for bar in plots.accuracy(result, ax=first).patches], result.to_frame().q2
    )
    values = result.values.sel(output="stress", time=2).dropna("run", subset=["observed"])
    q2 = 1 - np.mean((values["mean"] - values["observed"]) ** 2) / values["observed"].var()
    along = plots.accuracy(result, output="stress", ax=second).lines[0].get_ydata()
    assert_allclose(along[[0, -1]], [np.nan, q2])


def test_sobol_bars_are_the_summary(ax):
    indices = cases.scalar().sobol(draws=20)
    plots.sobol(indices, most=2, ax=ax)
    summary = indices.summary()[:2]
    assert_allclose([bar.get_width() for bar in ax.patches], [*summary["first"], *summary["total"]])
    assert_allclose(
        np.array(ax.collections[1].get_segments())[..., 0], summary[["total_lower", "total_upper"]]
    )
    assert [text.get_text() for text in ax.get_yticklabels()] == ["a", "b"]


def test_sobol_counts_outputs_equally_and_goes_along_a_curve():
    indices, (bars, table, along) = cases.curves().sobol(draws=10), Figure().subplots(3)
    each = (
        (indices.total_variance.sum("time") / indices.variance.sum("time")).mean("draw").sel(input=["b", "a"])
    )
    assert_allclose(
        [bar.get_width() for bar in plots.sobol(indices, ax=bars).patches[2:]], each.mean("output")
    )
    assert_allclose(plots.sobol_by_output(indices, ax=table).collections[0].get_array(), each)
    plots.sobol_by_output(indices, output="stress", kind="first", ax=along)
    first = indices.first.sel(output="stress", input=legend(along)[0]).mean("draw")
    assert_allclose(along.lines[0].get_ydata(), [np.nan, *first[1:]])  # stress does not vary at time 0


def test_effects_and_their_contours():
    (line, lines, filled), effect = Figure().subplots(3), cases.curves().effects("a", grid=5, draws=8)["a"]
    plots.effect(effect, output={"output": "stress", "time": 1}, ax=line)
    assert_allclose(band_ends(line), [effect[end].sel(output="stress", time=1) for end in ("lower", "upper")])
    plots.effect(effect, output="stress", ax=lines)
    mean = effect["mean"].sel(output="stress")
    assert_allclose([one.get_ydata() for one in lines.lines], mean[::2])
    plots.contours(effect, output="stress", ax=filled)
    assert (filled.get_xlabel(), filled.get_ylabel()) == ("a", "time")
    assert_allclose(filled.collections[0].zmax, mean.max())


def test_coefficients_weights_and_designs():
    slopes, weights, points, loads = Figure().subplots(4)
    plots.coefficients(cases.curves(), "a", output="stress", ax=slopes)
    assert_allclose(
        slopes.lines[1].get_ydata(), cases.curves().coefficients()["mean"].sel(term="a", output="stress")
    )
    emulator = cases.awkward()
    assert_allclose(
        plots.curve_weights(emulator, ax=weights).lines[1].get_ydata(), emulator.curve_weights()["mean"]
    )
    plots.design(emulator.inputs, cases.MATH, "angle", space=emulator.space, ax=points)
    assert_allclose(points.lines[0].get_xydata(), emulator.inputs[[cases.MATH, "angle"]])
    assert points.get_xscale() == "log"
    plots.design(emulator, "load", ax=loads)
    assert_allclose([line.get_ydata()[-1] for line in loads.lines], emulator.inputs["load[2]"])


def test_calibration_plots():
    result, (curve, control, check, histogram) = cases.calibration(), Figure().subplots(4)
    plots.calibration(result, setting=1, output="stress", ax=curve)
    assert legend(curve) == ["reality", "simulator", "measured"]
    assert_allclose(curve.lines[2].get_xydata(), result.field.query("a > 0.5")[["time", "measured"]])
    simulator = result.predict({"a": [0.7]}, target="simulator", draws=100).mean.sel(output="stress")
    assert_allclose(curve.lines[1].get_ydata(), simulator[0], atol=1e-6)
    plots.calibration(result, "a", output={"output": "stress", "time": 1}, ax=control)
    assert_allclose(control.lines[2].get_xydata(), result.field.query("time == 0.9")[["a", "measured"]])
    inside = result.check().query("inside").sort_values("measured")
    assert_allclose(plots.measurements(result, ax=check).lines[0].get_xydata(), inside[["measured", "mean"]])
    density, edges, _ = plots.parameter(result, ax=histogram).patches[1].get_data()
    assert density @ np.diff(edges) == pytest.approx(1, abs=0.01)
    assert edges[0] < 0.6 < edges[-1]


@given(st.text(alphabet="$\\_^{}a ", min_size=1, max_size=8))
def test_any_text_is_shown_as_it_is(text):
    assert Text()._preprocess_math(style.plain(text)) == (text, False) or text == " "


def test_a_name_that_begins_with_an_underscore_stays_in_the_legend(ax):
    style.legend(ax, [(ax.plot([0, 1])[0], "_hidden")])
    assert legend(ax) == ["_hidden"]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda ax: plots.bands(cases.curves(), ax=ax), "several outputs"),
        (lambda ax: plots.bands(cases.scalar(), "d", ax=ax), "'d'"),
        (lambda ax: plots.bands(cases.scalar(), output="drag", ax=ax), "'drag'"),
        (lambda ax: plots.curves(cases.scalar(), ax=ax), "not a curve"),
        (lambda ax: plots.curves(cases.surface(), ax=ax), "output={'east'"),
        (lambda ax: plots.loo(cases.curves(), output=7, ax=ax), "from 0 to 2"),
        (lambda ax: plots.sobol(cases.scalar(), ax=ax), "em.sobol"),
        (lambda ax: plots.effect({}, ax=ax), "one entry"),
        (lambda ax: plots.coverage(cases.constant(), ax=ax), "never vary"),
        (lambda ax: plots.calibration(cases.calibration(), setting=2, ax=ax), "from 0 to 1"),
    ],
)
def test_what_cannot_be_drawn_is_explained(draw, message, ax):
    with pytest.raises(bf.InputError, match=message):
        draw(ax)
