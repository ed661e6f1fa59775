"""Emulators behind one signature: (inputs, outputs, new inputs, index) → mean, lower and upper of 95% bands.

The peers get inputs on the unit cube and standardised outputs. `pip install ".[peers]"` installs them.
"""

import contextlib
import io

import numpy as np
import pandas as pd

MOST_SEPARATE_OUTPUTS = 10


class Unsuited(Exception):
    """The peer does not handle such a case."""


def bayesfgp(x, y, new, index):
    import bayesfgp as bf

    prediction = bf.fit(x, y, index=index, seed=1).predict(new)
    return [prediction.mean.values, *(end.values for end in prediction.interval())]


def standardised(moments, *, separate=False, holes=False):
    """A peer from its mean and sd on standardised data. With `separate`, it has a model for each output."""

    def peer(x, y, new, index):
        both = pd.get_dummies(pd.concat([pd.DataFrame(x), pd.DataFrame(new)])).to_numpy(float)
        both = (both - both[: len(x)].min(axis=0)) / np.maximum(np.ptp(both[: len(x)], axis=0), 1e-300)
        if (np.isnan(y).any() and not holes) or (separate and y.shape[1] > MOST_SEPARATE_OUTPUTS):
            raise Unsuited
        rows, centre, scale = ~np.isnan(y).all(axis=1), np.nanmean(y, axis=0), np.nanstd(y, axis=0)
        varies = np.nanmax(y, axis=0) > np.nanmin(y, axis=0)
        runs, z = both[: len(x)][rows], (y[rows][:, varies] - centre[varies]) / scale[varies]
        mean, sd = np.zeros((2, len(new), y.shape[1]))
        with contextlib.redirect_stdout(io.StringIO()):
            groups = np.hsplit(z, z.shape[1]) if separate else [z]
            results = [
                [np.reshape(a, (len(new), -1)) for a in moments(runs, g, both[len(x) :])] for g in groups
            ]
        mean[:, varies], sd[:, varies] = np.concatenate(results, axis=2)
        return [centre + scale * (mean + k * 1.959964 * sd) for k in (0, -1, 1)]

    return peer


def _smt(x, y, new):
    from smt.surrogate_models import KRG

    model = KRG(corr="matern52", print_global=False)
    model.set_training_values(x, y)
    model.train()
    return model.predict_values(new), np.sqrt(model.predict_variances(new))


def _libkriging(x, y, new):
    from pylibkriging import Kriging

    model = Kriging(np.array(y[:, 0]), np.array(x, order="F"), "matern5_2")
    return model.predict(np.array(new, order="F"), True, False, False)[:2]


def _sklearn(x, y, new):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(x.shape[1]), nu=2.5) + kernels.WhiteKernel(
        1e-3, (1e-10, 1)
    )
    return (
        GaussianProcessRegressor(kernel, n_restarts_optimizer=2, random_state=1)
        .fit(x, y)
        .predict(new, return_std=True)
    )


def _surmise(x, y, new):
    import surmise
    from surmise.emulation import emulator

    if y.shape[1] == 1:
        raise Unsuited
    if hasattr(surmise, "set_RNG"):
        surmise.set_RNG(np.random.default_rng(1))
    outputs = np.arange(y.shape[1], dtype=float)[:, None]
    model = emulator(x=outputs, theta=x, f=y.T, method="PCGPwM" if np.isnan(y).any() else "PCGP")
    prediction = model.predict(x=outputs, theta=new)
    return prediction.mean().T, np.sqrt(prediction.var()).T


def _pymc(x, y, new):
    import pymc as pm

    with pm.Model():
        lengths = pm.LogNormal("length", 0.5 + 0.5 * np.log(x.shape[1]), 1.7, shape=x.shape[1])
        gp = pm.gp.Marginal(
            cov_func=pm.LogNormal("sd", 0.5, 1.5) ** 2 * pm.gp.cov.Matern52(x.shape[1], ls=lengths)
        )
        gp.marginal_likelihood("y", x, y[:, 0], sigma=pm.LogNormal("noise", -5, 2))
        mean, variance = gp.predict(new, point=pm.find_MAP(progressbar=False), diag=True, pred_noise=True)
    return mean, np.sqrt(np.maximum(variance, 0))


def _gpboost(x, y, new):
    from gpboost import GPModel

    model = GPModel(
        gp_coords=x, cov_function="matern_ard", cov_fct_shape=2.5, gp_approx="vecchia", num_neighbors=30
    )
    model.fit(y=y[:, 0])
    prediction = model.predict(gp_coords_pred=new, predict_var=True, predict_response=True)
    return prediction["mu"], np.sqrt(prediction["var"])


EMULATORS = {
    "bayesfgp": bayesfgp,
    "smt": standardised(_smt, separate=True),
    "libkriging": standardised(_libkriging, separate=True),
    "sklearn": standardised(_sklearn),
    "surmise": standardised(_surmise, holes=True),
    "pm.gp": standardised(_pymc, separate=True),
}
FOR_MANY_RUNS = {"gpboost": standardised(_gpboost, separate=True)}
