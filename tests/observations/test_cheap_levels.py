"""Cheap runs that are listed the wrong way up, lack a column, or are of no use."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from bayesfgp.data import load_runs

SPACE = {"a": (0, 1), "b": (0, 1)}
RUNS, NEW = (
    bf.design.nested(SPACE, [40, 14], fidelity="mesh", seed=1),
    0.1 + 0.8 * bf.design.create(SPACE, 100, seed=2),
)
IS_FINE, MAP = RUNS["mesh"] == 1, {"method": "map", "seed": 1}


def fine(x):
    return np.sin(7 * x["a"]) * (1 + x["b"])


DRAG = fine(RUNS).where(IS_FINE, 0.8 * fine(RUNS) + 0.5 * RUNS["b"] ** 2).rename("drag")


def link_of(em):
    return em.choices.set_index("step").loc["fidelities", "chosen"]


def test_sizes_of_a_mesh_are_noticed_and_their_order_can_be_stated():
    sized = RUNS.assign(mesh=np.where(IS_FINE, 0.01, 0.1))
    assert "fidelity={'mesh': [0.1, 0.01]}" in load_runs(sized, DRAG, fidelity="mesh").notes[0]
    with warnings.catch_warnings(action="error"):
        em = bf.fit(sized, DRAG, fidelity={"mesh": [0.1, 0.01]}, **MAP)
        assert not load_runs(RUNS, DRAG, fidelity="mesh").notes
    assert link_of(em) == "linked"
    np.testing.assert_allclose(em.predict(NEW).mean, fine(NEW), atol=0.02)


def test_a_cheap_level_may_lack_an_input(rng):
    camber = pd.Series(rng.random(len(RUNS))).where(IS_FINE)
    with pytest.warns(bf.EmulatorWarning, match="'camber' is blank at a cheaper level"):
        em = bf.fit(RUNS.assign(camber=camber), DRAG + 0.3 * camber.fillna(0), fidelity="mesh", **MAP)
    np.testing.assert_allclose(em.predict(NEW.assign(camber=0.7)).mean, fine(NEW) + 0.21, atol=0.05)
    with pytest.raises(bf.InputError, match="missing"):
        em.predict(NEW.assign(camber=np.nan))
    with pytest.raises(bf.InputError, match="'tip' is blank at a cheaper level"):
        load_runs(RUNS.assign(tip=pd.Series(["round", "flat"] * 27).where(IS_FINE)), DRAG, fidelity="mesh")


def test_a_cheap_level_may_lack_an_output_but_the_finest_may_not():
    hum = RUNS["a"] + RUNS["b"] ** 2
    em = bf.fit(RUNS, {"drag": DRAG, "hum": hum.where(IS_FINE)}, fidelity="mesh", **MAP)
    np.testing.assert_allclose(em.predict(NEW).mean, np.c_[fine(NEW), NEW["a"] + NEW["b"] ** 2], atol=0.05)
    with pytest.raises(bf.InputError, match="'hum' is blank at the finest level"):
        load_runs(RUNS, {"drag": DRAG, "hum": hum.mask(IS_FINE)}, fidelity="mesh")


def test_a_fine_level_that_is_the_square_of_the_cheap_one_keeps_its_bands():
    def simulate(x, level):
        return np.where(level, (x - np.sqrt(2)) * np.sin(8 * np.pi * x) ** 2, np.sin(8 * np.pi * x))

    runs, new = (
        bf.design.nested({"a": (0, 1)}, [50, 14], fidelity="mesh", seed=1),
        np.linspace(0.05, 0.95, 200),
    )
    em = bf.fit(runs, simulate(runs["a"], runs["mesh"]), fidelity="mesh", **MAP)
    assert link_of(em) == "apart"
    assert em.validate({"a": new}, simulate(new, 1)).coverage > 0.85


def test_useless_cheap_runs_do_no_harm_and_are_still_predicted(tmp_path):
    def smooth(x):
        return np.exp(x["a"]) * (1 + x["b"] ** 2)

    y = smooth(RUNS).where(IS_FINE, np.sin(17 * RUNS["a"] * RUNS["b"]) + np.cos(13 * RUNS["b"]))
    em, linked = (bf.fit(RUNS, y, fidelity="mesh", link=link, **MAP) for link in ("auto", True))
    assert em.validate(NEW, smooth(NEW)).interval_score < linked.validate(NEW, smooth(NEW)).interval_score / 3
    np.testing.assert_allclose(em.predict(RUNS).mean, y, atol=0.05)
    em.save(tmp_path / "em.nc")
    assert link_of(bf.load(tmp_path / "em.nc").update(NEW[:1].assign(mesh=1), smooth(NEW[:1]))) == "apart"
    assert (em.suggest(2, criterion="variance", costs=[1, 5])["mesh"] == 1).all()


def test_the_gradient_of_levels_that_are_apart():
    submodel = bf.fit(RUNS, DRAG, fidelity="mesh", link=False, **MAP)._stack().submodels[0]
    point = submodel.prior.mean + np.where(submodel.prior.mean < -5, 6, -1)
    steps = 1e-5 * np.eye(len(point))
    slopes = [
        (submodel.log_posterior(point + h)[0] - submodel.log_posterior(point - h)[0]) / 2e-5 for h in steps
    ]
    np.testing.assert_allclose(submodel.log_posterior(point)[1], slopes, rtol=1e-4, atol=1e-4)
