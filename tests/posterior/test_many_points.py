"""Bands at very many points come from a few draws that stand for all."""

import numpy as np
import pytest

from bayesfgp.posterior.thinning import quantile_pulls
from tests.simulators import curves, design, quick, scalar

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
X, NEW = design(30, 2), np.random.default_rng(1).random((3000, 2))


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setattr("bayesfgp.posterior.prediction._MANY_POINTS", len(NEW))


@pytest.fixture(scope="module", params=["number", "log", "curves"])
def emulator(request):
    y = {"number": scalar(X), "log": np.exp(scalar(X)), "curves": curves(X)[:, :3]}[request.param]
    return quick(X, y, method="laplace", transform="log" if request.param == "log" else "none")


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_they_are_near_those_of_all_the_draws_and_a_note_says_so(emulator, level):
    few, every = emulator.predict(NEW), emulator.predict(NEW, draws=1000)
    gaps = (np.array(few.interval(level)) - every.interval(level)) / np.diff(every.interval(), axis=0)
    assert 0 < np.sqrt(np.mean(gaps**2)) < 0.02
    assert len(few.notes) == 1 and "uses them all" in few.notes[0] and not every.notes
    assert few.mean.equals(every.mean) and few.interval(level)[0].equals(
        emulator.predict(NEW).interval(level)[0]
    )


def test_fewer_points_get_all_the_draws(emulator):
    prediction = emulator.predict(NEW[:50])
    assert prediction.interval()[1].equals(emulator.predict(NEW[:50], draws=1000).interval()[1])
    assert not prediction.notes


def test_a_draws_pull_is_the_change_in_the_quantile_when_it_is_counted_twice(emulator):
    mixture, levels = emulator._posterior.mixture(NEW[:9], noise=True), np.array([0.3, 0.6])
    pulls, size = quantile_pulls(mixture, levels), len(mixture.loc)
    changes = [
        mixture.take(np.r_[:size, s]).quantiles(levels) - mixture.quantiles(levels) for s in range(size)
    ]
    errors = (pulls - pulls.mean(axis=0)) / (size + 1) - changes
    assert np.linalg.norm(errors) < 0.2 * np.linalg.norm(changes)


def test_the_command_passes_the_note_on(emulator, tmp_path, capsys):
    from bayesfgp.output.cli import main

    emulator.save(model := tmp_path / "model.nc")
    np.savetxt(points := tmp_path / "new.csv", NEW, delimiter=",", header="x1,x2", comments="")
    for flags in ([], ["--draws", "10"]):
        with pytest.raises(SystemExit):
            main(["predict", str(model), str(points), "-o", str(tmp_path / "out.csv"), *flags])
        assert ("uses them all" in capsys.readouterr().err) == (not flags)
