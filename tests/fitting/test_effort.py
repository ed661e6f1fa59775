"""A default fit and an update spend only the effort that their predictions need, and say so."""

import numpy as np
import pytest

import bayesfgp as bf
from bayesfgp.auto.plan import FORESEEN
from tests.simulators import design, scalar

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
X, NEW = design(40, 2), np.random.default_rng(1).uniform(0.05, 0.95, (200, 2))


def rough(x):
    return scalar(x) + 0.3 * np.abs(x[:, 0] - x[:, 1])


def fit(**options):
    return bf.fit(X, rough(X), **{"kernel": "matern32", "trend": "constant", "seed": 1, **options})


def assert_predict_alike(found, expected):
    """The ends of the bands, to a tenth of the width."""
    ends, (lower, upper) = (np.array(one.predict(NEW).interval()) for one in (found, expected))
    assert np.sqrt(np.mean(((ends - [lower, upper]) / (upper - lower)) ** 2)) < 0.1


def noted(emulator, words):
    return any(words in note for note in emulator.notes)


@pytest.fixture(scope="module")
def thorough():
    return fit(method="nuts")


def test_chains_are_short_unless_the_user_asks_for_draws(thorough):
    default = fit()
    assert default.method == "nuts" and default.diagnostics.converged
    lengths = [one.trace["posterior"].sizes["draw"] for one in (default, thorough, fit(draws=300))]
    assert lengths == [125, 500, 300]
    assert_predict_alike(default, thorough)


def test_laplace_stands_in_for_short_chains_that_disagree(thorough, monkeypatch):
    monkeypatch.setattr("bayesfgp.auto.methods._SHORT_DRAWS", 4)
    emulator = fit()
    assert emulator.method == emulator.choices.set_index("step")["chosen"]["method"] == "laplace"
    assert not emulator.diagnostics.problems
    assert_predict_alike(emulator, thorough)


@pytest.mark.parametrize(
    ("options", "harmless", "is_repaired"),
    [({}, 0.25, False), ({}, 0, True), ({"method": "laplace"}, 0.25, True)],
)
def test_failed_weights_are_repaired_only_where_that_matters(
    options, harmless, is_repaired, thorough, monkeypatch
):
    monkeypatch.setattr("bayesfgp.auto.methods._DEFAULT_SECONDS", 0)
    monkeypatch.setattr("bayesfgp.inference.importance._HIGH_K", -np.inf)
    monkeypatch.setattr("bayesfgp.inference.blend._HARMLESS", harmless)
    emulator = fit(**options)
    assert noted(emulator, "NUTS repaired the draws") == is_repaired
    assert noted(emulator, "parameters' own intervals are rough") != is_repaired
    assert_predict_alike(emulator, thorough)


def test_modes_stand_in_for_slow_draws_and_keep_their_weights(monkeypatch, tmp_path):
    monkeypatch.setattr("bayesfgp.auto.methods._NAMED_SECONDS", 0)
    monkeypatch.setattr("bayesfgp.auto.methods._SITES_A_PARAMETER", 1)
    emulator = fit(kernel="auto")
    assert emulator.method == "map" and noted(emulator, "The mode stands in") and len(emulator.models) > 1
    assert emulator.models["weight"].is_monotonic_decreasing and emulator.models["weight"].nunique() > 1
    emulator.save(tmp_path / "model.nc")
    assert bf.load(tmp_path / "model.nc").predict(NEW).to_frame().equals(emulator.predict(NEW).to_frame())
    assert emulator.validate(NEW, rough(NEW)).coverage > 0.85 and np.isfinite(emulator.loo().rmse)
    assert len(emulator.summary()) and np.isfinite(emulator.sobol(draws=4).total).all()
    assert fit(kernel="auto", method="laplace").method == "laplace"


def test_an_update_with_expected_runs_looks_for_nothing_new():
    earlier, added = fit(), NEW[:3]
    updated, x = earlier.update(added, rough(added)), np.r_[X, added]
    why = updated.choices.set_index("step")["why"]
    assert why["regimes"] == why["noise"] == FORESEEN
    assert np.array_equal(updated._posterior.beyond.sides[:, 1], earlier._posterior.beyond.sides[:, 1])
    assert_predict_alike(
        updated, bf.fit(x, rough(x), kernel="matern32", trend="constant", method="nuts", seed=1)
    )


def test_an_update_with_a_surprising_run_looks_again():
    updated = fit().update(NEW[:3], rough(NEW[:3]) + np.array([0, 30, 0]))
    assert FORESEEN not in updated.choices["why"].tolist() and updated.suspects.index.tolist() == [41]


def test_an_update_moves_the_end_of_the_runs():
    earlier, added = fit(), np.array([[1.04, 0.5]])
    updated = earlier.update(added, rough(added))
    assert FORESEEN in updated.choices["why"].tolist()
    assert (
        earlier._posterior.beyond(added) > 1 and updated._posterior.beyond(updated._runs.x).max() < 1 + 1e-9
    )
