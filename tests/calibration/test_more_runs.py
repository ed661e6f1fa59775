import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist, pdist

import bayesfgp as bf
from bayesfgp.questions.calibration.results.runs import reach_of_error

SPACE = {"load": (0, 1), "a": (0, 1), "b": (0, 1)}
LOADS, NOISE = np.array([0.2, 0.5, 0.9]), 0.01
FIT = {"method": "map", "kernel": "gaussian", "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")


def simulate(x):
    return pd.DataFrame({"y": np.exp(x["a"] * x["load"]) + np.sin(2.5 * x["b"] - x["load"]) ** 3 + x["b"]})


FIELD = pd.DataFrame({"load": LOADS}).assign(y=lambda x: simulate(x.assign(a=0.6, b=0.7))["y"])


@pytest.fixture(scope="module")
def emulator():
    design = bf.design.create(SPACE, 16, seed=1)
    return bf.fit(design, simulate(design), space=SPACE, **FIT)


def calibrate(emulator, **options):
    return emulator.calibrate(FIELD, ["a", "b"], noise=NOISE, discrepancy=False, draws=200, **options)


@pytest.fixture(scope="module")
def first(emulator):
    return calibrate(emulator, priors={"a": (0.1, 0.9)}, constraints="a <= b + 0.3")


def exact_posterior():
    grid = pd.DataFrame(np.mgrid[0.1:0.9:300j, 0:1:300j].reshape(2, -1).T, columns=["a", "b"])
    logs = sum(
        stats.norm.logpdf(y, simulate(grid.assign(load=load))["y"], NOISE) for load, y in FIELD.to_numpy()
    )
    weights = np.exp(logs - logs.max()) * (grid["a"] <= grid["b"] + 0.3)
    mean = np.average(grid, 0, weights)
    return mean, np.sqrt(np.average((grid - mean) ** 2, 0, weights))


def test_suggested_runs_bring_a_calibration_to_the_exact_posterior(first):
    (mean, sd), cal = exact_posterior(), first
    assert (np.abs(first.draws.mean() - mean) > 3 * sd).all() and reach_of_error(first._result) > 3
    for _ in range(3):
        new = cal.suggest(6)
        cal = cal.update(new, simulate(new))
    np.testing.assert_allclose((cal.draws.mean() - mean) / sd, 0, atol=0.3)
    np.testing.assert_allclose(cal.draws.std() / sd, 1, atol=0.2)
    assert reach_of_error(cal._result) < 0.5
    assert (len(first.emulator.inputs), len(cal.emulator.inputs)) == (16, 34)


def test_runs_are_at_the_measured_settings_and_clear_of_those_under_way(first):
    new = first.suggest(6)
    assert list(new) == list(SPACE) and set(new["load"].round(9)) == set(LOADS)
    assert pdist(new).min() > 0.02 and new["a"].between(0.1, 0.9).all()
    assert cdist(first.suggest(2, pending=new), new).min() > 0.02
    assert new.equals(first.suggest(6)) and not new.equals(first.suggest(6, seed=5))


def test_runs_keep_away_from_where_others_failed(first):
    failed = first.suggest(4)
    again = first.update(failed, simulate(failed) * np.nan).suggest(4)
    assert cdist(again, failed).min() > 0.03


@pytest.mark.parametrize("stored", ["kept", "saved", "pickled"])
def test_an_update_is_the_same_calibration_of_the_updated_emulator(first, stored, tmp_path):
    first.save(tmp_path / "cal.nc")
    cal = {
        "kept": first,
        "saved": bf.load(tmp_path / "cal.nc"),
        "pickled": pickle.loads(pickle.dumps(first)),
    }[stored]
    new = first.suggest(3)
    updated = cal.update(new, simulate(new))
    afresh = calibrate(updated.emulator, priors={"a": (0.1, 0.9)}, constraints="a <= b + 0.3")
    pd.testing.assert_frame_equal(updated.draws, afresh.draws)


def test_priors_that_were_not_kept_are_asked_for(emulator, first):
    priors, new = {"b": {0.3: 1, 0.7: 2}}, first.suggest(2)
    loaded = pickle.loads(pickle.dumps(calibrate(emulator, priors=priors)))
    earlier = bf.Calibration(replace(first._result, asked=None), [emulator])
    for cal in (loaded, earlier):
        with pytest.raises(bf.InputError, match="`priors`"):
            cal.update(new, simulate(new))
    assert set(loaded.update(new, simulate(new), priors=priors).draws["b"].round(9)) <= {0.3, 0.7}
    assert set(loaded.suggest(3)["b"].round(9)) <= {0.3, 0.7}


def test_only_the_experiments_that_share_an_emulator_gain_its_runs(emulator):
    other = emulator.update(new := bf.design.create(SPACE, 2, seed=2), simulate(new))
    experiments = {
        name: bf.Experiment(own, FIELD[k : k + 1], noise=NOISE, discrepancy=False)
        for k, (name, own) in enumerate({"low": emulator, "middle": emulator, "high": other}.items())
    }
    cal = bf.calibrate(experiments, ["a", "b"], draws=100)
    with pytest.raises(bf.InputError, match="experiment="):
        cal.suggest(2)
    new = cal.suggest(4, experiment="low")
    assert set(new["load"].round(9)) == {0.2, 0.5}
    emulators = cal.update(new, simulate(new), experiment="low").emulators
    assert emulators["low"] is emulators["middle"] and len(emulators["low"].inputs) == 20
    assert emulators["high"] is other


def test_notes_on_the_measurements_outlast_an_update(emulator):
    field = pd.concat([FIELD, pd.DataFrame({"load": [0.3], "y": [-999]})], ignore_index=True)
    cal = emulator.calibrate(field, noise=NOISE, discrepancy=False, missing=-999, draws=100)
    (note,) = [one for one in cal.notes if "not given" in one]
    updated = cal.update(new := cal.suggest(2), simulate(new))
    assert note in updated.notes and len(updated.field) == 3


@pytest.mark.long
def test_a_study_calibrates_to_the_exact_posterior():
    study = bf.Study(lambda x: simulate(pd.DataFrame([x])).iloc[0], SPACE, batch=6, progress=False, **FIT)
    options = {
        "priors": {"a": (0.1, 0.9)},
        "constraints": "a <= b + 0.3",
        "noise": NOISE,
        "discrepancy": False,
    }
    cal, (mean, sd) = study.calibrate(FIELD, ["a", "b"], budget=60, **options), exact_posterior()
    np.testing.assert_allclose((cal.draws.mean() - mean) / sd, 0, atol=0.2)
    np.testing.assert_allclose(cal.draws.std() / sd, 1, atol=0.15)
    assert study.stopped == "settled" and study.rounds["a upper"].iloc[-1] == cal.summary()["upper"]["a"]


def test_a_calibration_of_format_5_opens_and_is_updated_under_its_own_options():
    cal = bf.load(Path(__file__).parents[1] / "fixtures" / "calibration_v5.nc")
    new = cal.suggest(2)
    later = cal.update(new, {"p": new["a"] + new["b"], "q": new["a"] - new["b"], "r": new["c"]})
    for one in (cal, later):
        assert len(one.draws) == 100 and one.draws.mean().tolist() == pytest.approx([0.55, 0.45], abs=0.01)
    assert later._result.asked == cal._result.asked and cal._result.asked.priors == {"a": [0.2, 0.9]}
