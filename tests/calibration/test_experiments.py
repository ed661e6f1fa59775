"""Several experiments in one calibration, and the model that is handed to PyMC."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats
from scipy.optimize import least_squares

import bayesfgp as bf
from bayesfgp.questions.calibration.priors.graph import variable_name
from bayesfgp.questions.calibration.results.result import named
from tests.calibration.conftest import assert_gradient, exact, linear_posterior, plane

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
U = np.linspace(0, 1, 8)


def falling(b, u, a):
    return 3 - a * u + 2 * b


def shots(second_b=0.5, **options):
    """The second emulator has its inputs in another order, over other ranges, and one on a log scale."""
    other = exact(falling, (("b", (0.2, 1.5)), ("u", (0, 1)), bf.Continuous("a", 0.1, 2, log=True)), 60)
    rng = np.random.default_rng(1)
    first = {"u": U, "y": plane(U, 0.6, 0.5) + rng.normal(0, 0.03, 8)}
    second = {"u": U, "y": falling(second_b, U, 0.6) + rng.normal(0, 0.05, 8)}
    return {
        104: bf.Experiment(exact(plane), first, noise=0.03, discrepancy=False),
        "10/5": bf.Experiment(other, second, **{"noise": 0.05, "discrepancy": False} | options),
    }


@pytest.mark.parametrize("separate", [(), ["b"]])
def test_shared_and_separate_parameters_have_the_linear_models_posterior(separate):
    given, one = shots(), np.ones(8)
    design = np.block(
        [[2 * U[:, None], one[:, None], 0 * one[:, None]], [-U[:, None], 0 * one[:, None], 2 * one[:, None]]]
    )
    design = design if separate else design @ [[1, 0], [0, 1], [0, 1]]
    y = np.r_[given[104].field["y"] - 1, given["10/5"].field["y"] - 3]
    mean, covariance = linear_posterior(design, y, np.diag(np.repeat([0.03, 0.05], 8) ** 2))
    cal = bf.calibrate(given, separate=separate)
    assert list(cal.draws) == (["a", "b[104]", "b[10/5]"] if separate else ["a", "b"])
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((cal.draws.mean() - mean) / sd, 0, atol=0.08)
    np.testing.assert_allclose((cal.draws.cov() - covariance) / np.outer(sd, sd), 0, atol=0.1)
    assert any("have in common, 0.2 to 1" in note for note in cal.notes) != bool(separate)


def test_one_experiment_is_the_emulators_own_calibration():
    one = shots()[104]
    own = one.emulator.calibrate(one.field, noise=0.03, discrepancy=False, draws=50)
    pd.testing.assert_frame_equal(bf.calibrate(one, draws=50).draws, own.draws)


def test_a_parameter_that_differs_fails_the_check_until_it_is_freed():
    given = shots(second_b=0.65)
    rivals = {
        "shared": bf.calibrate(given),
        "separate": bf.calibrate(given, separate="b"),
        "pooled": bf.calibrate(given, pooled="b"),
    }
    assert any("give each its own (`separate`)" in note for note in rivals["shared"].notes)
    table = bf.compare(rivals)
    assert (
        table["matches"].to_dict() == {"shared": False, "separate": True, "pooled": True}
        and table.index[-1] == "shared"
    )
    pooled, free = (rivals[name].draws.eval("`b[10/5]` - `b[104]`").mean() for name in ("pooled", "separate"))
    assert 0.8 * free < pooled < free
    assert rivals["pooled"].summary().loc["b_mean", "median"] == pytest.approx(0.575, abs=0.05)
    with pytest.raises(bf.InputError, match="same measurements"):
        bf.compare([rivals["shared"], bf.calibrate(shots(), draws=20)])
    with pytest.raises(bf.InputError, match="only emulators, or only calibrations"):
        bf.compare([rivals["shared"], exact(plane)])


@pytest.mark.long
def test_it_checks_predicts_saves_and_reports(tmp_path):
    given = shots(noise=None, discrepancy=True, likelihood="student_t")
    cal = bf.calibrate(given, separate="b", priors={"b[104]": (0.4, 0.7)}, draws=100)
    assert cal.check()["experiment"].tolist() == ["104"] * 8 + ["10/5"] * 8
    assert {"noise_sd[10/5]", "discrepancy_sd[10/5]"} < set(cal.summary().index)
    assert cal.trace["log_likelihood"]["measured"].shape == (4, 100, 16)
    for name, truth in ((104, plane(0.5, 0.6, 0.5)), ("10/5", falling(0.5, 0.5, 0.6))):
        assert cal.predict([0.5], experiment=name, draws=40).mean.item() == pytest.approx(truth, abs=0.05)
    for ask, message in ((cal.predict, "experiment="), (lambda: cal.emulator, "`emulators`")):
        with pytest.raises(bf.InputError, match=message):
            ask()
    cal.save(tmp_path / "both.nc")
    loaded = bf.load(tmp_path / "both.nc")
    assert repr(loaded) == repr(cal) and loaded.emulators["10/5"].space.names == ("b", "u", "a")
    pd.testing.assert_frame_equal(loaded.check(), cal.check())
    xr.testing.assert_equal(loaded.emulators["10/5"].trace, given["10/5"].emulator.trace)
    loaded.report(tmp_path / "both.html")
    page = (tmp_path / "both.html").read_text("utf-8")
    assert all(
        text in page
        for text in ("Experiment 10/5", "Accuracy (emulator of 104)", "t with 4 degrees of freedom")
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"separate": "c"}, "named 'c'"),
        ({"separate": "b", "pooled": "b"}, "both in `separate`"),
        ({"parameters": ["a"]}, "Experiment '104': There is no column for 'b'"),
        ({"priors": {("a", "b"): stats.norm()}}, "joint prior"),
        ({"priors": {("a", "b"): stats.multivariate_normal([0, 0]), "a": (0, 1)}}, "two priors"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bf.InputError, match=message):
        bf.calibrate(shots(), **options)


def test_bad_experiments():
    apart = bf.Experiment(exact(plane, (("u", (0, 1)), ("a", (0, 1)), ("b", (2, 3)))), {"u": U, "y": U})
    for given, message in (
        ({}, "at least one"),
        ([apart], "Give a dict"),
        (shots() | {"far": apart}, "do not overlap"),
    ):
        with pytest.raises(bf.InputError, match=message):
            bf.calibrate(given)
    with pytest.raises(bf.InputError, match="needs an emulator"):
        bf.Experiment("104.csv", exact(plane))


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {"pooled": "b", "constraints": "b <= 2 * a", "priors": {"noise_sd": pm.HalfNormal.dist(0.1)}},
        {
            "separate": "a",
            "priors": {
                ("a[104]", "b"): stats.multivariate_normal([0.5, 0.5], [[0.01, 0.005], [0.005, 0.01]])
            },
        },
    ],
)
def test_the_pymc_model_is_the_posterior_that_we_sample(options):
    """The two densities differ only by the Jacobian between their coordinates."""
    spec = bf.specify_calibration(shots(noise=None, discrepancy=True), **options)
    target, model = spec._posed.full, spec.model
    variables = [
        model[variable_name(name)]
        for name in named(target.priors.unknowns, np.zeros((1, 1, target.priors.unknowns.size)))
    ]
    mode = pytensor.compile.Mode("py", None)
    function = pytensor.function(
        model.value_vars, [model.logp(), *model.replace_rvs_by_values(variables)], mode=mode
    )
    shapes = [np.shape(model.initial_point(1)[value.name]) for value in model.value_vars]

    def theirs(point):
        pieces = np.split(point, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
        logp, *values = function(*(piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)))
        drawn = {
            one.name: (("chain", "draw", *(f"{one.name}_{k}" for k in range(v.ndim))), v[None, None])
            for one, v in zip(variables, values, strict=True)
        }
        return float(logp), spec._graph.read(xr.Dataset(drawn))[0].ravel()

    def ours(z):
        return target.with_gradient(z)[0], target.priors.at(z[None])[1][0]

    def in_q(density, point):
        steps = 1e-6 * np.eye(len(point))
        jacobian = [(density(point + step)[1] - density(point - step)[1]) / 2e-6 for step in steps]
        return density(point)[0] - np.linalg.slogdet(jacobian)[1]

    gaps = []
    for z in np.unique(spec._prior.z, axis=0)[::300][:3]:
        point = least_squares(lambda x, z=z: theirs(x)[1] - ours(z)[1], np.full(len(z), 0.4), xtol=1e-14).x
        gaps.append(in_q(theirs, point) - in_q(ours, z))
    assert len(gaps) == 3 and np.ptp(gaps) < 1e-2
    assert_gradient(target.with_gradient, z, 1e-3)


@pytest.mark.long
def test_any_samplers_draws_come_back():
    spec = bf.specify_calibration(shots(noise=None), constraints="b <= a")
    ours = bf.calibrate(shots(noise=None), constraints="b <= a")
    with spec.model:
        pm.Deterministic("sum", spec.model["a"] + spec.model["b"])
    posterior = ours.trace["posterior"].to_dataset()
    cal = spec.calibration(posterior.assign(sum=posterior["a"] + posterior["b"]))
    pd.testing.assert_frame_equal(cal.draws, ours.draws)
    assert "sum" in cal.summary().index and any("also had 'sum'" in note for note in cal.notes)
    np.testing.assert_allclose(cal.check()["z"], ours.check()["z"], atol=0.25)
    stuck = posterior.assign(a=posterior["a"] + 0.3 * (posterior["chain"] > 1))
    with pytest.warns(bf.EmulatorWarning, match="chains settled in 2 different modes"):
        apart = spec.calibration(stuck)
    with pytest.warns(bf.EmulatorWarning, match="pools chains"):
        apart.summary()
    for trace, message in (
        (posterior.drop_vars("b"), "no draws of 'b'"),
        ({"a": 0.5, "b": 0.5}, "at least 20"),
    ):
        with pytest.raises(bf.InputError, match=message):
            spec.calibration(trace)


@pytest.mark.compiles
def test_pymc_samples_the_model():
    options = {"separate": "b", "priors": {"b[104]": {0.3: 1, 0.5: 1}}}
    spec = bf.specify_calibration(shots(), **options)
    trace = pm.sample(400, tune=300, chains=2, cores=1, model=spec.model, progressbar=False, random_seed=1)
    np.testing.assert_allclose(
        spec.calibration(trace).summary(0.8), bf.calibrate(shots(), **options).summary(0.8), atol=0.004
    )
