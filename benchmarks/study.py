"""What a study gets from its budget, beside one design of that size and beside peers.

python -m benchmarks.study [calibrate] [probability] [emulate] [choosing] [--problems NAME ...] [--tools NAME ...]
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayesfgp as bf
from benchmarks import risk_problems, study_problems
from benchmarks.common import cpu_timed
from benchmarks.functions import FUNCTIONS
from benchmarks.study_problems import STEPS

# Equally likely under the exact marginal. With 2,000 independent draws, chance alone gives a distance of 0.03.
BINS = 10


def start(simulator, space, seed, options):
    return bf.Study(
        simulator, space, seed=seed, progress=None if options.rounds else False, method=options.method
    )


def fit_one_design(simulator, space, runs, seed, options):
    design = bf.design.create(space, runs, seed=seed)
    outputs = bf.design.run(simulator, design)
    return bf.fit(design, outputs, space=space, seed=seed, method=options.method, progress=False)


def stated(problem, measured):
    field = pd.DataFrame([measured], columns=STEPS)
    return {"field": field, "parameters": list(problem.space), "noise": problem.noise, "discrepancy": False}


def by_study(problem, measured, budget, seed, options):
    study = start(problem.simulator, problem.space, seed, options)
    return study.calibrate(**stated(problem, measured), budget=budget).draws.to_numpy(), len(study.inputs)


def by_one_design(problem, measured, budget, seed, options):
    emulator = fit_one_design(problem.simulator, problem.space, budget, seed, options)
    return emulator.calibrate(**stated(problem, measured), progress=False).draws.to_numpy(), budget


def by_surmise(problem, measured, budget, seed, options):
    """Its principal-component emulator of one design, and its tempered sampler."""
    import surmise
    from surmise.calibration import calibrator
    from surmise.emulation import emulator

    rng, (lower, upper), size = np.random.default_rng(seed), problem.ends, len(problem.space)
    surmise.set_RNG(rng)

    class Prior:
        def lpdf(unit):
            return np.where(np.all((unit > 0) & (unit < 1), axis=1), 0.0, -np.inf)[:, None]

        def rnd(count):
            return rng.random((count, size))

    design, steps = bf.design.create(problem.space, budget, seed=seed).to_numpy(), STEPS[:, None]
    model = emulator(steps, (design - lower) / (upper - lower), problem.outputs(design).T, method="PCGPwM")
    sampler = {"sampler": "PTLMC", "nSamples": 4000, "samplesPerChain": 600, "nChains": 8, "theta0": None}
    sampler |= {"nTemperatures": 16, "maxTemperature": 30, "verbose": False}
    noise = np.full(len(STEPS), problem.noise**2)
    found = calibrator(steps, measured, noise, Prior, sampler, model, "directbayeswoodbury")
    return lower + (upper - lower) * found.info["thetarnd"], budget


def by_pyvbmc(problem, measured, budget, seed, options):
    """It chooses its own runs, and sees only the likelihood of each."""
    from pyvbmc import VBMC

    lower, upper = problem.ends
    inner = lower + np.array([[0.5], [0.1], [0.9]]) * (upper - lower)
    search = VBMC(
        lambda x: problem.log_likelihood(x.reshape(1, -1), measured).item(),
        *(row[None] for row in (inner[0], lower, upper, *inner[1:])),
        options={"max_fun_evals": budget, "display": "off"},
        seed=seed,
    )
    posterior, results = search.optimize()
    return posterior.sample(4000)[0], results["func_count"]


CALIBRATORS = {"study": by_study, "design": by_one_design, "surmise": by_surmise, "pyvbmc": by_pyvbmc}


def against_exact(draws, exact):
    """For each parameter: the total variation, and the share of the exact posterior that the 95% interval holds."""
    for own, truth in zip(draws.T, exact.T, strict=True):
        bins = np.searchsorted(np.quantile(truth, np.arange(1, BINS) / BINS), own)
        lower, upper = np.quantile(own, [0.025, 0.975])
        shares = np.bincount(bins, minlength=BINS) / len(own)
        yield np.abs(shares - 1 / BINS).sum() / 2, np.mean((lower <= truth) & (truth <= upper))


def calibrate(name, seed, options):
    problem = study_problems.PROBLEMS[name]
    measured = problem.measure(seed)
    exact = problem.exact(measured, 500 if options.budget else 10_000)
    for tool in options.tools:
        arguments = problem, measured, options.budget or problem.budget, seed, options
        (draws, runs), seconds = cpu_timed(CALIBRATORS[tool], *arguments)
        distances, held = np.transpose(list(against_exact(draws, exact)))
        figures = {"mean distance": distances.mean(), "worst": distances.max(), "least held": held.min()}
        yield {"tool": tool, "runs": runs, **figures, "seconds": seconds}


RISKS = risk_problems.PROBLEMS
# By name: the problem, the probability and the budget.
EVENTS = {
    "four_branch": (RISKS["four_branch"], 1e-6, 30),
    "two_regions": (risk_problems.TWO_REGIONS, 1e-5, 40),
    "waves": (RISKS["waves"], 1e-4, 40),
    "oscillator": (RISKS["oscillator"], 1e-6, 60),
    "four_branch_as_one": (RISKS["four_branch_as_one"], 1e-3, 60),
}


def probability(name, seed, options):
    problem, truth, budget = EVENTS[name]
    budget = options.budget or budget
    question, space = (problem.event(problem.limit(truth)), problem.distributions), problem.space(5)

    def simulator(inputs):
        return problem.simulate(pd.DataFrame([inputs])).iloc[0]

    def by_study():
        study = start(simulator, space, seed, options)
        return study.probability(*question, budget=budget), len(study.inputs)

    def by_one_design():
        return fit_one_design(simulator, space, budget, seed, options).probability(*question), budget

    for tool, find in {"study": by_study, "design": by_one_design}.items():
        if tool in options.tools:
            (p, runs), seconds = cpu_timed(find)
            lower, upper = p.interval()
            figures = {"error": p.median / truth - 1, "lower": lower / truth, "upper": upper / truth}
            yield {"tool": tool, "runs": runs, **figures, "seconds": seconds}


def emulate(name, seed, options):
    """The true error as a share of the output's spread, beside the study's own figure for it."""
    function, space = FUNCTIONS[name], FUNCTIONS[name].ranges

    def simulator(inputs):
        return function([inputs[key] for key in space]).item()

    study = start(simulator, space, seed, options)
    chosen = study.emulate(options.budget or 20 * len(space))
    designed = fit_one_design(simulator, space, len(study.inputs), seed, options)
    new = bf.design.create(space, 2000, method="random", seed=0)
    truth = function(new.to_numpy())
    for tool, emulator in {"study": chosen, "design": designed}.items():
        prediction = emulator.predict(new)
        lower, upper = prediction.interval()
        yield {
            "tool": tool,
            "runs": len(study.inputs),
            "error": np.sqrt(np.mean((prediction.mean.to_numpy() - truth) ** 2)) / truth.std(),
            "stated": study.rounds["doubt"].iloc[-1] if tool == "study" else np.nan,
            "coverage": np.mean((lower <= truth) & (truth <= upper)).item(),
        }


def choosing(name, seed, options):
    """What it takes to choose a round of four runs by each criterion, once the emulator has been asked."""
    problem = study_problems.PROBLEMS[name]
    emulator = fit_one_design(problem.simulator, problem.space, options.budget or 100, seed, options)
    question, high = stated(problem, problem.measure(seed)), emulator.outputs.max("run").max().item()
    criteria = {
        "emulate": partial(emulator.suggest, criterion="variance"),
        "calibrate": emulator.calibrate(**question, progress=False).suggest,
        "history_match": emulator.history_match(**question | {"discrepancy": 0}).suggest,
        "probability": emulator.probability(f"max(y) > {high}").suggest,
        "optimize": partial(emulator.suggest, objective="max(y)"),
        "pareto": partial(emulator.suggest, objective=["max(y)", "mean(y)"], maximize=[False, True]),
    }
    for tool, suggest in criteria.items():
        yield {"tool": tool, "seconds": cpu_timed(suggest, 4)[1]}


PARTS = {
    "calibrate": (calibrate, study_problems.PROBLEMS),
    "probability": (probability, EVENTS),
    "emulate": (emulate, ["branin", "ishigami", "piston", "borehole"]),
    "choosing": (choosing, ["epidemic", "two_rates"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--problems", nargs="+")
    parser.add_argument("--tools", nargs="+", default=["study", "design"], choices=list(CALIBRATORS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--method", default="auto")
    parser.add_argument("--budget", type=int, help="in place of each problem's own")
    parser.add_argument("--rounds", action="store_true", help="show each round")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for trial, names in map(PARTS.__getitem__, options.parts):
        for seed in options.seeds:
            for name in (name for name in names if name in (options.problems or names)):
                for row in trial(name, seed, options):
                    cells = [f"{key} {value:.3g}" for key, value in row.items() if key != "tool"]
                    print(f"{name}, seed {seed}, {row['tool']}: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
