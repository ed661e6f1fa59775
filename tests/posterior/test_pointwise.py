"""Each run's density given the others, against the ratio of two marginal likelihoods."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfgp as bf
from bayesfgp.output.report.evidence import thinned
from tests.calibration.conftest import fitted
from tests.simulators import INDEX, curves, design, quick, scalar, with_gaps

X = design(13, 2)
T = INDEX[::2]
pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesfgp.EmulatorWarning", "ignore::UserWarning", "ignore::RuntimeWarning"
)


def for_arviz(trace):
    return az.from_datatree(trace) if az.__version__ < "1" else trace


def by_leaving_out(emulator):
    """The likelihood of all the runs less that of the others, each computed afresh."""
    posterior = emulator._posterior
    (model,), total = posterior.models, np.zeros(len(X))
    for process, samples in zip(model.processes, model.samples, strict=True):
        theta, process = samples["theta"][0], process.untempered()
        whole = process.likelihood(X, posterior.y)(theta)[0]
        total += [
            whole - process.likelihood(np.delete(X, i, 0), np.delete(posterior.y, i, 0))(theta)[0]
            for i in range(len(X))
        ]
    # The likelihood of contrasts has a further factor √det(FᵀF) for each output.
    return total - (len(T) * np.log(13 / 12) / 2 if model.structure.uses_contrasts else 0)


@pytest.mark.parametrize(
    "options",
    [
        {"structure": "shared"},
        {
            "structure": bf.structures.Shared(joint=False),
            "priors": {"sigma2": bf.priors.ScaledInvChi2(3, 1), "beta": bf.priors.Normal()},
        },
        {"structure": "shared", "fixed": {"sigma2": 2.0}},
        {"structure": "separable"},
        {"structure": bf.structures.Separable("inverse_wishart")},
        {"structure": "kronecker"},
        {"structure": bf.structures.Kronecker("matern32", white_noise=True, varying_scale=True)},
        {"structure": "independent", "trend": "linear"},
    ],
    ids=str,
)
def test_pointwise_densities_are_ratios_of_likelihoods(options):
    emulator = quick(X, curves(X, T), index=T, nugget=1e-3, **options)
    np.testing.assert_allclose(
        emulator.trace["point_log_likelihood"]["y"][0, 0], by_leaving_out(emulator), atol=1e-6
    )


def test_they_are_in_the_users_units():
    y = np.exp(scalar(X))
    logged = quick(X, y, transform="log", nugget=1e-3)
    np.testing.assert_allclose(
        logged.trace["point_log_likelihood"]["y"][0, 0], by_leaving_out(logged) - np.log(y), atol=1e-6
    )
    basis, scaled = (
        quick(X, curves(X, T) * unit, index=T, structure="basis", nugget=1e-3) for unit in (1, 10)
    )
    gaps = basis.trace["point_log_likelihood"]["y"] - scaled.trace["point_log_likelihood"]["y"]
    np.testing.assert_allclose(gaps, 4 * np.log(10), atol=0.05)


def test_an_output_that_a_run_lacks_adds_nothing():
    y = with_gaps(curves(X, T), "holes")
    emulator = quick(X, y, structure="independent", nugget=1e-3)
    np.testing.assert_allclose(
        emulator.trace["point_log_likelihood"]["y"][0, 0], by_leaving_out(emulator), atol=1e-6
    )


@pytest.mark.long
def test_arviz_scores_compares_and_plots(tmp_path):
    x = design(20, 2)
    fits = {
        kernel: quick(x, scalar(x), kernel=kernel, method="nuts", draws=300, chains=2)
        for kernel in ("matern52", "exponential")
    }
    fits["matern52"].save(tmp_path / "m.nc")
    traces = {
        "matern52": az.from_netcdf(tmp_path / "m.nc"),
        "exponential": for_arviz(fits["exponential"].trace),
    }
    assert list(az.compare(traces).index) == ["matern52", "exponential"]
    loo, emulator = az.loo(traces["exponential"]), fits["exponential"]
    refits = [
        quick(
            np.delete(x, i, 0),
            np.delete(scalar(x), i),
            kernel="exponential",
            method="laplace",
            space=emulator.space,
            widen=False,  # which the model's own likelihood does not know of
        )
        for i in range(20)
    ]
    exact = sum(
        one._posterior.mixture(x[[i]], noise=True).log_scores(scalar(x)[[i], None]).item()
        for i, one in enumerate(refits)
    )
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(exact, abs=1.5)
    assert len(az.summary(traces["exponential"])) == len(emulator.summary()) + 3 == 8  # with θ's logarithms
    assert (
        az.plot_trace(traces["exponential"]) is not None
        and az.plot_pair(traces["exponential"], var_names="length_scale") is not None
    )
    plt.close("all")


def test_a_calibration_has_pointwise_densities_and_repeats():
    emulator = fitted("scalar")
    emulator = thinned(emulator, 1)
    field = pd.DataFrame({"load": [0.3, 0.3, 0.9, 1.6], "y": [3.1, 3.2, 2.6, 1.9]})
    result = emulator.calibrate(field, noise=0.1, discrepancy=False, draws=500, chains=2)
    trace = result.trace
    for draw in (0, 311):
        at = field[["load"]].assign(**{name: trace["posterior"][name].values[1, draw] for name in "ab"})
        prediction = emulator.predict(at, noise=False)
        noise = emulator.predict(at).sd.values ** 2 - prediction.sd.values**2
        k = (
            np.asarray(prediction.covariance())
            + noise * np.equal.outer(*[at["load"].to_numpy()] * 2)
            + 0.01 * np.eye(4)
        )
        gap, whole = field["y"] - prediction.mean.values, stats.multivariate_normal(cov=k)
        rest = [
            stats.multivariate_normal(cov=np.delete(np.delete(k, i, 0), i, 1)).logpdf(np.delete(gap, i))
            for i in range(4)
        ]
        np.testing.assert_allclose(
            trace["log_likelihood"]["measured"][1, draw], whole.logpdf(gap) - np.array(rest), rtol=1e-4
        )
    repeats, new = (
        trace["posterior_predictive"]["measured"],
        result.predict(field[["load"]], target="measurement"),
    )
    np.testing.assert_allclose(repeats.mean(("chain", "draw")), new.mean, atol=0.025)
    np.testing.assert_allclose(repeats.std(("chain", "draw")), new.sd, rtol=0.1)
    assert az.loo(for_arviz(trace)) is not None
