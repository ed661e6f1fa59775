"""Many inputs that share a length scale."""

import numpy as np
import pytest

import bayesfgp as bf
from bayesfgp.auto.models import contest
from tests.simulators import design

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")


def few_of_many(x):
    return np.sin(5 * x[:, 0]) + 3 * (x[:, 1] - x[:, 2]) ** 2 + 0.05 * x[:, 3:].sum(axis=1)


@pytest.fixture
def found(monkeypatch):
    kernels, usual = [], contest.alike_kernel
    monkeypatch.setattr(contest, "alike_kernel", lambda plain: kernels.append(usual(plain)) or kernels[-1])
    return kernels


@pytest.mark.long
def test_only_the_inputs_that_differ_get_their_own(found, tmp_path):
    x, new = design(40, 12), design(200, 12, seed=1)
    em = bf.fit(x, few_of_many(x), method="laplace", seed=1)
    assert found[0].alike == tuple(f"x{k}" for k in range(4, 13))
    assert "one length scale for 9 inputs" in em.choices.set_index("step")["chosen"]["kernel"]
    assert em.validate(new, few_of_many(new)).q2 > 0.95
    em.save(tmp_path / "em.nc"), em.report(tmp_path / "report.html")
    assert (
        bf.load(tmp_path / "em.nc")
        .update(new[:2], few_of_many(new[:2]))
        .models["model"]
        .equals(em.models["model"])
    )
    assert "length_scale[x12]" in em.summary().index


@pytest.mark.parametrize(("runs", "inputs"), [(30, 5), (80, 8)])
def test_it_is_not_tried_for_few_inputs_or_many_runs(found, runs, inputs):
    x = design(runs, inputs)
    bf.fit(x, few_of_many(x), method="map", seed=1)
    assert found == [None]


def test_an_input_that_the_space_lacks_is_refused():
    with pytest.raises(bf.InputError, match="no input named 'z'"):
        bf.fit(design(9, 3), np.arange(9), kernel=bf.kernels.Matern(alike=("x1", "z")))
