import numpy as np
import pytest
from scipy import stats

import bayesfgp as bf
from tests.simulators import curves, design, quick, scalar

X, NEW = design(20, 2), design(15, 2, seed=2)


def test_scores_follow_their_definitions():
    emulator, truth = quick(X, curves(X), structure="shared", fixed={"sigma2": 0.05}), curves(NEW)
    truth[2, 3] = np.nan
    prediction, scores, seen = (
        emulator.predict(NEW),
        emulator.validate(NEW, truth, level=0.8),
        ~np.isnan(truth),
    )
    mean, sd, (lower, upper) = (
        prediction.mean.values,
        prediction.sd.values,
        np.array(prediction.interval(0.8)),
    )
    z = (truth - mean) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    outside = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    assert scores.rmse == pytest.approx(np.sqrt(np.nanmean((truth - mean) ** 2)))
    assert scores.q2 == pytest.approx(
        1 - np.nansum((truth - mean) ** 2) / np.nansum((truth - np.nanmean(truth, axis=0)) ** 2)
    )
    assert 0 < scores.coverage == np.mean(outside[seen] == 0) < 1
    assert scores.crps == pytest.approx(np.nanmean(crps), rel=1e-3)
    assert scores.interval_score == pytest.approx(np.nanmean(upper - lower + 10 * outside))
    assert np.allclose(scores.residuals, z, equal_nan=True)
    assert np.allclose(scores.to_frame()["rmse"], np.sqrt(np.nanmean((truth - mean) ** 2, axis=0)))


def test_loo_with_reweighted_draws_is_nearer_to_refitting_than_the_plug_in():
    x = design(16, 6)
    sampled, plug_in = quick(x, scalar(x), method="laplace", draws=200), quick(x, scalar(x))
    refitted = quick(x, scalar(x), method="laplace", draws=40, starts=1).cross_validate(16).crps
    assert abs(sampled.loo().crps - refitted) < abs(plug_in.loo().crps - refitted)


def test_folds_of_one_run_equal_loo_when_theta_is_held():
    emulator = quick(X, scalar(X), fixed={"length_scale": 0.5}, nugget=1e-4)
    assert np.allclose(emulator.cross_validate(20).values["upper"], emulator.loo().values["upper"])
    with pytest.raises(bf.InputError, match="too few"):
        emulator.cross_validate(21)


def test_emulators_are_ranked_by_loo():
    rough, smooth = quick(X, scalar(X), kernel="matern12"), quick(X, scalar(X))
    table = bf.compare({"rough": rough, "smooth": smooth})
    gaps = (rough.loo().values["crps"] - smooth.loo().values["crps"]).values
    assert list(table.index) == ["smooth", "rough"]
    assert table.loc["rough", ["difference", "difference_se"]].tolist() == pytest.approx(
        [gaps.mean(), stats.sem(gaps)]
    )
    with pytest.raises(bf.InputError, match="same runs"):
        bf.compare([smooth, quick(NEW, scalar(NEW))])
