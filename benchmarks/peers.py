"""Emulators behind one signature: (inputs, outputs, new inputs, index) → mean, lower and upper of 95% bands.

The peers get inputs on the unit cube and standardised outputs. `pip install ".[peers]"` installs them.
A name that ends in "_each" has a model for each output, and one that ends in "+log" is fitted to the logarithms.
"""

import contextlib
import io

import numpy as np
import pandas as pd

MOST_SEPARATE_OUTPUTS = 10
MOST_SMT_INPUTS = 13  # with so many, a fit already takes minutes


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


def on_logs(peer):
    """The peer, on the logarithm of each output that is never negative. One that has zeros is shifted first."""

    def logged(x, y, new, index):
        positive = np.where(y > 0, y, np.inf).min(axis=0)
        is_logged = (np.nanmin(y, axis=0) >= 0) & np.isfinite(positive)
        if not is_logged.any():
            raise Unsuited
        shift = np.where(is_logged & (y == 0).any(axis=0), positive / 2, 0)
        ends = peer(x, np.where(is_logged, np.log(np.where(is_logged, y + shift, 1)), y), new, index)
        # Its prediction is then the median, which errs less than a mean that a wide band can make enormous.
        return [
            np.where(is_logged, np.maximum(np.exp(np.where(is_logged, z, 0)) - shift, 0), z) for z in ends
        ]

    return logged


def _botorch(x, y, new):
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(1)
    model = SingleTaskGP(torch.tensor(x), torch.tensor(y))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():  # a batch of single points needs no covariance among them
        posterior = model.posterior(torch.tensor(new)[:, None], observation_noise=True)
        return posterior.mean.numpy(), posterior.variance.sqrt().numpy()


def _hetgp(x, y, new):
    from hetgpy import hetGP

    if len(np.unique(x, axis=0)) == len(x):  # it is meant for replicates
        raise Unsuited
    model = hetGP()
    model.mleHetGP(X=x, Z=y[:, 0], covtype="Matern5_2")
    prediction = model.predict(new)
    return prediction["mean"], np.sqrt(prediction["sd2"] + prediction["nugs"])


def _smt(x, y, new):
    from smt.surrogate_models import KRG

    if x.shape[1] > MOST_SMT_INPUTS:
        raise Unsuited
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


PEERS = {
    "smt": standardised(_smt, separate=True),
    "libkriging": standardised(_libkriging, separate=True),
    "sklearn": standardised(_sklearn),
    "sklearn_each": standardised(_sklearn, separate=True),
    "surmise": standardised(_surmise, holes=True),
    "pm.gp": standardised(_pymc, separate=True),
    "botorch": standardised(_botorch, separate=True),
    "hetgp": standardised(_hetgp, separate=True),
}
EMULATORS = {"bayesfgp": bayesfgp, **PEERS, **{f"{name}+log": on_logs(peer) for name, peer in PEERS.items()}}
FOR_MANY_RUNS = {"gpboost": standardised(_gpboost, separate=True)}
