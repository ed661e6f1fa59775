"""The check of each measurement against the others, and the verdicts that rest on it."""

import re

import numpy as np
import pytest
from scipy import stats

import bayesfgp as bf
from bayesfgp.questions.calibration.checks.pointwise import Pointwise
from bayesfgp.questions.calibration.likelihood import rows
from bayesfgp.questions.calibration.likelihood.compiled import Likelihood
from tests.calibration.conftest import exact, linear_posterior, plane

pytestmark = pytest.mark.filterwarnings("ignore::bayesfgp.EmulatorWarning")
U = np.linspace(0, 1, 20)
KNOWN = {"parameters": ["a", "b"], "noise": 0.02, "discrepancy": False, "draws": 100}


def steep(u, a, b):
    return (1 + b) * np.exp((2 + a) * u)


def noted(cal, pattern):
    return [note for note in cal.notes if re.search(pattern, note)]


@pytest.mark.parametrize("noise", ["estimated", "each", "covariance"])
@pytest.mark.parametrize(
    ("kind", "leading"), [("scalar", 128), ("several", 128), ("basis", 128), ("several", 3)]
)
def test_at_one_point_it_is_the_dense_conditional(kit, kind, leading, noise, rng, monkeypatch):
    monkeypatch.setattr(rows, "LEADING_ROWS", leading)
    emulator = kit.fitted(kind)
    frame = kit.measure(emulator).dropna()
    sd = (0.05 * frame[emulator._layout.output_names].to_numpy() * rng.uniform(1, 2, (len(frame), 1))).ravel()
    matrix = np.outer(sd, sd) * 0.5 ** np.abs(np.subtract.outer(*[np.arange(len(sd))] * 2))
    options = {"estimated": {}, "each": {"noise": sd}, "covariance": {"noise_covariance": matrix}}[noise]
    if leading < 128:  # one setting, whose rotated rows are independent at the point that set the rotation
        frame, options = frame[frame["load"] == 1.1], {}
    problem = kit.pose(emulator, frame, systematic="3%", **options)
    p, y = kit.some_p(problem, 0), problem.field.y
    mean, covariance = kit.dense_model(problem, p)
    precision = np.linalg.inv(covariance + kit.dense_noise(problem, p))
    sds = np.diag(precision) ** -0.5
    expected = stats.norm.logpdf(precision @ (y - mean) * sds**2, 0, sds)
    np.testing.assert_allclose(
        Pointwise(problem, Likelihood.modular(problem, 4))(p[None])[2][0], expected, atol=1e-5
    )


def test_rotated_curves_are_turned_back(kit, monkeypatch):
    emulator = kit.fitted("kronecker")
    frame, found = kit.measure(emulator, times=kit.GRID).fillna(3.0), []
    for leading in (128, 6):  # the clusters of a Kronecker covariance are exact
        monkeypatch.setattr(rows, "LEADING_ROWS", leading)
        field = kit.pose(emulator, frame).field
        problem = kit.Problem(emulator._posterior.thinned(1), emulator._layout, field, False, False)
        found.append(Pointwise(problem, Likelihood.modular(problem))(kit.some_p(problem, 0)[None])[2])
    assert len(problem.rows.bounds) > 2
    np.testing.assert_allclose(*found, atol=1e-5)


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_the_parameters_too_are_learnt_without_each_measurement(sampler, rng):
    """The last measurement alone fixes the slope, and is 8 sd off. Nothing shows that unless it is really left out."""
    u = np.r_[np.linspace(0, 0.3, 7), 1]
    y = plane(u, 0.4, 0.5) + 0.01 * rng.standard_normal(8) + 0.25 * (u == 1)
    cal = exact(plane).calibrate({"u": u, "y": y}, **KNOWN | {"noise": 0.01, "sampler": sampler, "chains": 2})
    design, check, expected = np.column_stack([2 * u, np.ones(8)]), cal.check(0.8), []
    for i in range(8):
        mean, covariance = linear_posterior(np.delete(design, i, 0), np.delete(y - 1, i), 1e-4 * np.eye(7))
        expected.append([1 + design[i] @ mean, np.sqrt(design[i] @ covariance @ design[i] + 1e-4)])
    mean, sd = np.transpose(expected)
    np.testing.assert_allclose((check["mean"] - mean) / sd, 0, atol=0.25)
    np.testing.assert_allclose(check["sd"], sd, rtol=0.15)
    np.testing.assert_allclose((check["upper"] - mean) / sd, stats.norm.ppf(0.9), atol=0.35)
    assert check["z"].iloc[-1] > 5 and not check["inside"].iloc[-1] and not check.attrs["matches"]
    # The evidence of a linear model under a flat prior on the unit square.
    mean, covariance = linear_posterior(design, y - 1, 1e-4 * np.eye(8))
    evidence = (
        stats.norm.logpdf(y - 1, design @ mean, 0.01).sum() + np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    )
    assert bf.compare([cal])["log_evidence"].item() == pytest.approx(evidence, abs=0.1)


@pytest.mark.long
def test_sound_measurements_are_seldom_doubted_and_the_p_value_is_not_too_small(rng):
    checks = [
        exact(plane).calibrate({"u": U, "y": plane(U, 0.4, 0.5) + rng.normal(0, 0.02, 20)}, **KNOWN).check()
        for _ in range(12)
    ]
    assert sum(not check.attrs["matches"] for check in checks) <= 1
    assert 0.3 < np.mean([check.attrs["p_value"] for check in checks]) < 0.7
    assert np.std([check["z"] for check in checks]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("errors", "options", "pattern"),
    [
        (
            0.3 * (np.arange(20) == 6),
            {},
            r"^A measurement is an outlier.*data row 7 .*likelihood='student_t'",
        ),
        (0.3 * (np.arange(20) == 6), {"noise": None}, r"^A measurement is an outlier.*data row 7 "),
        (0.1 * np.sin(14 * U), {}, r"trend.*drift with 'u'.*discrepancy=True"),
        (0.1 * np.sin(7 * U), {"noise": None}, r"trend.*drift with 'u'"),
        (0.05 * (-1) ** np.arange(20), {}, r"does not match.*more noise \(`noise`\)"),
    ],
)
def test_each_fault_is_named_with_its_cure(errors, options, pattern, rng):
    field = {"u": U, "y": plane(U, 0.4, 0.5) + rng.normal(0, 0.02, 20) + errors}
    with pytest.warns(bf.EmulatorWarning, match=pattern):
        cal = exact(plane).calibrate(field, **KNOWN | options)
    assert not cal.check().attrs["matches"]
    assert len(noted(cal, "outlier|trend|grows")) == ("does not match" not in pattern)


def test_an_outlier_is_named_among_many_sound_measurements(rng):
    u = np.linspace(0, 1, 120)
    cal = exact(plane).calibrate(
        {"u": u, "y": plane(u, 0.4, 0.5) + rng.normal(0, 0.02, 120) + 0.16 * (u == 0)}, **KNOWN
    )
    assert len(cal.notes) == 1 and noted(cal, "is an outlier.*data row 1 ")


def test_noise_that_grows_is_named_and_the_cure_cures(rng):
    u = np.linspace(0, 1, 40)
    field = {"u": u, "y": steep(u, 0.8, 0.5) * np.exp(rng.normal(0, 0.1, 40))}
    plain, cured = (
        exact(steep).calibrate(field, discrepancy=False, likelihood=one, draws=100)
        for one in ("normal", "lognormal")
    )
    assert noted(plain, "grows with the value.*likelihood='lognormal'") and cured.check().attrs["matches"]
    table = bf.compare({"plain": plain, "cured": cured})
    assert (
        table.index[0] == "cured"
        and table.loc["plain", "difference"] > 2 * table.loc["plain", "difference_se"]
    )


def test_markers_are_named_however_many_and_left_out_once_declared():
    y = np.where(np.arange(20) % 4, plane(U, 0.4, 0.5), -9999)
    with pytest.warns(bf.EmulatorWarning, match=r"-9999, in 5 measurements.*missing=\[-9999\]"):
        exact(plane).history_match({"u": U, "y": y}, noise=0.02, points=10)
    cal = exact(plane).calibrate({"u": U, "y": y}, missing=-9999, **KNOWN)
    assert len(cal.field) == 15 and cal.check().attrs["matches"]
    true = exact(lambda u, a, b: 990 + 10 * plane(u, a, b)).calibrate({"u": [0.1], "y": [999]}, **KNOWN)
    assert not noted(true, "marker")


def test_an_emulator_that_is_rougher_than_the_noise_is_called_so(kit):
    emulator = kit.fitted("scalar")
    where = {"load": np.array([0.3, 0.9, 1.5]), "a": 0.4, "b": 2.0}
    predicted = emulator.predict(where)
    field, sd = {"load": where["load"], "y": predicted.mean.values}, float(predicted.sd.median())
    options = {"priors": {"a": (0.39, 0.41)}, "controls": {"b": 2.0}, "discrepancy": False, "draws": 100}
    (note,) = noted(emulator.calibrate(field, noise=sd / 12, **options), "exceeds the noise")
    assert float(re.search(r"([\d.]+) times", note)[1]) == pytest.approx(12, rel=0.15)
    assert not noted(emulator.calibrate(field, noise=2 * sd, **options), "exceeds the noise")


def test_the_emulators_error_cannot_absorb_the_measurement_that_is_checked(kit):
    emulator = kit.fitted("scalar")
    predicted = emulator.predict({"load": [0.2, 1.9], "a": 0.4, "b": 2.0})
    field = {"load": [0.2, 1.9], "y": (predicted.mean + [12, -12] * predicted.sd).values}
    cal = emulator.calibrate(
        field, priors={"a": (0.39, 0.41)}, controls={"b": 2.0}, noise=1e-4, discrepancy=False
    )
    assert not cal.check()["inside"].any() and noted(cal, "does not match")


@pytest.mark.long
@pytest.mark.parametrize("options", [{"discrepancy": False, "noise": 0.05}, {"noise": 0.05}, {}])
def test_a_wild_reading_is_not_blamed_on_its_neighbours_or_on_the_noise(options, rng):
    """It is among the largest values, so the misses that it causes in its neighbours look like noise that grows."""
    for noise in rng.normal(0, 0.05, (3, 20)):
        y = steep(U, 0.4, 0.5) + noise + 6 * (np.arange(20) == 17)
        cal = exact(steep).calibrate({"u": U, "y": y}, ["a", "b"], draws=100, **options)
        (note,) = noted(cal, "outlier|trend|grows|does not match")
        assert re.match("A measurement is an outlier.*data row 18 ", note)
        assert cal.check()["mean"][17] == pytest.approx(steep(U[17], 0.4, 0.5), abs=0.2)


def test_a_prediction_finds_the_mode_that_the_measurement_itself_rules_out():
    """All but the last put a near 0.2, and hardly near 0.8. The last is precise, and allows only 0.8."""
    emulator = exact(lambda u, a: (1 - u) * 4 * (a - 0.5) ** 2 + u * a, (("u", (0, 1)), ("a", (0, 1))))
    field = {"u": [0.0, 0.05, 1.0], "y": [0.36, 0.352, 0.8]}
    check = emulator.calibrate(field, noise=[0.002, 0.002, 0.01], discrepancy=False, draws=100).check()
    assert check["mean"][2] == pytest.approx(0.2, abs=0.01) and check["z"][2] > 30


def test_measurements_in_other_units_do_not_match_though_a_discrepancy_follows_them(rng):
    field = {"u": U, "y": 1000 * rng.normal(plane(U, 0.4, 0.5), 0.02)}
    cal = exact(plane).calibrate(field, ["a", "b"], draws=100)
    assert not cal.check().attrs["matches"] and noted(cal, "simulator's units")


def test_a_marker_is_no_control_and_no_noise():
    field, options = {"u": U, "y": plane(U, 0.4, 0.5), "sd": 0.02 + 0 * U}, KNOWN | {"noise": "sd"}
    for column in ("u", "sd"):
        marked = field | {column: np.where(U == 1, 999, field[column])}
        with pytest.raises(bf.InputError, match=f"data row 20, column '{column}': 999 marks a missing value"):
            exact(plane).calibrate(marked, missing=[999], **options)
    # Zero lies in the control's range, and a row with no measurement needs nothing else.
    marked["y"] = np.where(U == 1, 999, field["y"])
    assert len(exact(plane).calibrate(marked, missing=[999, 0], **options).field) == 19
    assert noted(exact(plane).calibrate(field | {"u": 2 * U}, **options), "extrapolation")
