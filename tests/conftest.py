import os

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# PyTensor 2 would compile each small graph of the tests with g++, which takes minutes in all and serves only once.
os.environ.setdefault("PYTENSOR_FLAGS", "cxx=")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)
