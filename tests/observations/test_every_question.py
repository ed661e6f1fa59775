"""Each kind of data with each method and kind of output, through everything that a user then does."""

import numpy as np
import pandas as pd
import pytest

import bayesfgp as bf
from tests.simulators import design

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
T = np.linspace(0, 1, 9)
NEW = pd.DataFrame(0.1 + 0.8 * design(30, 2, seed=5), columns=["a", "b"])
KINDS = ["known", "varying", "fidelity", "gradients"]


def simulate(x, t):
    a, b = np.asarray(x).T[:2, :, None]
    return np.sin(3 * a + 2 * t) + b**2 * (1 + t) + 0.3 * np.cos(4 * t * b)


def runs_of(kind, t, n=24, seed=0):
    """Inputs, outputs, and the options that describe them."""
    x, rng = pd.DataFrame(design(n, 2, seed), columns=["a", "b"]), np.random.default_rng(seed)
    if kind == "gradients":
        slopes = [(simulate(x + h, t) - simulate(x - h, t)) / 2e-6 for h in 1e-6 * np.eye(2)]
        return x, simulate(x, t), {"gradients": np.stack(slopes, axis=1)}
    if kind == "fidelity":
        x["mesh"] = np.where(np.arange(n) % 3, 8, 64)
        coarse = 0.8 * simulate(x, t) + 0.2 * x[["b"]].to_numpy() - 0.3
        return x, np.where(x[["mesh"]] == 64, simulate(x, t), coarse), {"fidelity": "mesh"}
    x = pd.concat([x, x], ignore_index=True)
    sd = (0.01 + 0.08 * x[["a"]].to_numpy()) * (1 + t)
    y = simulate(x, t) + sd * rng.standard_normal(sd.shape)
    return x, y, {"noise": sd if kind == "known" else "varying"}


def fitted(kind, t, **options):
    x, y, own = runs_of(kind, t)
    options = {"method": "map", "kernel": "matern52", "index": t if len(t) > 3 else None, **options}
    return bf.fit(x, y, seed=1, **own, **options)


def assert_predicts(emulator, t):
    truth, prediction = simulate(NEW, t), emulator.predict(NEW, noise=False)
    lower, upper = (end.values.reshape(truth.shape) for end in prediction.interval())
    assert np.sqrt(np.mean((prediction.mean.values.reshape(truth.shape) - truth) ** 2)) < 0.06
    assert np.mean((lower < truth) & (truth < upper)) > 0.75


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["nuts", "laplace", "reml", "ml"])
def test_each_method(kind, method):
    emulator = fitted(kind, T[:1], method=method, draws=40, tune=60, chains=2)
    assert_predicts(emulator, T[:1])
    expected = {
        "known": "variance_ratio",
        "varying": "noise_shape",
        "fidelity": "rho",
        "gradients": "slope_nugget",
    }
    assert expected[kind] in emulator.trace["posterior"]
    group = "log_likelihood" if method in ("nuts", "laplace") else "point_log_likelihood"
    assert np.isfinite(emulator.trace[group]["y"]).all()


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "structure"),
    [
        *((kind, structure) for kind in KINDS for structure in ("basis", "independent")),
        *((kind, structure) for kind in KINDS[1:] for structure in ("shared", "hierarchical")),
        *((kind, "kronecker") for kind in ("varying", "fidelity")),
    ],
)
def test_curves_under_each_structure(kind, structure):
    assert_predicts(fitted(kind, T, structure=structure), T)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_full_covariance_among_outputs(kind):
    assert_predicts(fitted(kind, T[::4], structure="separable"), T[::4])


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_outputs_with_holes(kind):
    x, y, options = runs_of(kind, T)
    y[1, 2] = y[7, 0] = y[8, -2:] = np.nan
    assert_predicts(bf.fit(x, y, index=T, method="map", kernel="matern52", seed=1, **options), T)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("t", [T[::8], T], ids=["several", "curve"])
@pytest.mark.long
def test_every_question(kind, t, tmp_path):
    emulator = fitted(kind, t, method="laplace", draws=8)
    assert_predicts(emulator, t)
    assert emulator.loo().q2 > 0.95
    assert emulator.cross_validate(2).q2 > 0.8

    indices = emulator.sobol(draws=16)
    assert sorted(indices.summary().index) == sorted(emulator.importance()["input"].values) == ["a", "b"]
    assert (indices.pooled.noise_share.mean() > 0.002) == (kind in ("known", "varying"))
    assert list(emulator.effects(draws=4, grid=3)) == ["a", "b"]

    measured = simulate([[0.2, 0.7], [0.8, 0.7]], t)
    field = pd.DataFrame(measured, columns=emulator._layout.labels).assign(a=[0.2, 0.8])
    result = emulator.calibrate(field, noise=0.01, discrepancy=False, draws=60, tune=60, chains=2)
    assert result.trace["posterior"]["b"].mean() == pytest.approx(0.7, abs=0.05)

    more, y, options = runs_of(kind, t, n=3, seed=1)
    options = {name: own for name, own in options.items() if isinstance(own, np.ndarray)}
    larger = emulator.update(more, y, **options)
    assert len(larger.inputs) == len(emulator.inputs) + len(more)
    assert_predicts(larger, t)
    assert list(emulator.suggest(1, criterion="variance").columns) == list(emulator.inputs.columns)

    emulator.save(tmp_path / "m.nc")
    loaded = bf.load(tmp_path / "m.nc")
    assert loaded.predict(NEW).to_frame().equals(emulator.predict(NEW).to_frame())
    assert loaded.loo().rmse == emulator.loo().rmse


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("known", "How noisy is the simulator?"),
        ("varying", "Noise makes"),
        ("fidelity", "What did the cheap runs buy?"),
        ("gradients", "The runs came with 48 slopes"),
    ],
)
def test_the_report(kind, words, tmp_path):
    fitted(kind, T[:1]).report(tmp_path / "page.html")
    assert words in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize("kind", KINDS)
def test_the_model_before_any_fit(kind):
    x, y, options = runs_of(kind, T[:1])
    specification = bf.specify(x, y, kernel="matern52", seed=1, **options)
    assert np.all(specification.prior_predict(NEW[:3], draws=8).sd > 0.1)
    point = fitted(kind, T[:1])._posterior.models[0].samples[0]["theta"][0]
    assert_predicts(specification.emulator({"theta": point}), T[:1])


@pytest.mark.compiles
@pytest.mark.parametrize(("kind", "options"), [("gradients", {"structure": "lmc"}), ("fidelity", {})])
def test_models_that_pymc_builds(kind, options):
    import pymc as pm

    priors = {"rho": pm.Normal.dist(1, 0.5), "beta": pm.Normal.dist(0, 3)} if kind == "fidelity" else {}
    assert_predicts(fitted(kind, T[::8], priors=priors, **options), T[::8])
