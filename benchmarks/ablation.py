"""What each automatic step is worth: the interval score without it, over that of the default fit.

python -m benchmarks.ablation [--data FOLDER] [--published scores.csv] [--results FILE] [--steps ...] [--cases ...]

The cases are the real sets in FOLDER, the designs of `benchmarks.honesty`, and a few made-up simulators for the steps
that neither of those calls on. A step is switched off only on the cases in whose default fit it played a part.
Scores are added to FILE as they come, and those already there are not made again.
"""

import argparse
import json
import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy.stats import qmc

import bayesfgp as bf
from bayesfgp.auto.models import candidates
from bayesfgp.auto.scales.families import worth_trying
from bayesfgp.gp.processes.terms import Terms
from bayesfgp.model.structures import Basis, Hierarchical, Independent, Kronecker, Regional
from benchmarks import awkward_data, honesty, input_fields, observations, regimes
from benchmarks.accuracy import geometric_mean, real_case, show
from benchmarks.common import scores
from benchmarks.functions import FUNCTIONS
from benchmarks.hung import residual_stress

MOST_RUNS = 400  # a larger set would take minutes for each of its fits


class Step(NamedTuple):
    """Whether it `acts` in a default fit; and the `options`, or `patches` within the package, that switch it off."""

    acts: Callable[[bf.Emulator], bool]
    options: dict | None = None
    patches: dict | None = None


def chose(step, other_than):
    return lambda em: em.choices.set_index("step")["chosen"].get(step, other_than) != other_than


def always(_):
    return True


def has_scale(name):
    return lambda em: any(scale.name == name for scale in em._posterior.scales.each)


def has_statistic(name):
    return lambda em: any(np.any(group[name]) for group in em.trace.children.values() if name in group)


def without_scale(name):
    def fewer(*arguments, usual=worth_trying):
        return {own: family for own, family in usual(*arguments).items() if own != name}

    kind = name.removeprefix("shifted_")
    return Step(has_scale(kind), patches={"auto.scales.choice.worth_trying": fewer})


def without_kernel(kernel):
    def fewer(plan, usual=candidates.kernels):
        return [one for one in usual(plan) if one != kernel]

    def acts(em):
        return any(model.processes[0].covariance.kernel == kernel for model in em._fit.models)

    return Step(acts, patches={"auto.models.candidates.kernels": fewer})


def without_structure(kind):
    def fewer(plan, shared, usual=candidates.other_structures):
        found = usual(plan, shared)
        stand_in = [candidates.POOLED] * (kind is Hierarchical and not plan.runs.layout.is_curve)
        return [own for one in found for own in (stand_in if isinstance(one, kind) else [one])]

    def acts(em):
        return any(isinstance(model.structure, kind) for model in em._fit.models)

    return Step(acts, patches={"auto.models.candidates.other_structures": fewer})


def no_tilts(space, _):
    return Terms(space, ())


STEPS = {
    "merging repeats": Step(chose("repeats", "none set aside"), {"repeats": "keep"}),
    "tilts between fidelities": Step(
        lambda em: em.space.has_cheap_levels, patches={"auto.training.tilts": no_tilts}
    ),
    "fidelities apart": Step(chose("fidelities", "linked"), {"link": True}),
    "linear trend": Step(lambda em: "linear trend" in "".join(em.models["model"]), {"trend": "constant"}),
    "limits": Step(chose("limits", "none"), {"support": (None, None)}),
    "doubt of guessed limits": Step(always, patches={"auto.scales.choice.is_overrun": lambda *_: False}),
    "skewed noise": Step(
        lambda em: any("is skewed" in note for note in em.notes),
        patches={"auto.scales.skew._shift": lambda *_: 0.0},
    ),
    "scales": Step(chose("scale", "none"), {"transform": "none"}),
    **{f"scale: {name}": without_scale(name) for name in ("log", "shifted_log", "power", "logit")},
    "scales learn from other outputs": Step(
        lambda em: len(em._layout.output_names) > 1,
        patches={"auto.scales.choice._shrunk": lambda gains, _: gains},
    ),
    "censoring": Step(chose("censoring", "none"), {"censor": False}),
    "regimes": Step(chose("regimes", "no jumps"), {"regimes": False}),
    "logarithm beside a jump": Step(
        lambda em: em._posterior.boundaries and has_scale("log")(em),
        patches={"auto.regimes.choice._logged": lambda _: []},
    ),
    "varying noise": Step(chose("noise", "constant"), {"noise": "constant"}),
    **{f"kernel: {one}": without_kernel(one) for one in (*candidates.KERNELS, *candidates.ADDITIVE)},
    "finer detail": Step(
        lambda em: "finer detail" in "".join(em.models["model"]),
        patches={"auto.models.candidates._can_show_detail": lambda _: False},
    ),
    "kernels linear in curves and maps": Step(
        lambda em: "linear in" in "".join(em.models["model"]), patches={"auto.models.candidates.LINEAR": ()}
    ),
    "one length scale for many inputs": Step(
        lambda em: "one length scale for" in "".join(em.models["model"]),
        patches={"auto.models.contest.alike_kernel": lambda _: None},
    ),
    "bands of shapes": Step(
        lambda em: "shapes" in em.choices["chosen"][0],
        patches={"data.space.shapes._cosines": lambda points, _: np.zeros((0, len(points)))},
    ),
    "additive terms on grids": Step(
        lambda em: em._posterior.between is not None,
        patches={"auto.models.candidates.kernels": lambda _: list(candidates.KERNELS)},
    ),
    **{
        f"structure: {one.__name__}": without_structure(one)
        for one in (Basis, Independent, Kronecker, Hierarchical, Regional)
    },
    "toll on flexible models": Step(always, patches={"auto.models.scores._flexibility": lambda _: 0.0}),
    "no model that fails an output": Step(
        lambda em: len(em._layout.output_names) > 1, patches={"auto.models.blend._NEGLIGIBLE": 1e-100}
    ),
    "plain kernel for independent outputs": Step(
        lambda em: any(
            one.structure == candidates.POOLED and one.processes[0].covariance.kernel == candidates.PLAIN
            for one in em._fit.models
        ),
        patches={"auto.models.candidates.PLAIN": None},
    ),
    "blend": Step(lambda em: len(em.models) > 1, {"blend": False}),
    "several starts": Step(chose("starts", "1"), patches={"inference.point.default_starts": lambda *_: 1}),
    "NUTS for the heaviest model": Step(lambda em: em.method == "nuts", {"method": "laplace"}),
    "repair of Laplace draws": Step(has_statistic("repaired"), patches={"auto.methods._REPAIR_SECONDS": 0}),
    "skipping a repair that predictions would not show": Step(
        has_statistic("rough"), patches={"inference.blend._HARMLESS": 0}
    ),
    "draws that suffice for predictions": Step(
        always, patches={"auto.methods._is_for_predictions": lambda _: False}
    ),
    "searches for more modes": Step(
        lambda em: em._runs.y.size < 5000,
        patches={"auto.methods._SEARCHES": 0, "inference.chains._SEARCHES": 0},
    ),
    "further rounds of NUTS": Step(lambda em: em.method == "nuts", patches={"inference.chains._ROUNDS": 0}),
    "widening between levels": Step(
        lambda em: em._posterior.between is not None,
        patches={"auto.widening._between_levels": lambda _: None},
    ),
    "widening beyond the runs": Step(
        lambda em: em._posterior.beyond is not None, patches={"auto.widening._beyond_runs": lambda *_: None}
    ),
    "widening towards corners": Step(
        lambda em: em._posterior.beyond and em._posterior.beyond.corners is not None,
        patches={"auto.widening._corners": lambda *_: None},
    ),
    "widening between a lattice's rows": Step(
        lambda em: any("slanted rows" in note for note in em.notes),
        patches={"auto.widening.between_rows": lambda *_: 1.0},
    ),
    "widening logarithms in the user's units": Step(
        has_scale("log"), patches={"auto.widening._in_users_units": lambda beyond, _: beyond}
    ),
    "widening at the mode": Step(
        lambda em: em._posterior.beyond and em._posterior.beyond.least > 1,
        patches={"auto.widening.lacking_doubt": lambda _: 1.0},
    ),
    "toll on the Gaussian kernel at the mode": Step(
        lambda em: em.method == "map", patches={"auto.models.scores._toll": lambda _: 1.0}
    ),
    "nothing, but another seed": Step(always, {"seed": 2}),
}


# Each case is the runs' inputs and outputs, new inputs and their outputs, the outputs' unit, and options of the fit.


def real(folder, scaled):
    x, y, new, index, truth, unit = real_case(folder, scaled)
    return x, y, new, truth, unit, {"index": index, "fidelity": "fidelity" if "fidelity" in x else None}


def designed(name, design):
    function, x, new = honesty.runs_of(name, design, 0)
    return x, function(x), new, function(new), 1.0, {"space": function.ranges}


def made_up(simulate, d, n, *, spoil=lambda x, y: (x, y), reach=0.0, **options):
    """The new inputs `reach` so far beyond the runs."""
    x, new = (
        qmc.LatinHypercube(d, rng=0).random(n),
        np.random.default_rng(0).uniform(-reach, 1 + reach, (500, d)),
    )
    return *spoil(x, simulate(x)), new, simulate(new), 1.0, options


def cut_short(x, y):
    ends = np.r_[y.shape[1], np.random.default_rng(0).integers(y.shape[1] // 4, y.shape[1], len(y) - 1)]
    return x, np.where(np.arange(y.shape[1]) < ends[:, None], y, np.nan)


def holed(x, y):
    return x, np.where(np.random.default_rng(0).random(y.shape) < 0.4, np.nan, y)


def two_fidelities():
    x, y, new, truth = observations.forrester_case()
    return x, y, new, truth, 1.0, {"fidelity": "fidelity"}


def awkward(name):
    case = awkward_data.CASES[name](np.random.default_rng(0))
    return case.x, case.y, case.new, case.truth, 1.0, case.options


def twice(x, y):
    return np.r_[x, x], np.r_[y, y]


def on_cube(name):
    return lambda u: FUNCTIONS[name](FUNCTIONS[name].from_unit(u))


def with_map(name, runs):
    return *input_fields.case(name, runs, 0), 1.0, {}


def welch(u):
    """Welch and others (1992): a few of 20 inputs matter, and the rest hardly do."""
    x = np.vstack([np.zeros(len(u)), (u - 0.5).T])
    small = [0.05, 0.08, -0.03, 0.03, -0.09, -0.01, -0.07, -0.04, 0.06, -0.01, -0.03] @ x[
        [2, 3, 6, 7, 9, 10, 11, 14, 15, 17, 18]
    ]
    large = 5 * x[12] / (1 + x[1]) + 5 * (x[4] - x[20]) ** 2 + x[5] + 40 * x[19] ** 3 - 5 * x[19]
    return large + 0.25 * x[13] ** 2 + small


def springs(u):
    """The lowest frequency of a chain of unit masses, whose springs are the inputs."""
    k, ends = 0.5 + 1.5 * u, np.diff(np.eye(u.shape[1] + 1)[:, 1:-1], axis=0)
    return np.sqrt(np.linalg.eigvalsh(ends.T @ (k[:, :, None] * ends))[:, 0])


def bowl(u):
    """One input acts alone and strongly, and the others alike."""
    return np.sin(5 * u[:, 0]) + np.sqrt(np.sum((u[:, 1:] - 0.3) ** 2, axis=1))


NODES = pd.DataFrame(np.random.default_rng(0).random((300, 2)), columns=["x", "y"])


def halves(u):
    """A field whose left answers to two inputs, and whose right to two others."""
    (a, b, c, d), (x, y) = u.T[:4, :, None], NODES.to_numpy().T
    left = 1 / (1 + np.exp(40 * (x - 0.5)))
    return left * np.sin(6 * a * y + 4 * b * x) + (1 - left) * np.cos(5 * c * x - 6 * d * y)


def sources(u):
    """Each of four inputs moves the spot in its own corner."""
    centres = np.array([[0.2, 0.2], [0.8, 0.2], [0.2, 0.8], [0.8, 0.8]]) + 0.3 * (u[:, :4, None] - 0.5)
    return np.exp(-np.sum((NODES.to_numpy() - centres[:, :, None]) ** 2, axis=3) / 0.02).sum(axis=1)


def plume(u):
    """Every input acts everywhere."""
    (a, b, c, d), (x, y) = u.T[:4, :, None], NODES.to_numpy().T
    return (1 + a) * np.exp(-((y - 0.3 - 0.4 * b - 0.3 * (c - 0.5) * x) ** 2) / (0.05 + 0.2 * d * x))


DEPTH = np.linspace(0, 1, 40)
MADE_UP = {
    **{
        name: partial(made_up, regimes.CASES[name][2], *regimes.CASES[name][:2])
        for name in ("slanted plane", "disc", "three steps")
    },
    "floor": partial(made_up, lambda x: np.maximum(regimes.smooth(x) - 0.45, 0), 3, 40),
    "fraction": partial(made_up, lambda x: 1 / (1 + np.exp(8 - 20 * regimes.smooth(x))), 3, 40),
    "cut curves": partial(
        made_up, partial(residual_stress, depth=DEPTH), 10, 50, spoil=cut_short, index=DEPTH
    ),
    "curves with holes": partial(
        made_up, partial(residual_stress, depth=DEPTH), 10, 50, spoil=holed, index=DEPTH
    ),
    "two fidelities": two_fidelities,
    **{
        f"field: {one.__name__}": partial(made_up, one, 4, 40, index=NODES)
        for one in (halves, sources, plume)
    },
    "welch": partial(made_up, welch, 20, 50),
    "springs": partial(made_up, springs, 16, 40),
    "bowl": partial(made_up, bowl, 12, 40),
    **{
        f"{name}, {runs} runs": partial(with_map, name, runs)
        for name in input_fields.CASES
        for runs in (10, 30)
    },
    "runs given twice": partial(made_up, on_cube("ishigami"), 3, 40, spoil=twice),
    **{
        name: partial(awkward, name)
        for name in (
            "margin",
            "steep corner",
            "skewed noise",
            "steep front",
            "jump over decades",
            "squared fidelity",
            "useless fidelity",
        )
    },
    **{
        f"{name} beyond the runs": partial(made_up, on_cube(name), len(FUNCTIONS[name].ranges), 50, reach=0.1)
        for name in ("branin", "friedman", "ishigami")
    },
}


def all_cases(data, published):
    """By name: its kind, and what makes it."""
    table = pd.read_csv(published) if published else pd.DataFrame({"case": [], "scaled": []})
    scaled = set(table["case"][table["scaled"].astype(bool)])
    folders = sorted(path.parent for path in data.glob("*/test_outputs.csv")) if data else []
    cases = {
        one.name: ("real", partial(real, one, one.name in scaled))
        for one in folders
        if len(pd.read_csv(one / "inputs.csv")) <= MOST_RUNS
    }
    for name in (name for names in honesty.KINDS.values() for name in names):
        cases |= {f"{name} {one}": ("designs", partial(designed, name, one)) for one in honesty.DESIGNS}
    return cases | {name: ("made up", make) for name, make in MADE_UP.items()}


def score(data, published, method, task):
    """One fit of a case without a step. The default one, whose step is "", also says which steps acted in it."""
    warnings.simplefilter("ignore")
    case, step = task
    kind, make = all_cases(data, published)[case]
    (x, y, new, truth, unit, options), switch = make(), STEPS.get(step, Step(always))
    with ExitStack() as stack:
        for name, value in (switch.patches or {}).items():
            stack.enter_context(mock.patch(f"bayesfgp.{name}", value))
        start = time.process_time()
        emulator = bf.fit(
            x,
            y,
            **{
                "seed": 1,
                "method": method,
                "cores": 1,
                "progress": False,
                **options,
                **(switch.options or {}),
            },
        )
        seconds = time.process_time() - start
    prediction = emulator.predict(new, cores=1)
    ends = (truth, prediction.mean.values, *(end.values for end in prediction.interval()))
    row = scores(*(np.reshape(values, truth.shape) / unit for values in ends))
    acted = [] if step else [name for name, one in STEPS.items() if one.acts(emulator)]
    return {"case": case, "kind": kind, "step": step, **row, "seconds": seconds, "acted": acted}


def summarise(rows):
    """A row for each step. Ratios are without it over with it, so one above 1 is its gain."""
    table = pd.DataFrame(rows)
    default, table = (
        table[table["step"] == ""].set_index("case"),
        table[table["step"] != ""].set_index("case"),
    )
    usual = default.loc[table.index]
    table["ratio"] = (table["interval_score"] + 1e-12) / (usual["interval_score"] + 1e-12)
    table["usual seconds"], table["lost coverage"] = usual["seconds"], usual["coverage"] - table["coverage"]
    summary = {}
    for step, own in table.groupby("step"):
        ratios = own["ratio"]
        summary[step] = {
            **{
                kind: f"{geometric_mean(some):.2f} ({len(some)})"
                if len(some := ratios[own["kind"] == kind])
                else ""
                for kind in ("real", "designs", "made up")
            },
            "best": f"{ratios.max():.2f} {ratios.idxmax()}",
            "worst": f"{ratios.min():.2f} {ratios.idxmin()}",
            "coverage gained": f"{own['lost coverage'].mean():.3f}",
            "time without": f"{own['seconds'].sum() / own['usual seconds'].sum():.2f}",
        }
    return pd.DataFrame(summary).T.reindex([step for step in STEPS if step in summary])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of cases")
    parser.add_argument("--published", type=Path, help="a table that says which cases are `scaled`")
    parser.add_argument("--results", type=Path, help="a file in which the scores are kept")
    parser.add_argument("--steps", nargs="*", default=list(STEPS), choices=list(STEPS))
    parser.add_argument("--cases", nargs="*")
    parser.add_argument("--method", default="auto", help="of every fit; each needs its own file of results")
    parser.add_argument("--processes", type=int, default=1)
    args = parser.parse_args()
    cases = args.cases or list(all_cases(args.data, args.published))
    lines = args.results.read_text().splitlines() if args.results and args.results.exists() else []
    rows = {(row["case"], row["step"]): row for row in map(json.loads, lines)}

    def run(wanted):
        for row in each(
            partial(score, args.data, args.published, args.method), [one for one in wanted if one not in rows]
        ):
            rows[row["case"], row["step"]] = row
            if args.results:
                with args.results.open("a") as file:
                    print(json.dumps(row), file=file)

    with ProcessPoolExecutor(args.processes, multiprocessing.get_context("spawn")) as pool:
        each = pool.map if args.processes > 1 else map
        run([(case, "") for case in cases])
        run([(case, step) for step in args.steps for case in cases if step in rows[case, ""]["acted"]])
    wanted = [row for (case, step), row in rows.items() if case in cases and step in ("", *args.steps)]
    show("Interval score without each step, over that with it (and on how many cases)", summarise(wanted))


if __name__ == "__main__":
    main()
