import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf

pytest.importorskip("sklearn")

from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from bayesfgp.sklearn import EmulatorRegressor

QUICK = {"kernel": "matern52", "structure": "shared", "draws": 4}
pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.long
def test_it_passes_the_checks_of_scikit_learn():
    results = check_estimator(EmulatorRegressor(method="map", transform_target="none", **QUICK))
    assert sum(result["status"] == "passed" for result in results) > 40


def test_it_is_the_emulator_of_fit_with_the_features_names(rng):
    x = pd.DataFrame(rng.uniform(size=(20, 2)), columns=["span", "a/b"])
    y, new = np.c_[np.sin(3 * x["span"]), x["a/b"] ** 2], x[:4] * 0.9
    model = EmulatorRegressor(random_state=3, **QUICK).fit(x, y)
    expected = bf.fit(x, y, method="laplace", seed=3, **QUICK).predict(new)
    np.testing.assert_allclose(model.predict(new, return_std=True), [expected.mean, expected.sd], rtol=1e-6)
    np.testing.assert_allclose(model.predict_interval(new, 0.8), expected.interval(0.8), rtol=1e-6)
    assert model.emulator_.space.names == ("span", "a/b")


def test_the_defaults_work_in_a_pipeline_under_cross_validation(rng):
    x = rng.uniform(size=(30, 2))
    pipeline = make_pipeline(StandardScaler(), EmulatorRegressor(random_state=1))
    assert cross_val_score(pipeline, x, np.sin(3 * x[:, 0]) + x[:, 1], cv=3).min() > 0.99
