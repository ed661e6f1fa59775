"""A calibration saved in any format must load, and give the same answers, in every later release."""

from pathlib import Path

import numpy as np
import pytest

import bayesfgp as bf


def test_format_4():
    cal = bf.load(Path(__file__).parents[1] / "fixtures" / "calibration_v4.nc")
    assert (
        cal.parameters == ("drag[timed]", "drag[counted]") and cal.field["censored"].tolist().count(">") == 1
    )
    prediction = cal.predict({"height": [0.3, 0.7]}, experiment="timed", draws=20)
    np.testing.assert_allclose(cal.summary().loc["drag_mean"], [0.519578, 0.210505, 0.771046], rtol=1e-4)
    np.testing.assert_allclose(prediction.mean, [2.589011, 4.119443], rtol=1e-4)
    np.testing.assert_allclose(prediction.sd, [0.148952, 0.223867], rtol=1e-4)
    np.testing.assert_allclose(cal.check()["sd"].iloc[[0, 6]], [0.36948, 1.567817], rtol=1e-4)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_older_calibration_answers_every_question(version, tmp_path):
    cal = bf.load(Path(__file__).parents[1] / "fixtures" / f"calibration_v{version}.nc")
    assert cal.check().attrs["matches"] and cal.identifiability().loc["drag", "learnt"] == "well"
    assert cal.draws["drag"].median() == pytest.approx(cal.summary().loc["drag", "median"])
    cal.save(tmp_path / "again.nc")
    again = bf.load(tmp_path / "again.nc")
    assert repr(again) == repr(cal)
    np.testing.assert_allclose(again.predict(draws=5).sd, cal.predict(draws=5).sd)


def test_format_1():
    cal = bf.load(Path(__file__).parents[1] / "fixtures" / "calibration_v1.nc")
    prediction = cal.predict({"height": [0.3, 0.7]}, draws=20)
    np.testing.assert_allclose(cal.summary().loc["drag"], [0.5088218, 0.3134609, 0.6117204], rtol=1e-5)
    np.testing.assert_allclose(cal.summary().loc["noise_sd", "median"], 0.1436179, rtol=1e-5)
    np.testing.assert_allclose(prediction.mean, [2.5918235, 4.1740125], rtol=1e-5)
    np.testing.assert_allclose(prediction.sd, [0.1317448, 0.1305186], rtol=1e-5)
    assert cal.field["measured"].tolist() == bf.load_example("ball_drop").field["time"].tolist()
    assert cal.emulator.trace["posterior"].sizes["draw"] == 4


def test_format_2():
    cal = bf.load(Path(__file__).parents[1] / "fixtures" / "calibration_v2.nc")
    prediction = cal.predict({"height": [0.3, 0.7]}, draws=20)
    np.testing.assert_allclose(cal.summary().loc["drag"], [0.5230423, 0.3904117, 0.6028093], rtol=1e-5)
    np.testing.assert_allclose(prediction.mean, [2.7407304, 4.0761197], rtol=1e-5)
    np.testing.assert_allclose(prediction.sd, [0.0999893, 0.0986217], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:This is extrapolation")
def test_format_3():
    cal = bf.load(Path(__file__).parents[1] / "fixtures" / "calibration_v3.nc")
    prediction = cal.predict({"height": [0.3, 1.3]}, draws=20)
    np.testing.assert_allclose(cal.summary().loc["drag"], [0.5274872, 0.4118673, 0.628305], rtol=1e-5)
    np.testing.assert_allclose(prediction.mean, [2.7147327, 5.6524025], rtol=1e-5)
    np.testing.assert_allclose(prediction.sd, [0.112146, 0.2511445], rtol=1e-5)


def test_format_6():
    cal = bf.load(Path(__file__).parents[1] / "fixtures" / "calibration_v6.nc")
    priors = {one.name: one for one in cal._result.assumed}
    assert priors["drag"].words.startswith("beta(2, 2), from 0 to 1") and len(priors["drag"].quantiles) == 61
    assert cal.trace["posterior"]["noise_sd"].attrs["units"] == "s"
    np.testing.assert_allclose(cal.summary().loc["drag"], [0.503536, 0.261315, 0.623432], rtol=1e-4)
    np.testing.assert_allclose(
        cal.predict({"height": [0.3, 0.7]}, draws=20).mean, [2.63189, 4.147623], rtol=1e-4
    )


def test_format_7():
    cal = bf.load(Path(__file__).parents[1] / "fixtures" / "calibration_v7.nc")
    prediction = cal.predict({"x1": [0.3, 0.7]}, draws=20)
    assert len(cal._result.parts[0].subset) == 37
    np.testing.assert_allclose(cal.summary().loc["x2"], [0.420175, 0.410352, 0.429435], rtol=1e-4)
    np.testing.assert_allclose(prediction.mean, [1.065708, 0.957116], rtol=1e-4)
    np.testing.assert_allclose(prediction.sd, [0.0113418, 0.00521225], rtol=1e-3)
