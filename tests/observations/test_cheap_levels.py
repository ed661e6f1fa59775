"""Cheap runs that are listed the wrong way up, lack a column, or are of no use."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from bayesfgp.data import load_runs
from bayesfgp.questions.validation.held_out import in_folds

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
    np.testing.assert_allclose(em.predict(NEW).mean, np.c_[fine(NEW), NEW["a"] + NEW["b"] ** 2], atol=0.005)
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


def smooth(x):
    return np.exp(x["a"]) * (1 + x["b"] ** 2)


def junk(x):
    return np.sin(17 * x["a"] * x["b"]) + np.cos(13 * x["b"])


def beside_junk(runs):
    return smooth(runs).where(runs["mesh"] == 1, junk(runs))


@pytest.fixture(scope="module")
def apart():
    return bf.fit(RUNS, beside_junk(RUNS), space=SPACE, fidelity="mesh", **MAP)


@pytest.mark.long
@pytest.mark.parametrize("count", [5, 14])
def test_useless_cheap_runs_leave_just_the_fit_to_the_fine_ones(count):
    runs = bf.design.nested(SPACE, [40, count], fidelity="mesh", seed=1)
    em, own = bf.fit(runs, beside_junk(runs), space=SPACE, fidelity="mesh", **MAP), runs.query("mesh == 1")
    alone = bf.fit(own[["a", "b"]], smooth(own), space=SPACE, **MAP)
    pd.testing.assert_frame_equal(em.predict(NEW).to_frame(), alone.predict(NEW).to_frame(), rtol=1e-4)
    assert em.loo().rmse == pytest.approx(alone.loo().rmse, rel=1e-4)
    assert any("without the 40 cheap runs" in note for note in em.notes)


def test_a_level_that_went_unused_is_answered_for_by_a_linked_fit(apart):
    linked = bf.fit(RUNS, beside_junk(RUNS), space=SPACE, fidelity="mesh", link=True, **MAP)
    cheap = {"a": 0.5, "b": 0.5, "mesh": 0}
    for ask in (
        lambda em: em.predict(cheap).mean.item(),
        lambda em: em.propagate(cheap, draws=2).mean.mean().item(),
        lambda em: em.optimize(bounds=cheap, draws=2).value,
    ):
        with pytest.warns(bf.EmulatorWarning, match="second fit"):
            assert ask(apart) == ask(linked)
    with pytest.raises(bf.InputError, match="not a level"):
        apart.predict(cheap | {"mesh": 7})
    for costs in ([1, 500], {0: 1, 1: 500}):
        assert apart.suggest(1, criterion="variance", costs=costs)["mesh"].item() == 1
    assert len(load_runs(RUNS, DRAG, space=apart.space)) == len(RUNS)


def test_unused_runs_are_saved_and_an_update_tries_them_again(apart, tmp_path):
    apart.save(tmp_path / "em.nc")
    one = bf.load(tmp_path / "em.nc").update(NEW[:1].assign(mesh=1), smooth(NEW[:1]))
    assert (
        len(one.inputs) == 15 and "An update keeps" in one.choices.set_index("step").loc["fidelities", "why"]
    )
    more = one.update(NEW[:10].assign(mesh=0), junk(NEW[:10]))
    assert "times the loss" in more.choices.set_index("step").loc["fidelities", "why"]
    assert any("50 cheap runs" in note for note in more.notes)


def test_a_few_more_fine_runs_can_undo_the_link():
    rows = np.r_[np.flatnonzero(~IS_FINE), np.flatnonzero(IS_FINE)[:10]]
    runs, y = RUNS.iloc[rows], beside_junk(RUNS).iloc[rows]
    em = bf.fit(runs[:42], y[:42], space=SPACE, fidelity="mesh", **MAP)
    assert (link_of(em), link_of(em.update(runs[42:], y[42:]))) == ("linked", "apart")


def test_folds_may_do_without_the_cheap_runs_that_the_whole_fit_has():
    em = bf.fit(RUNS, beside_junk(RUNS), space=SPACE, fidelity="mesh", link=True, kernel="matern52", **MAP)
    free = replace(em._fit, options=replace(em._fit.options, link="auto"))
    assert in_folds(free, 3, 0.95, None).rmse < em.cross_validate(3).rmse / 3


def test_a_marker_that_spoils_the_cheap_runs_is_named():
    spoilt = np.flatnonzero(~IS_FINE)[[5, 20, 30]]
    with pytest.warns(bf.EmulatorWarning, match="cheap runs labelled 5, 20, 30 seem to hold a marker"):
        assert (
            link_of(bf.fit(RUNS, DRAG.mask(RUNS.index.isin(spoilt), -999), fidelity="mesh", **MAP)) == "apart"
        )


def test_a_specification_does_without_them_too():
    spec = bf.specify(RUNS, beside_junk(RUNS), fidelity="mesh", kernel="matern52", seed=1)
    assert "14 runs" in repr(spec) and "rho" not in repr(spec)
