import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf

SPACE = dict.fromkeys("abc", (-7, 7))


@pytest.fixture(scope="session")
def exact():
    """An emulator with next to no error, of three inputs that are to be about standard normal."""
    x = bf.design.create(SPACE, 30, seed=1)
    y = pd.DataFrame({"sum": x.a + x.b + x.c, "gap": x.a - x.b, "first or last": x.a + 0 * x.c})
    return bf.fit(
        x, y, space=SPACE, method="map", kernel="gaussian", trend="linear", transform="none", seed=1
    )


@pytest.fixture(scope="session")
def rough():
    """One that is far from sure."""
    space = dict.fromkeys("ab", (-4, 4))
    x = bf.design.create(space, 12, seed=1)
    y = x.a + np.sin(1.5 * x.b)
    return bf.fit(x, y.rename("y"), space=space, method="map", kernel="matern52", transform="none", seed=1)


@pytest.fixture
def ridge(rng):
    """Draws of a and b, standard normal with a correlation of −0.9."""
    return pd.DataFrame(rng.multivariate_normal([0, 0], [[1, -0.9], [-0.9, 1]], 4000), columns=["a", "b"])
