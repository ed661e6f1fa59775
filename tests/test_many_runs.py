"""Fits under Vecchia's approximation, put to every question."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from bayesfgp.auto import many_runs
from bayesfgp.posterior import subset
from tests.simulators import INDEX, curves, design, quick, scalar, with_gaps

pytestmark = pytest.mark.filterwarnings("error::bayesfgp.EmulatorWarning")
X, NEW = design(700, 2), np.random.default_rng(1).random((400, 2))


@pytest.fixture(scope="module", autouse=True)
def small_limits():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"_MANY_SITES": 250, "_MOST_SITES": 400, "NEIGHBOURS": 40}.items():
            patch.setattr(many_runs, name, value)
        patch.setattr(subset, "_SITES", 60)
        patch.setattr(subset, "_RARE", 20)
        patch.setattr(subset, "_EXTREMES", 5)
        yield


@pytest.fixture(scope="module")
def emulator():
    return bf.fit(X, scalar(X), seed=1)


def coverage(validation):
    values = validation.values
    return float(((values["lower"] <= values["observed"]) & (values["observed"] <= values["upper"])).mean())


def test_it_is_taken_by_size_and_says_so(emulator):
    assert emulator.method == "map" and any("its 40 nearest runs" in note for note in emulator.notes)
    for scores in (emulator.validate(NEW, scalar(NEW)), emulator.loo()):
        assert scores.rmse < 1e-3 and coverage(scores) > 0.9
    assert not any("Vecchia" in note for note in quick(X[:250], scalar(X[:250])).notes)


def test_bands_follow_a_simulator_that_is_rough_in_one_half():
    def simulate(x):
        return scalar(x) + (x[:, 0] > 0.5) * (x[:, 0] - 0.5) * np.abs(np.sin(25 * x[:, 1]))

    def contrast(neighbours):
        emulator, widths = quick(X, simulate(X), kernel="matern32", neighbours=neighbours), []
        for half in (NEW[NEW[:, 0] < 0.35], NEW[NEW[:, 0] > 0.75]):
            scores = emulator.validate(half, simulate(half))
            assert coverage(scores) > 0.9
            widths.append((scores.values["upper"] - scores.values["lower"]).median())
        return widths[1] / widths[0]

    assert contrast(40) > 2 * contrast(len(X))


def test_the_questions_that_use_some_of_the_runs(emulator):
    variances = np.array([0.5 - np.sin(8) / 16 - ((1 - np.cos(4)) / 4) ** 2, 4 / 45])
    assert np.allclose(emulator.sobol(draws=8).total.mean("draw"), variances / variances.sum(), atol=0.01)
    slopes = np.column_stack([4 * np.cos(4 * NEW[:5, 0]), 2 * NEW[:5, 1]])
    assert np.allclose(emulator.predict(NEW[:5]).gradient, slopes, atol=0.02)
    assert np.allclose(emulator.optimize(maximize=True).inputs, [np.pi / 8, 1], atol=0.01)
    assert emulator.suggest(2, criterion="variance").shape == (2, 2)
    assert emulator.importance()["mean"][0] > emulator.importance()["mean"][1]
    field = pd.DataFrame({"x1": [0.1, 0.5], "y": scalar(np.array([[0.1, 0.7], [0.5, 0.7]]))})
    result = emulator.calibrate(field, "x2", noise=0.01, discrepancy=False, draws=200, tune=150, chains=2)
    assert result.trace["posterior"]["x2"].median() == pytest.approx(0.7, abs=0.01)


def test_it_is_saved_reported_and_updated(emulator, tmp_path):
    emulator.save(tmp_path / "m.nc")
    loaded = bf.load(tmp_path / "m.nc")
    assert loaded.predict(NEW).to_frame().equals(emulator.predict(NEW).to_frame())
    loaded.report(tmp_path / "page.html")
    assert "40 nearest runs" in (tmp_path / "page.html").read_text("utf-8")
    assert loaded.update(NEW[:20], scalar(NEW[:20])).validate(NEW, scalar(NEW)).rmse < 1e-3


def test_an_executor_gives_the_same_fit():
    with ThreadPoolExecutor(2) as executor:
        fits = [quick(X, scalar(X), executor=one).predict(NEW).to_frame() for one in (executor, None)]
    assert fits[0].equals(fits[1])


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"method": "laplace", "draws": 16},
        {"method": "reml", "trend": "linear"},
        {"structure": "basis", "index": INDEX},
        {"structure": "auto", "kernel": "auto"},
        {"noise": 0.002, "structure": "independent"},
        {"noise": "varying"},
    ],
    ids=lambda options: "-".join(map(str, options)),
)
@pytest.mark.filterwarnings("ignore:The Laplace")
def test_other_models_with_replicates(options, rng):
    x = np.vstack([X[:300], X[:40]])
    columns = slice(None) if "index" in options else slice(2)
    y = curves(x)[:, columns]
    emulator = quick(x, y + 0.002 * rng.normal(size=y.shape), **options)
    assert emulator._posterior.neighbours == 40
    assert emulator.validate(NEW, curves(NEW)[:, columns]).rmse < 0.01 and coverage(emulator.loo()) > 0.88
    assert np.isfinite(emulator.sobol(draws=2, points=64).total).all()


def test_outputs_with_holes_get_a_process_each():
    y = with_gaps(curves(X), "holes")[:, :3]
    y[30:, 1] = np.nan
    emulator = quick(X, y)
    assert emulator.models["model"][0].startswith("independent")
    assert emulator.validate(NEW, curves(NEW)[:, :3]).rmse < 0.02
    assert np.isfinite(emulator.sobol(draws=2).total).all()


def test_a_grid_is_validated_by_whole_levels():
    x = np.array([*product(np.linspace(0, 1, 7), repeat=3)])
    scores = bf.fit(x, scalar(x) + x[:, 2], seed=1).loo()
    assert "whole level" in repr(scores) and 1e-6 < scores.rmse < 0.2


def test_values_on_a_limit_are_not_censored_and_a_note_says_so():
    emulator = quick(X, np.maximum(scalar(X), 0), support=(0, None))
    assert any("taken as they stand" in note for note in emulator.notes)
    assert emulator.predict(NEW).quantile(0.01).min() == 0


@pytest.mark.compiles
def test_the_pymc_model_has_the_same_likelihood():
    x = X[:100]
    spec = bf.specify(x, scalar(x), kernel="matern52", neighbours=12, seed=1)
    assert np.isfinite(spec.model.compile_logp()(spec.model.initial_point()))
    assert np.isfinite(spec.prior_predict(NEW[:3], draws=4).mean).all()
    y = scalar(x) + 0.05 * np.random.default_rng(0).normal(size=100)
    fits = [quick(x, y, neighbours=12, method=method, draws=200, chains=2) for method in ("nuts", "laplace")]
    nuts, laplace = (np.log(one.summary()["median"]["nugget"]) for one in fits)
    assert nuts == pytest.approx(laplace, abs=0.5)


@pytest.mark.parametrize(
    ("runs", "options", "message"),
    [
        (700, {"neighbours": "all"}, "the limit is 400"),
        (700, {"method": "cv"}, "use method='reml'"),
        (700, {"structure": "kronecker", "index": INDEX}, "use structure='independent'"),
        (100, {"method": "cv", "neighbours": 10}, "cannot go with method='cv'"),
        (100, {"neighbours": 1}, "neighbours"),
        (100, {"neighbours": "few"}, "neighbours"),
        (100, {"neighbours": "a number"}, "Choose from auto, all, a number"),
        (100, {"nugget": "a number that is not negative"}, "Choose from estimate, floor, a number"),
    ],
)
def test_what_is_refused(runs, options, message):
    with pytest.raises(bf.InputError, match=message):
        quick(X[:runs], curves(X[:runs]), **options)


def test_what_needs_the_whole_matrix_has_it_up_to_the_limit():
    assert quick(X[:300], curves(X[:300]), structure="kronecker", index=INDEX)._posterior.neighbours is None
