"""Effective draws a second on the borehole function, beside `pm.gp.Marginal`.

python -m benchmarks.sampler [--seeds 3]

Both have Matérn 5/2 and the same priors on the length scales and nugget. Both are sampled by nutpie with its
defaults, 4 × (500 + 500) draws, and one BLAS thread. Compiling is not timed.
"""

import argparse

import arviz as az
import numpy as np
import nutpie
import pymc as pm

import bayesfgp as bf
from bayesfgp.support.compat import as_datatree
from bayesfgp.support.parallel import one_blas_thread
from benchmarks.accuracy import function_case
from benchmarks.common import STATED, timed


def marginal(x, y):
    with pm.Model() as model:
        lengths = pm.LogNormal("length_scale", 0.5 + 0.5 * np.log(8), 1.7, shape=8)
        sd, nugget = pm.LogNormal("sd", 0.5, 2), pm.LogNormal("nugget", -12, 4)
        gp = pm.gp.Marginal(
            mean_func=pm.gp.mean.Constant(pm.Normal("beta", 0, 30)),
            cov_func=sd**2 * pm.gp.cov.Matern52(8, ls=lengths),
        )
        gp.marginal_likelihood(
            "y",
            (x - x.min(axis=0)) / np.ptp(x, axis=0),
            (y - y.mean()) / y.std(),
            sigma=sd * pm.math.sqrt(nugget),
        )
    return model


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    x, y, *_ = function_case("borehole", 10, 0)
    models = {
        "pm.gp.Marginal": marginal(x, y[:, 0]),
        "bayesfgp": bf.fit(x, y, kernel="matern52", method="map", **STATED).model,
    }
    compiled = {name: nutpie.compile_pymc_model(model) for name, model in models.items()}
    rates = {name: [] for name in models}
    for seed in range(args.seeds):
        for name, model in compiled.items():
            with one_blas_thread():
                trace, seconds = timed(
                    nutpie.sample, model, draws=500, tune=500, chains=4, seed=seed, progress_bar=False
                )
            posterior = as_datatree(trace)["posterior"].to_dataset()[[v.name for v in models[name].free_RVs]]
            ess = min(float(values.min()) for values in az.ess(posterior).values())
            rates[name].append(ess / seconds)
            print(
                f"{name:15} seed {seed}: {seconds:5.1f} s, least ESS {ess:5.0f}, {ess / seconds:6.1f} a second",
                flush=True,
            )
    print(f"Ratio of the medians: {np.median(rates['bayesfgp']) / np.median(rates['pm.gp.Marginal']):.1f}")


if __name__ == "__main__":
    main()
