import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf


@pytest.fixture(scope="module")
def plane():
    x = pd.DataFrame(np.random.default_rng(0).random((20, 3)), columns=["load", "a", "b"])
    space = dict.fromkeys(x, (0, 1))
    return bf.fit(x, x.sum(axis=1), space=space, kernel="gaussian", transform="none", method="map", seed=1)


def test_the_share_is_the_area_of_the_strip(plane):
    match = plane.history_match({"load": [0.5], "y": [1.5]}, ["a", "b"], noise=0.03, discrepancy=0.04)
    assert match.share == pytest.approx(1 - 0.85**2, abs=0.01)  # |a + b − 1| ≤ 3 × 0.05
    assert (match.plausible.sum(axis=1) - 1).abs().max() == pytest.approx(0.15, abs=0.003)
    assert f"{match.share:.1%}" in repr(match)


@pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
@pytest.mark.parametrize("kind", ["basis", "log curves"])
@pytest.mark.parametrize("rank", [1, 2])
def test_implausibility_follows_its_definition(kit, kind, rank):
    emulator, times = kit.fitted(kind), [0.1, 0.7, 1.9]
    frame = kit.measure(emulator, loads=[0.3, 1.1], times=times).fillna(3.0)
    match = emulator.history_match(frame, ["a", "b"], noise=0.1, discrepancy=0.2, rank=rank, points=5)
    for k, point in match.points.iterrows():
        prediction = emulator.predict({"load": [0.3, 1.1], **point}, index=times)
        each = np.abs(frame["y"] - prediction.mean.values.ravel()) / np.sqrt(
            prediction.sd.values.ravel() ** 2 + 0.05
        )
        assert match.implausibility[k] == pytest.approx(np.sort(each)[-rank])
    np.testing.assert_allclose(match.at(match.points[["b", "a"]]), match.implausibility)


def test_replicates_give_the_noise(plane):
    y = np.array([1.4, 1.5, 1.7, 1.6])
    match = plane.history_match({"load": 0.5, "y": y}, ["a", "b"])
    assert match.at({"a": 0.2, "b": 0.3})[0] == pytest.approx(0.55 / (y.std(ddof=1) / 2), rel=0.01)
    with pytest.raises(bf.InputError, match="too few replicates"):
        plane.history_match({"load": 0.5, "y": y[:2]}, ["a", "b"])


def test_ruling_out_everything_warns(plane):
    with pytest.warns(bf.EmulatorWarning, match="All 100 values are ruled out"):
        match = plane.history_match({"load": [0.5], "y": [9.0]}, ["a", "b"], noise=0.1, points=100)
    assert match.share == 0 and "0.0%" in repr(match)
